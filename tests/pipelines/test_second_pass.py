"""The second pass: what it adapts to, what it must leave out, and how a user runs it."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from hmm_models import SENTENCES, say_phones, write_kaldi
from toys import TOKENS, best_costs, random_lattice, say, toy_sentences
from wfstlm.cli.main import run
from wfstlm.decode.second_search import adaptation
from wfstlm.lattice.concatenation import concatenated
from wfstlm.lattice.cutting import stretches
from wfstlm.pipelines import recording_rescoring, second_pass
from wfstlm.rescore.recording import in_context, recording_stretches, stretch_costs
from wfstlm.rescore.recording_ngrams import with_mixture

FILLER = toy_sentences(24, seed=5)
FARM = [f"THE {animal} SEES A ZEBRA" for animal in ("GOAT", "PIG")]
TEXT = [*toy_sentences(1500, seed=0), *["THE DOG SEES A ZEBRO"] * 6, *FARM * 2]


def unclear(words="THE DOG SEES A ZEBR"):
    """Scores whose last letter is as much an A as an O. The static n-gram prefers the O."""
    last = np.full((1, len(TOKENS)), -20, np.float32)
    last[0, [TOKENS.index("A"), TOKENS.index("O")]] = np.log(0.5)
    return np.concatenate([say(words), last])


def call(sentences, name="call"):
    return {f"{name}-{at:02}": say(each) for at, each in enumerate(sentences)} | {
        f"{name}-99": unclear()
    }


def last_word(lattices):
    return wfstlm.best_path(lattices[-1]).text.split()[-1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("second") / "graph"
    text = wfstlm.Corpus.from_sentences(TEXT)
    wfstlm.build_from_text(text, path, tokens=TOKENS, teacher="none", long_span=True, order=3)
    return path


@pytest.fixture
def taught(cli, folder, rnn):
    """The command line, beside the graph `g` with a teacher, and the scores `call.npz`."""
    wfstlm.load_graph(folder).save("g")
    rnn.save("g/teacher.rnn")
    wfstlm.add_long_span("g", wfstlm.Corpus.from_sentences(TEXT))
    np.savez("call.npz", **call(FILLER + ["A CAT SEES A ZEBRA"] * 5))
    return cli


@pytest.mark.parametrize("seed", range(5))
def test_stretches_keep_the_best_path_and_the_cost_of_every_path(seed):
    lattice = random_lattice(seed, states=12)
    parts = stretches(lattice, 1)
    whole = concatenated("x", [(0, each) for each in parts], lattice.weights, 0.02)
    before, after = best_costs(lattice), best_costs(whole)
    assert len(parts) > 1 and wfstlm.best_path(whole).words == wfstlm.best_path(lattice).words
    assert min(after.values()) == pytest.approx(min(before.values()))
    assert all(cost >= before[words] - 1e-4 for words, cost in after.items())


def test_a_word_that_the_recording_has_elsewhere_wins_but_not_in_another_recording(folder):
    scores = call(FILLER + ["A CAT SEES A ZEBRA"] * 5)
    assert last_word(wfstlm.decode_speech(folder, scores, jobs=1)) == "ZEBRO"
    assert last_word(wfstlm.decode_two_passes(folder, scores, jobs=1)) == "ZEBRA"
    mixed = {"other-0": unclear(), **scores, "other-1": unclear()}
    found = wfstlm.decode_two_passes(folder, mixed, jobs=2)
    assert [each.id for each in found] == list(mixed)
    assert (last_word(found[:-1]), last_word(found)) == ("ZEBRA", "ZEBRO")


def test_one_long_utterance_is_a_recording_too(folder):
    parts = list(call(FILLER + ["A CAT SEES A ZEBRA"] * 8 + FILLER).values())
    gap = say(" ")
    scores = {"long": np.concatenate([x for part in parts[:-1] for x in (part, gap)] + parts[-1:])}
    first, second = (f(folder, scores, jobs=1) for f in (wfstlm.decode_speech, wfstlm.decode_two_passes))  # fmt: skip
    assert (last_word(first), last_word(second)) == ("ZEBRO", "ZEBRA")
    assert wfstlm.best_path(first[0]).words[:-1] == wfstlm.best_path(second[0]).words[:-1]


def test_a_word_does_not_vote_for_itself_and_the_costs_are_those_of_a_mixture(folder):
    ngram, lattices = wfstlm.load(folder / "lm.wlm"), wfstlm.decode_speech(folder, call(FILLER))
    adapted = adaptation(lattices, ngram.vocabulary, None, None, False)
    ((own, share),) = adapted.components(len(FILLER) % 8)
    words = wfstlm.Corpus.from_sentences(["ZEBRO", "GOAT"])
    assert own.score(words)[0] == own.score(words)[2]
    part, costs = with_mixture(recording_stretches(lattices, ngram), ngram, adapted, None, ())[-1]
    mixture = wfstlm.Mixture([ngram, own], [1 - share, share])
    assert np.allclose(costs, stretch_costs(mixture, [part])[0], atol=1e-4)


def test_a_model_reads_the_earlier_utterances(folder, rnn):
    said = ["THE CATS SEE A DOG", "A DOG HITS THE BALL"]
    decoder = wfstlm.Decoder(folder, lattice_beam=0)
    parts = in_context(recording_stretches([decoder.lattice(say(each)) for each in said], rnn), 9)
    costs = np.concatenate(stretch_costs(rnn, parts))
    assert costs.sum() == pytest.approx(-rnn.score(wfstlm.Corpus.from_sentences(said)).sum(), 1e-2)


def test_documents_bring_their_words_and_their_ngrams(cli, folder):
    wfstlm.build_graph(folder / "lm.wlm", tokens=TOKENS).save("plain")
    Path("slides.txt").write_text("THE DOG SEES A ZEBRA\nA QUOKKA SEES A CAT\n")
    np.savez("a.npz", x=unclear(), y=say("A QUOKKA SEES A CAT"))
    closed = ("decode", "plain", "a.npz", "--closed-vocabulary")
    assert "ZEBRO" in (before := cli(*closed)) and "QUOKKA" not in before
    assert cli(*closed, "--adapt-to", "slides.txt") == "x THE DOG SEES A ZEBRA\ny A QUOKKA SEES A CAT\n"  # fmt: skip
    assert "none.txt" in cli(*closed, "--adapt-to", "none.txt", fails=True)
    assert "cannot go" in cli(*closed, "--adapt-to", "slides.txt", "--no-second-pass", fails=True)


def test_the_flags_turn_parts_off_and_a_bad_utterance_loses_nothing(taught):
    decode = ("decode", "g", "call.npz")
    assert taught(*decode, "--no-second-pass").endswith("ZEBRO\n")
    assert (plain := taught(*decode, "--no-neural")).endswith("ZEBRA\n")
    np.savez("bad.npz", **{"call-50": np.full((3, 2), np.nan, np.float32)})
    assert "call-50" in taught(*decode, "bad.npz", "--no-neural", "-o", "hyp", fails=True)
    assert Path("hyp").read_text() == plain
    for jobs in 1, 2:
        taught(*decode, "-o", f"{jobs}.ctm", "--lattices", f"{jobs}.lat", "--jobs", jobs)
    assert Path("1.ctm").read_text() == Path("2.ctm").read_text()
    assert len(list(wfstlm.read_lattices("1.lat"))) == plain.count("\n")
    Path("g/teacher.rnn").unlink()
    assert "--no-neural" in taught(*decode, fails=True)


def test_tuned_weights_are_kept_and_used(taught):
    Path("ref").write_text(said := taught("decode", "g", "call.npz", "--no-neural"))
    tuned = taught("decode", "g", "call.npz", "--tune", "ref")
    stored = json.loads((path := Path("g/tuned-weights.json")).read_text())
    assert tuned == taught("decode", "g", "call.npz") and tuned.count("\n") == said.count("\n")
    stored["model_settings"][0]["lm"] += 50
    path.write_text(json.dumps(stored))
    taught("decode", "g", "call.npz", "--lattices", "a.lat")
    assert next(iter(wfstlm.read_lattices("a.lat"))).weights.lm_weight > 50 * stored["lm_weight"]


def test_a_stopped_run_searches_and_scores_only_the_rest(taught, monkeypatch):
    monkeypatch.setattr("wfstlm.io.journal._FREE_SECONDS", 1e9)
    whole, calls = taught("decode", "g", "call.npz"), []

    def stopping(model, parts):
        calls.append(len(parts))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return stretch_costs(model, parts)

    command = ["decode", "g", "call.npz", "-o", "hyp", "--jobs", "1"]
    monkeypatch.setattr(recording_rescoring, "stretch_costs", stopping)
    assert run(command) == 128 + signal.SIGINT
    monkeypatch.setattr(second_pass, "search_again", lambda *_: pytest.fail("searched again"))
    taught(*command)
    assert Path("hyp").read_text() == whole and sum(calls) - calls[2] == whole.count("\n")


def test_a_new_graph_has_no_second_pass_and_a_static_one_is_refused(taught, trigram):
    text = wfstlm.Corpus.from_sentences(TEXT)
    wfstlm.build_graph(trigram, tokens=TOKENS, static=True).save("g")
    assert not Path("g/long-span.bin").exists()
    with pytest.raises(wfstlm.WfstlmError, match="--static"):
        wfstlm.add_long_span("g", text)


def test_an_hmm_graph_is_searched_again(tmp_path):
    pdfs, text = write_kaldi(tmp_path), wfstlm.Corpus.from_sentences([*SENTENCES, "A BAT"] * 3)
    wfstlm.build_from_text(text, tmp_path / "g", hmm=tmp_path, teacher="none", long_span=True)
    scores, slides = (
        {"u": say_phones("A B A T", pdfs)},
        wfstlm.Corpus.from_sentences(["A BATT"] * 9),
    )
    first, second = (wfstlm.decode_two_passes(tmp_path / "g", scores, adapt_to=each)[0] for each in (None, slides))  # fmt: skip
    before, after = best_costs(first), best_costs(second)
    assert after["A", "BATT"] < before["A", "BATT"] - 0.5 and after["A", "BAT"] > before["A", "BAT"]
