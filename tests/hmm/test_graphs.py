"""HMM graphs against OpenFst's own composition, and what they do with lexicons."""

import pickle

import numpy as np
import pynini
import pytest

import wfstlm
from hmm_models import SENTENCES, TOPOLOGIES, say_phones, write_kaldi
from toys import all_paths, sentence_logprob
from wfstlm.graph.graph import data_of


@pytest.fixture(scope="module")
def lm():
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(SENTENCES), order=2)


@pytest.fixture(scope="module")
def system(lm, tmp_path_factory):
    folder = tmp_path_factory.mktemp("kaldi")
    pdfs = write_kaldi(folder)
    wfstlm.build_graph(lm, hmm=folder).save(folder / "graph")
    return folder, lambda phones: say_phones(phones, pdfs)


def cheapest(scores, columns, *transducers):
    result, one = pynini.Fst(), pynini.Weight.one("tropical")
    result.add_states(len(scores) + 1)
    result.set_start(0).set_final(len(scores), one)
    for frame, row in enumerate(scores):
        for label in np.flatnonzero(columns >= 0).tolist():
            result.add_arc(frame, pynini.Arc(label, label, float(-row[columns[label]]), frame + 1))
    for fst in transducers:
        result = pynini.compose(result, fst.arcsort("ilabel"))
    return float(pynini.shortestdistance(result, reverse=True)[result.start()])


@pytest.mark.parametrize(
    ("topology", "context", "positions"),
    [*((name, (3, 1), False) for name in TOPOLOGIES), ("bakis", (3, 1), True), ("chain", (2, 1), True), ("bakis", (2, 0), False), ("cyclic", (1, 0), False)],
)  # fmt: skip
def test_the_search_finds_what_openfst_does_in_h_c_l_and_g(
    topology, context, positions, lm, tmp_path
):
    pdfs = write_kaldi(tmp_path, topology, context, positions)
    options = {"self_loop_scale": 0.4, "silence_probability": 0.3, "noise_probability": 0.2}
    graph = wfstlm.build_graph(lm, hmm=tmp_path, static=True, **options)
    graph.save(tmp_path / "graph")
    h, c, lex, g, hcl, hclg = (
        pynini.Fst.read(str(tmp_path / f"graph/{name}.fst"))
        for name in ("H", "C", "L", "G", "HCL", "HCLG")
    )
    g.project("output")
    columns = data_of(graph).hmm.transitions.column
    decoder = wfstlm.Decoder(tmp_path / "graph", beam=1000, acoustic_scale=1)
    for seed in range(3):
        scores = 3 * np.random.default_rng(seed).standard_normal((14, pdfs))
        scores -= scores.max(axis=1, keepdims=True)
        cost = pytest.approx(-decoder.decode(scores).score, abs=2e-3)
        assert cheapest(scores, columns, h, c, lex, g) == cost
        assert cheapest(scores, columns, hcl, g) == cost
        assert cheapest(scores, columns, hclg) == cost


def test_contexts_are_the_trees(tmp_path, lm):
    """A recursive reading of the tree's text gives each context the same pdfs."""
    write_kaldi(tmp_path)
    model = data_of(wfstlm.build_graph(lm, hmm=tmp_path)).hmm

    def answer(tokens, event):
        kind = next(tokens)
        if kind in ("CE", "NULL"):
            return kind == "CE" and int(next(tokens))
        value = event[int(next(tokens))]
        if kind == "SE":
            size, index = 2, str(value) not in list(iter(tokens.__next__, "]"))
        else:
            size, index = int(next(tokens)), value
        next(tokens)
        answers = [answer(tokens, event) for _ in range(size)]
        next(tokens)
        return answers[index]

    tokens, contexts, own = (
        (tmp_path / "tree").read_text().split()[4:],
        model.contexts,
        model.transitions,
    )
    for left, phone, right, state in np.ndindex(7, 6, 7, 3):
        hmm = contexts.hmm[phone + 1, contexts.left[left], contexts.right[right]]
        pdf = own.column[own.first[contexts.states[hmm, state]]]
        assert pdf == answer(iter(tokens), [left, phone + 1, right, state])


def test_lattices_keep_the_language_model_apart(system, lm):
    folder, say = system
    scores = say("B A T SIL A K A") / 10 + np.random.default_rng(0).normal(0, 9, (42, 72))
    lattice = wfstlm.Decoder(folder / "graph", beam=60, lattice_beam=4).lattice(scores)
    paths = all_paths(lattice)
    assert len({words for words, _ in paths}) > 1
    for words, (_, cost, _) in paths:
        assert cost == pytest.approx(-sentence_logprob(lm, words), abs=1e-3)
    fixed = wfstlm.build_graph(lm, hmm=folder, static=True)
    assert wfstlm.Decoder(fixed, beam=60).decode(scores).text == wfstlm.best_path(lattice).text


def test_times_leave_out_silence_and_noise(system):
    folder, say = system
    found = wfstlm.Decoder(folder / "graph").decode(say("SIL K A NSN SIL T K A SIL"))
    assert [(w.text, w.start, w.end) for w in found.words] == [
        ("KA", 0.06, 0.18),
        ("T", 0.3, 0.36),
        ("KA", 0.36, 0.48),
    ]


def test_streams_and_pickles_give_the_same(system):
    folder, say = system
    decoder, scores = wfstlm.Decoder(folder / "graph"), say("K A A B T")
    stream = pickle.loads(pickle.dumps(decoder)).stream()
    for chunk in np.array_split(scores, 7):
        stream.feed(chunk)
    assert stream.finish() == decoder.decode(scores)
    assert decoder.decode(scores[:0]).text == ""


def test_hotwords_and_other_models_need_no_new_graph(system):
    folder, say = system
    small = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["A BAT", "T"]), order=2)
    graph, scores = wfstlm.build_graph(small, hmm=folder), say("B A T")
    assert wfstlm.Decoder(graph).decode(scores).text == "BAT"
    assert wfstlm.Decoder(graph, hotwords={"batt": 12}).decode(scores).text == "BATT"
    other = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["KA BATT"]), order=2)
    assert wfstlm.Decoder(graph, lm=other).decode(say("K A B A T")).text == "KA BATT"


def test_cmudict_reads_as_the_plain_lexicon(system, lm, tmp_path):
    folder, _ = system
    (tmp_path / "plain").write_text("AB A B\nAB A A B\nT T\n")
    (tmp_path / "cmu").write_text(
        ";;; a comment\nab  A1 B # another\nab(2)\tA0 A2 B\nab(3) A2 B\nt t\n"
    )
    plain, cmu = (
        data_of(wfstlm.build_graph(lm, hmm=folder, lexicon=tmp_path / n)) for n in ("plain", "cmu")
    )
    assert np.array_equal(plain.fst.arcs, cmu.fst.arcs)


@pytest.mark.parametrize(
    ("line", "message"),
    [("T", "T has no pronunciation"), ("T 0.5", "T has no pronunciation"), ("T T Q", "the phone 'Q'"), ("T 7 T", "not a probability"), ("<eps> SIL", "a symbol of the graph")],
)  # fmt: skip
def test_a_bad_entry_is_named_with_its_line(line, message, cli, system, lm, tmp_path):
    lm.save(tmp_path / "lm.wlm")
    (tmp_path / "lex").write_text(f"A A\n{line}\n")
    said = cli("graph", "lm.wlm", "--hmm", system[0], "--lexicon", "lex", "-o", "g", fails=True)
    assert "lex:2: " in said and message in said


def test_words_without_a_pronunciation_are_counted_and_listed(cli, system, lm, tmp_path):
    lm.save(tmp_path / "lm.wlm")
    (tmp_path / "lex").write_text("A A\nT T\n")
    cli("graph", "lm.wlm", "--hmm", system[0], "--lexicon", "lex", "-o", "g")
    assert "4 words cannot be found" in cli.err
    assert (tmp_path / "g/missing.txt").read_text().split() == ["AB", "BAT", "BATT", "KA"]


@pytest.mark.parametrize("name", ["final.mdl", "tree"])
def test_a_damaged_model_is_refused_or_works(name, lm, tmp_path):
    write_kaldi(tmp_path)
    tokens, rng, refused = (tmp_path / name).read_text().split(), np.random.default_rng(0), 0
    for place in rng.integers(len(tokens), size=40):
        changed = [
            *tokens[:place],
            rng.choice(["-7", "0", "3", "999999", "x", ""]),
            *tokens[place + 1 :],
        ]
        (tmp_path / name).write_text(" ".join(changed))
        try:
            wfstlm.build_graph(lm, hmm=tmp_path)
        except wfstlm.WfstlmError:
            refused += 1
    assert refused > 10


def test_alignment(cli, system, tmp_path):
    folder, say = system
    np.savez(tmp_path / "in.npz", u=say("SIL B A T SIL NSN A"), short=say("T")[:3], extra=say("T"))
    (tmp_path / "text").write_text("u batt zzz A\nshort BAT BAT\n")
    with pytest.raises(wfstlm.WfstlmError, match="short: it is too short"):
        wfstlm.align(folder / "graph", tmp_path / "in.npz", tmp_path / "text")
    np.savez(tmp_path / "in.npz", u=say("SIL B A T SIL NSN A"))
    assert cli("align", folder / "graph", "in.npz", "--text", "text").splitlines() == [
        "u 1 0.060 0.180 batt",
        "u 1 0.300 0.060 zzz",
        "u 1 0.360 0.060 A",
    ]
    assert "1 transcripts have no input" in cli.err


def test_no_words_align_with_too_few_frames_for_a_silence(system):
    (found,) = wfstlm.align(system[0] / "graph", {"u": system[1]("SIL")[:1]}, {"u": ""})
    assert (found.id, found.words) == ("u", ())


def test_another_model_s_words_without_a_pronunciation_are_counted(system, caplog):
    other = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["KA ZZZ"]), order=2)
    wfstlm.Decoder(system[0] / "graph", lm=other)
    assert "1 words cannot be found in the lexicon, and are left out: ZZZ" in caplog.text


@pytest.mark.parametrize("name", ["L", "LG"])
@pytest.mark.parametrize("probability", [0.3, 0.8])
def test_silence_is_chosen_once_before_each_word_and_at_the_end(name, probability, lm, tmp_path):
    write_kaldi(tmp_path)
    graph = wfstlm.build_graph(lm, hmm=tmp_path, static=True, silence_probability=probability)
    graph.save(tmp_path / "graph")
    fst = pynini.Fst.read(str(tmp_path / f"graph/{name}.fst"))
    symbols = pynini.SymbolTable.read_text(str(tmp_path / "graph/phones.txt"))

    def cost(phones):
        paths = pynini.compose(pynini.accep(phones, token_type=symbols), fst)
        distances = pynini.shortestdistance(paths, reverse=True)
        return float(distances[paths.start()]) if paths.num_states() else np.inf

    plain = -np.log(1 - probability) - (name == "LG") * sentence_logprob(lm, ["T"])
    silence = np.log((1 - probability) / probability)
    assert cost("T") == pytest.approx(plain, abs=1e-3)
    assert cost("T SIL") == pytest.approx(plain + silence, abs=1e-3)
    assert cost("SIL T SIL") == pytest.approx(plain + 2 * silence, abs=1e-3)
    assert cost("SIL SIL T") == cost("T SIL SIL") == cost("T SIL SIL T") == np.inf


def test_our_hclg_has_kaldi_s_costs_and_no_more_arcs(kaldi_system):
    system = kaldi_system
    ours = wfstlm.build_graph(system.arpa, hmm=system.tri, lexicon=system.lexicon, static=True)
    theirs = wfstlm.load_graph(system.graph)
    assert len(data_of(ours).fst.arcs) <= len(data_of(theirs).fst.arcs)
    found = [
        map(wfstlm.best_path, wfstlm.decode_speech(wfstlm.Decoder(graph, beam=16), system.features))
        for graph in (ours, theirs)
    ]
    for own, other in zip(*found, strict=True):
        assert own.score == pytest.approx(other.score + np.log(2), abs=0.05)
