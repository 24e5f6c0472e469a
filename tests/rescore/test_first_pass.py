"""Taking out the first pass's LM, against OpenFst's shortest paths and Kaldi's rescoring."""

import re
from pathlib import Path

import numpy as np
import pynini
import pytest

import wfstlm
from kaldi_programs import kaldi, needs_kaldi
from toys import TOKENS, all_paths, random_lattice, say, sentence_logprob

WORDS = ("THE", "A", "CAT", "DOG", "SEES")


def cheapest(g, words):
    """The cost of G's cheapest path for the words, by OpenFst."""
    sentence = pynini.accep(" ".join(words), token_type=g.output_symbols())
    paths = pynini.compose(sentence, g.copy().project("output").arcsort())
    return float(pynini.shortestdistance(paths, reverse=True)[paths.start()])


def lm_costs(lattice):
    """The words, the acoustic and graph cost, and the LM cost of each path."""
    return sorted((words, costs[0], costs[2], costs[1]) for words, costs in all_paths(lattice))


def random_model(seed, order, words=WORDS):
    """Katz's model of a little random text, in which backing off is often the cheaper way."""
    rng = np.random.default_rng(seed)
    lines = [" ".join(rng.choice(words, 5, p=rng.dirichlet([0.7] * len(words)))) for _ in range(40)]
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(lines), order=order, smoothing="katz")


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (model := random_model(0, 4)).save("old.fst")
    return model


@pytest.mark.parametrize("method", ["expand", "nbest", "iterative"])
def test_the_cheapest_path_goes_and_the_remainder_stays_in_lm(old, trigram, method):
    g, weights = pynini.Fst.read("old.fst"), wfstlm.Weights(0, 0, model_weights=(3.0,))
    new = trigram if method == "nbest" else wfstlm.mix([trigram] * 2, weights=[1, 1], static=False)
    lattices, differences = [random_lattice(seed, states=6) for seed in range(3)], 0
    for given in (old, "old.fst"):
        options = {"method": method, "beam": 999, "history": 7, "weights": weights}
        found = wfstlm.rescore_lattices(lattices, new, first_pass_lm=given, **options)
        for lattice, rescored in zip(lattices, found, strict=True):
            before = {path[:3]: path[3] for path in lm_costs(lattice)}
            for words, acoustic, graph, lm in lm_costs(rescored):
                remainder = before[words, acoustic, graph] - cheapest(g, words)
                assert lm == pytest.approx(remainder - sentence_logprob(trigram, words), abs=2e-3)
                differences += cheapest(g, words) < -sentence_logprob(old, words) - 0.01
    assert differences


def test_a_grammar_is_a_first_pass_lm_and_a_wrong_one_is_refused(trigram, tmp_path):
    word = pynini.union(*(pynini.accep(f"{w} ", n) for n, w in enumerate(WORDS)))
    grammar = pynini.union(word, pynini.accep("THE CAT ", 0.5)).closure()
    grammar.write(path := str(tmp_path / "G.fst"))
    lattice = random_lattice(1, states=6)
    (rescored,) = wfstlm.rescore_lattices(lattice, trigram, first_pass_lm=path)
    for (words, *_, before), (*_, lm) in zip(lm_costs(lattice), lm_costs(rescored), strict=True):
        cost = sum(map(WORDS.index, words)) - 1.5 * " ".join(words).count("THE CAT")
        assert lm == pytest.approx(before - cost - sentence_logprob(trigram, words), abs=1e-3)
    pynini.accep("THE CAT").write(path)
    with pytest.raises(wfstlm.WfstlmError, match="random1: the first-pass LM does not allow"):
        wfstlm.rescore_lattices(lattice, trigram, first_pass_lm=path)


@pytest.mark.parametrize("static", [False, True])
def test_our_own_lattices_lose_the_costs_that_their_search_gave(old, trigram, static):
    rng = np.random.default_rng(0)
    scores = {
        f"u{n}": say(" ".join(rng.choice(WORDS, 6)), noise=2, seed=n, peak=4) for n in range(6)
    }
    graph = wfstlm.build_graph(old, tokens=TOKENS, static=static, closed_vocabulary=True)
    lattices = wfstlm.decode_speech(graph, scores)
    for given in (old, "old.fst"):
        for rescored in wfstlm.rescore_lattices(lattices, trigram, first_pass_lm=given):
            best = wfstlm.prune_lattice(rescored, 0)
            words, *_, lm = lm_costs(best)[0]
            assert lm == pytest.approx(-sentence_logprob(trigram, words), abs=2e-3)


def kaldi_paths(archive):
    """Kaldi's graph and acoustic cost of each word sequence of each lattice."""
    kaldi("lattice-to-nbest", "--n=100", "--acoustic-scale=0.1", f"ark:{archive}", "ark:nbest")
    kaldi("nbest-to-linear", "ark:nbest", "ark:/dev/null", "ark,t:w", "ark,t:g", "ark,t:a")
    columns = (Path(name).read_text().splitlines() for name in "wga")
    rows = ([line.split() for line in lines] for lines in zip(*columns, strict=True))
    return {(w[0].rpartition("-")[0], *w[1:]): (float(g[1]), float(a[1])) for w, g, a in rows}


@pytest.fixture
def lang(cli):
    """A `lang` folder whose G has a filler and `<UNK>`, a new model, and a lattice."""
    Path("lang").mkdir()
    words = ["<eps>", "[noise]", "<UNK>", *WORDS[:3], "#0", "<s>", "</s>"]
    Path("lang/words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)))
    random_model(1, 3, words[1:6]).save("lang/G.fst", words="lang/words.txt")
    random_model(2, 4, words[1:6]).save("new.arpa")
    rng, pairs = np.random.default_rng(0), ((1, 3), (2, 4), (1, 5), (3, 4))
    arcs = [
        f"{state} {state + 1} {word} {3 + rng.random():.3f},{30 * rng.random():.3f},2_1"
        for state, pair in enumerate(pairs)
        for word in pair
    ]
    Path("lat.txt").write_text("\n".join(["u", *arcs, "4 1,0,", "", ""]))
    return {word: n for n, word in enumerate(words)}


@needs_kaldi
def test_every_path_gets_kaldis_costs_with_fillers_in_g(lang, cli):
    numbered = re.sub(
        r"(?<=\s)[^-\s\d]\S*",
        lambda w: str(lang.get(w[0], w[0])),
        Path("new.arpa").read_text().replace("<unk>", "<UNK>"),
    )
    Path("new.int").write_text(numbered)
    kaldi("arpa-to-const-arpa", "--bos-symbol=7", "--eos-symbol=8", "new.int", "G.carpa")
    kaldi("fstproject", "--project_type=output", "lang/G.fst", "projected.fst")
    kaldi("lattice-lmrescore", "--lm-scale=-1", "ark:lat.txt", "projected.fst", "ark:bare.ark")
    kaldi("lattice-lmrescore-const-arpa", "ark:bare.ark", "G.carpa", "ark:kaldi.ark")
    expected = kaldi_paths("kaldi.ark")
    Path("w.json").write_text('{"lm_weight": 0, "model_weights": [17]}')
    for options in ([], ["--weights", "w.json"], ["--acoustic-scale", "1"]):
        common = ["--words", "lang", "--lm", "G.carpa", "--lattices", "ours.ark"]
        cli("rescore", "lat.txt", *common, *options)
        assert "taking lang/G.fst as the LM" in cli.err.replace(f"{Path.cwd()}/", "")
        found = kaldi_paths("ours.ark")
        assert found.keys() == expected.keys() and len(found) == 16
        assert all(found[key] == pytest.approx(expected[key], abs=0.01) for key in expected)


def test_a_missing_or_unlikely_first_pass_lm_draws_a_warning(lang, cli):
    cli("rescore", "lat.txt", "--words", "lang", "--lm", "lang/G.fst")
    assert "without --first-pass-lm" in cli.err
    random_model(1, 2, WORDS[:2]).save("other.arpa")
    cli(
        "rescore", "lat.txt", "--words", "lang", "--lm", "new.arpa", "--first-pass-lm", "other.arpa"
    )
    assert "the first-pass LM lacks CAT" in cli.err


@pytest.mark.parametrize(("factor", "right", "wrong"), [(1 / 12, 1, 0.1), (10 / 12, 0.1, 1)])
def test_chain_lattices_need_the_scale_that_they_were_written_for(
    kaldi_system, cli, factor, right, wrong
):
    """A chain model's costs suit the scale 1, until Kaldi's scripts multiply them by 10."""
    archive = f"ark:gunzip -c {kaldi_system.lattices[0]}|"
    kaldi("lattice-scale", f"--acoustic-scale={factor}", archive, "ark:chain.ark")
    options = ["--words", kaldi_system.lang, "--lm", kaldi_system.big_arpa]
    expected = cli("rescore", kaldi_system.lattices[0], *options)
    assert cli("rescore", "chain.ark", *options, "--acoustic-scale", right) == expected
    assert "look made for" not in cli.err
    cli("rescore", "chain.ark", *options, "--acoustic-scale", wrong)
    assert f"look made for --acoustic-scale {right}," in cli.err


def test_rescoring_a_kaldi_system_gives_kaldis_result(kaldi_system, cli):
    system, (archive, *_) = kaldi_system, kaldi_system.lattices
    kaldi("fstproject", "--project_type=output", system.lang / "G.fst", "G.fst")
    kaldi(
        "lattice-lmrescore", "--lm-scale=-1", f"ark:gunzip -c {archive}|", "G.fst", "ark:bare.ark"
    )
    kaldi("lattice-lmrescore-const-arpa", "ark:bare.ark", system.lang_big / "G.carpa", "ark:k.ark")
    expected = kaldi_paths("k.ark")
    for old, new in ((system.arpa, system.big_arpa), (system.lang, system.lang_big)):
        models = ["--first-pass-lm", old, "--lm", new]
        cli("rescore", archive, "--words", system.lang, *models, "--lattices", "ours.ark")
        assert "warning" not in cli.err
        found = kaldi_paths("ours.ark")
        assert len(both := found.keys() & expected.keys()) > 0.97 * len(expected)
        assert all(found[key] == pytest.approx(expected[key], abs=0.05) for key in both)
