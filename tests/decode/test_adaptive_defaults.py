import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import wfstlm
from toys import TOKENS, say, toy_sentences
from wfstlm.acoustic.inputs import Utterance
from wfstlm.decode import weight_choice
from wfstlm.decode.decoder import decode_utterances
from wfstlm.graph.graph import data_of
from wfstlm.runtime.cluster import workers

LINES = toy_sentences(60, seed=3)


def spoken(noise, peak=12):
    return {f"u{n:02}": say(line, noise=noise, seed=n, peak=peak) for n, line in enumerate(LINES)}


def chosen(decoder, scores, jobs=1):
    found = wfstlm.decode_speech(decoder, scores, jobs=jobs, choose_weight=True)
    (weights,) = {each.weights for each in found}
    return weights.lm_weight


def older(graph):
    return wfstlm.Graph(replace(data_of(graph), adaptive=False))


@pytest.fixture(scope="module")
def hard():
    """A fifth of the letters lose narrowly to a random rival."""
    rng, found = np.random.default_rng(0), spoken(0.5)
    for scores in found.values():
        for frame in np.flatnonzero(rng.random(len(scores)) < 0.2):
            scores[frame, rng.integers(2, len(TOKENS))] = 1.0
        scores -= np.logaddexp.reduce(scores, axis=1, keepdims=True)
    return found


def test_the_weight_is_high_only_for_hard_speech_and_a_fitting_model(graph, hard):
    backwards = wfstlm.Corpus.from_sentences([" ".join(s.split()[::-1]) for s in LINES])
    unfit = wfstlm.Decoder(graph, lm=wfstlm.train_ngram(backwards, order=3))
    assert chosen(graph, hard) > 1.2
    assert chosen(graph, spoken(0.5)) == chosen(unfit, hard) == 0.6


def test_flatter_scores_get_a_lower_weight(graph, hard):
    halved = {name: scores / 2 for name, scores in hard.items()}
    assert 0.4 < chosen(graph, halved) / chosen(graph, hard) < 0.7


def test_given_weights_older_graphs_and_a_few_words_get_no_choice(graph, hard):
    by_default = (wfstlm.decode_speech(each, hard)[0] for each in (graph, wfstlm.Decoder(graph)))
    assert [each.weights.lm_weight > 0.6 for each in by_default] == [True, False]
    given = wfstlm.Decoder(graph, weights=wfstlm.Weights())
    assert chosen(given, hard) == chosen(pickle.loads(pickle.dumps(given)), hard) == 0.6
    assert chosen(older(graph), hard) == chosen(graph, {"u00": hard["u00"]}) == 0.6
    assert chosen(pickle.loads(pickle.dumps(wfstlm.Decoder(graph))), hard) > 1.2


@pytest.mark.parametrize("jobs", [1, 3])
def test_each_input_is_read_once_and_only_the_first_frames_count(graph, hard, jobs, monkeypatch):
    monkeypatch.setattr(weight_choice, "_SAMPLE_FRAMES", 1000)
    long = np.concatenate([*hard.values(), *spoken(0.5).values()])
    matrices, reads = [np.full((3, 28), np.nan), long, *spoken(0.5).values()], []

    def utterance(index):
        def chunks():
            reads.append(index)
            return np.array_split(matrices[index], 3)

        return Utterance(str(index), str(index), chunks, 0.02, True)

    decoder, errors, utterances = wfstlm.Decoder(graph), [], map(utterance, range(len(matrices)))
    with (
        workers(jobs, None) as pool,
        weight_choice.fitted_decoder(decoder, utterances, pool) as fitted,
    ):
        found = list(decode_utterances(*fitted[:2], False, pool, errors.append))
    assert len(long) > 4096 and sorted(reads) == list(range(len(matrices)))
    assert [str(error) for error in errors] == ["0: frame 0 has NaN"]
    assert fitted.choice == weight_choice._choose(decoder, [long[:1000].astype(np.float32)])
    assert [wfstlm.best_path(each).text for each in found] == [
        fitted.decoder.decode(scores).text for scores in matrices[1:]
    ]


def test_flags_win_and_the_graph_keeps_tuned_weights(cli, graph, trigram, hard, tmp_path):
    def used(*flags):
        return json.loads(cli("decode", "g", "s.npz", "-o", "hyp", "--json", *flags))

    graph.save("g")
    np.savez("s.npz", **dict(list(hard.items())[:12]))
    (tmp_path / "ref").write_text("".join(f"u{n:02} {LINES[n]}\n" for n in range(12)))
    free = used()
    assert "chose LM weight" in cli.err and free["beam"] > 10 and free["choice"]["words"] > 30
    assert used("--word-bonus", 1)["weights"] == free["weights"] | {"word_bonus": 1}
    fixed = used("--lm-weight", 0.3)
    assert (fixed["weights"]["lm_weight"], fixed["beam"], fixed["choice"]) == (0.3, 10, None)

    start = ("--tune", "ref", "--lm-weight", 0.05, "--word-bonus", 0.25)
    used(*start, "--save-weights", "w.json")
    assert used()["weights"] == free["weights"]
    tuned = used(*start)["weights"]
    assert "keeps these weights" in cli.err and used()["weights"] == tuned != free["weights"]
    assert used("--word-bonus", 7)["weights"] == tuned | {"word_bonus": 7}
    wfstlm.load_graph("g").save("copy")
    assert wfstlm.Decoder("copy").weights == wfstlm.Weights.load("w.json")
    assert wfstlm.Decoder("g", lm=trigram).weights == wfstlm.Weights()
    graph.save("g")
    assert used()["weights"] == free["weights"]


@pytest.fixture(scope="module")
def english():
    lines = ["THE COST OF THE CAR AND THE CART", "TO SEE THAT TWO CARS", "WE SEE THAT THAT CAR"]
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(lines * 100), order=3)


def test_a_repeated_function_word_is_skipped_at_its_cost(english):
    graph = wfstlm.build_graph(english, tokens=TOKENS)
    decoder = wfstlm.Decoder(graph, weights=wfstlm.Weights(0.5, 1.0))
    text = "THE COST OF OF THE THE THE CAR AND THE CART"
    scores, fluent = say(text, peak=40), "THE COST OF THE CAR AND THE CART"
    found, stream = decoder.decode(scores, confidences=True), decoder.stream()
    assert found.text == fluent
    assert found.score == pytest.approx(decoder.decode(say(fluent, peak=40)).score - 3 * 0.5 * 4)
    stream.feed(scores)
    assert stream.partial(stable=False) == fluent
    (rescored,) = wfstlm.rescore_lattices(decoder.lattice(scores), english, jobs=1)
    assert wfstlm.best_path(rescored).score == pytest.approx(found.score, abs=1e-3)
    for literal in (wfstlm.Decoder(graph, verbatim=True), wfstlm.Decoder(older(graph))):
        assert literal.decode(scores).text == text
    for kept in ("TO SEE THAT TWO TWO CARS", "WE SEE THAT THAT CAR"):
        assert decoder.decode(say(kept, peak=40)).text == kept


def test_a_wide_beam_keeps_fewer_tokens_and_finds_the_same_words(graph, hard):
    def search(each):
        stream = wfstlm.Decoder(each, beam=40, max_active=5000).stream(lattice=False)
        stream.feed(hard["u00"])
        return stream._buffers.status[0]["active"], stream.finish().text

    (few, text), (many, expected) = search(graph), search(older(graph))
    assert text == expected and few * 3 < many
