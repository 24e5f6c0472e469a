"""Relevance, topic and trigger models against their formulas and against the protocol."""

import json
import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import digamma

import wfstlm
from toys import random_lattice
from wfstlm import Corpus, WfstlmError
from wfstlm.io.container import create
from wfstlm.lm.storage import file_format
from wfstlm.models.relevance.train import train_relevance
from wfstlm.models.topics.estimation import plsa
from wfstlm.models.topics.train import train_lda, train_plsa
from wfstlm.models.trigger.train import train_trigger

END = "</s>"
QUERY = ["the a1 a2 of a3", "the a1 b2 nowhere"]
SENTENCE = "the a1 a2 a1 nowhere of b0 a3"
TRAINERS = {
    "relevance": partial(train_relevance, rm=1, prm=2, trm=1, topics=3, retrieve=5),
    "plsa": partial(train_plsa, topics=3),
    "lda": partial(train_lda, topics=3),
    "trigger": partial(train_trigger, window=8),
}


def topical(seed, documents):
    """Each document has the words of one subject: a, b or c."""
    rng, texts = np.random.default_rng(seed), []
    for number in range(documents):
        words = ["the", "of", *(f"{'abc'[number % 3]}{n}" for n in range(8))]
        texts.append([" ".join(rng.choice(words, rng.integers(1, 8))) for _ in range(6)])
    return texts


def lines_of(documents):
    return [line for document in documents for line in [*document, ""]]


DOCUMENTS = topical(0, 30)
TEXT = Corpus.from_sentences(lines_of(DOCUMENTS))
TOKENS = [[word for line in each for word in [*line.split(), END]] for each in DOCUMENTS]
COUNTS = Counter(word for each in TOKENS for word in each)


def unigram(word):
    return (COUNTS[word] or 0.5) / (COUNTS.total() + 0.5)


def probabilities(model, *lines):
    return np.exp(model.score(Corpus.from_sentences(lines)))


def bag(query):
    words = Counter(word for line in query for word in line.split() if word in COUNTS)
    return {word: count / len(query) for word, count in words.items()}


@pytest.fixture(scope="module")
def models():
    return {kind: train(TEXT, order=2, weight=0.3) for kind, train in TRAINERS.items()}


@pytest.fixture(params=TRAINERS)
def model(request, models):
    return models[request.param]


@pytest.mark.parametrize(
    ("shares", "window"),
    [((1, 0, 0), 3), ((0, 1, 0), 2), ((0, 1, 0), 4), ((0, 0, 1), 3), ((1, 2, 3), 3)],
)
def test_relevance_equals_the_formulas(shares, window):
    named = dict(zip(("rm", "prm", "trm"), shares, strict=True))
    model = train_relevance(
        TEXT, **named, window=window, retrieve=4, smoothing=0.3, pair_weight=0.6, topics=3
    )

    def plain(word, d):
        return 0.7 * TOKENS[d].count(word) / len(TOKENS[d]) + 0.3 * unigram(word)

    def near(before, word, d):
        lines = [[*line.split(), END] for line in DOCUMENTS[d]]
        after = [w for s in lines for i, h in enumerate(s) if h == before for w in s[i:][1:window]]
        if not after:
            return plain(word, d)
        return 0.6 * after.count(word) / len(after) + 0.4 * plain(word, d)

    def joints(words, d):
        by_topic = model._topics[model.vocabulary.encode(words)].astype(float).prod(axis=0)
        return [
            np.prod([plain(word, d) for word in words]),
            np.prod([near(*pair, d) for pair in zip([None, *words], words, strict=False)]),
            by_topic @ model._shares[d],
        ]

    likelihood = [sum(n * np.log(plain(w, d)) for w, n in bag(QUERY).items()) for d in range(30)]
    found, words = np.argsort(likelihood)[-4:], [*SENTENCE.split(), END]
    joint = np.array(
        [np.sum([joints(words[:n], d) for d in found], axis=0) for n in range(len(words) + 1)]
    )
    own = joint[1:] / joint[:-1] @ shares / sum(shares)
    expected = 0.1 * own + 0.9 * probabilities(model.ngram, SENTENCE)
    got = probabilities(wfstlm.adapt(model, QUERY), SENTENCE, SENTENCE)
    assert got == pytest.approx(np.tile(expected, 2), rel=1e-4)


def test_only_documents_with_a_word_of_the_query_are_retrieved(models):
    found = models["relevance"]._library.search([["a1"]], 30)
    assert sorted(found) == [d for d in range(30) if "a1" in TOKENS[d]]


def test_variants_share_their_retrieval(monkeypatch):
    model, searches = train_relevance(TEXT, topics=0), []
    score = model._library._score
    monkeypatch.setattr(model._library, "_score", lambda q: searches.append(q) or score(q))
    variants = [
        model.with_settings({k: v}) for k, vs in model.setting_choices().items() for v in vs
    ]
    scores = {probabilities(wfstlm.adapt(each, QUERY), SENTENCE).sum() for each in variants}
    assert len(searches) == 1
    assert len(scores) >= 5


def test_a_round_of_plsa_is_one_of_em():
    counts = np.random.default_rng(0).poisson(1.0, (7, 9)).astype(np.float32)
    (words, shares), after = (plsa(csr_array(counts), 3, rounds, 0) for rounds in (2, 3))
    joint = shares[:, None, :] * words[None]
    expected = counts[:, :, None] * joint / joint.sum(axis=2, keepdims=True)
    assert after[0] == pytest.approx(expected.sum(0) / expected.sum((0, 1)), abs=1e-5)
    assert after[1] == pytest.approx(expected.sum(1) / counts.sum(1)[:, None], abs=1e-5)


@pytest.mark.parametrize("kind", ["plsa", "lda"])
def test_topics_equal_the_formula_and_find_the_subject(models, kind):
    model = models[kind].with_settings({"prior": 0.4})
    topics, held = dict(zip(model.vocabulary, model._topics, strict=True)), np.ones(3)
    for _ in range(200):
        say = held if kind == "plsa" else np.exp(digamma(held))
        held = 0.4 + sum(n * say * topics[w] / (say @ topics[w]) for w, n in bag(QUERY).items())
    own = [topics.get(w, topics["<unk>"]) @ held / held.sum() for w in [*SENTENCE.split(), END]]
    expected = 0.3 * np.array(own) + 0.7 * probabilities(model.ngram, SENTENCE)
    assert probabilities(wfstlm.adapt(model, QUERY), SENTENCE) == pytest.approx(expected, rel=1e-3)
    near, far = (probabilities(wfstlm.adapt(model, [q]), "a5")[0] for q in ("a1 a2", "b1 b2"))
    assert near > 1.4 * far


@pytest.mark.parametrize(("window", "pairs"), [(1, 0), (5, 12), (40, 1000)])
def test_triggers_equal_the_formula(window, pairs):
    model = train_trigger(TEXT, window=window, pairs=pairs, weight=0.2)
    events = [(set(d[:i][-window:]), w) for d in TOKENS for i, w in enumerate(d)]
    words, information, rise = sorted(COUNTS.keys() - {END}), {}, {}
    for h in words:
        present = np.array([h in history for history, _ in events])
        for w in words:
            cells = np.bincount(2 * present + [said == w for _, said in events], minlength=4)
            p = cells.reshape(2, 2) / len(events)
            apart = np.outer(p.sum(1), p.sum(0))
            if p[1, 1] > apart[1, 1] and (h == w or cells[3] >= 3):
                information[h, w] = (p[p > 0] * np.log(p[p > 0] / apart[p > 0])).sum()
                rise[h, w] = p[1, 1] / p[1].sum() - p[:, 1].sum()
    others = sorted((pair for pair in rise if pair[0] != pair[1]), key=lambda x: -information[x])
    kept = [pair for pair in rise if pair[0] == pair[1]] + others[:pairs]
    lines, own = [SENTENCE, "a1 b0 b1"], []
    said = [word for line in lines for word in [*line.split(), END]]
    for now, word in enumerate(said):
        active = [pair for pair in kept if pair[0] in said[:now][-window:]]
        top = sum(rise[pair] for pair in active if pair[1] == word)
        own.append(top / sum(map(rise.get, active)) if active else unigram(word))
    expected = 0.2 * np.array(own) + 0.8 * probabilities(model.ngram, *lines)
    got = probabilities(model, *lines, "", *lines)
    assert got == pytest.approx(np.tile(expected, 2), rel=1e-4)


def test_steps_sum_to_one_and_agree_with_scores_and_draws(model):
    adapted = wfstlm.adapt(model, QUERY)
    state, every, stepped = adapted.start(), np.arange(len(model.vocabulary)), []
    for word in model.vocabulary.encode([*SENTENCE.split(), END, "a1", END]):
        logprobs, after = adapted.step(state.repeat(len(every)), every)
        assert np.exp(logprobs).sum() == pytest.approx(1, abs=1e-5)
        assert adapted.probabilities(state)[0] == pytest.approx(np.exp(logprobs), abs=1e-6)
        stepped.append(np.exp(logprobs[word]))
        before, state = state, after[word : word + 1]
    assert stepped == pytest.approx(probabilities(adapted, SENTENCE, "a1"), rel=1e-5)
    drawn, _ = adapted.draw(before.repeat(20_000), np.random.default_rng(0))
    shares = np.bincount(drawn, minlength=len(every)) / len(drawn)
    assert shares == pytest.approx(np.exp(logprobs), abs=0.01)


@pytest.mark.parametrize("kind", ["relevance", "plsa", "lda"])
def test_without_a_useful_query_it_is_the_ngram(models, kind):
    model = models[kind]
    static = probabilities(model.ngram, SENTENCE).tolist()
    assert probabilities(model, SENTENCE).tolist() == static
    for query in [], [""], ["nowhere <unk> </s>"]:
        assert probabilities(wfstlm.adapt(model, query), SENTENCE).tolist() == static
    lower, upper = (probabilities(wfstlm.adapt(model, [q]), SENTENCE) for q in ("a1", "A1"))
    assert lower.tolist() == upper.tolist() != static
    with pytest.raises(WfstlmError, match="has no file"):
        wfstlm.adapt(model, QUERY).stored()


def test_it_saves_pickles_and_runs_in_threads(model, tmp_path):
    def scores(own, line):
        return probabilities(wfstlm.adapt(own, [line]), SENTENCE).tolist()

    lines = [line for each in DOCUMENTS for line in each[:2]]
    expected = [scores(model, line) for line in lines]
    model.save(tmp_path / "m")
    loaded = wfstlm.load(tmp_path / "m")
    for copy in loaded, pickle.loads(pickle.dumps(loaded)):
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(partial(scores, copy), lines)) == expected


@pytest.mark.parametrize("method", ["nbest", "expand", "iterative"])
def test_rescoring_finds_the_best_path(model, method):
    lattice = random_lattice(1, ("the", "a1", "a2", "b1"), states=5)
    weights = wfstlm.Weights(0, 2, model_weights=(1,))
    adapted = wfstlm.adapt(model, [each.text for each in wfstlm.nbest(lattice, 10)])
    best = max(
        each.score + np.log(probabilities(adapted, each.text)).sum()
        for each in wfstlm.nbest(lattice, 1000, replace(weights, model_weights=()))
        if each.text
    )
    (result,) = wfstlm.rescore_lattices(
        [lattice], model, method=method, weights=weights, beam=99, history=7, n=1000
    )
    assert wfstlm.best_path(result).score == pytest.approx(best, abs=1e-3)


def test_settings_are_few_and_checked(model):
    assert 1 <= sum(map(len, model.setting_choices().values())) <= 6
    for bad in {"weight": 1.0}, {"weight": float("nan")}, {"hypotheses": 1.5}, {"colour": 1}:
        with pytest.raises(WfstlmError, match=min(bad)):
            model.with_settings(bad)
    assert model.with_settings({"weight": 0.5}).settings != model.settings


def test_a_given_ngram_may_have_other_words():
    ngram = wfstlm.train_ngram(Corpus.from_sentences(["the a1 zebra", "a2 of"]), order=2)
    for train in TRAINERS.values():
        adapted = wfstlm.adapt(train(TEXT, ngram=ngram), ["zebra a1"])
        assert adapted.vocabulary == ngram.vocabulary
        assert adapted.probabilities(adapted.start()).sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "name", "change"),
    [
        ("relevance", "tokens", lambda a: np.append(np.int32(99), a[1:])),
        ("relevance", "tokens", lambda a: np.append(a[:-1], np.int32(3))),
        ("relevance", "bounds", lambda a: a * 2),
        ("relevance", "shares", lambda a: a[1:]),
        ("relevance", "counts", lambda a: a[1:]),
        ("relevance", "settings", lambda s: s | {"window": 0}),
        ("relevance", "smoothing", lambda _: 0.0),
        ("plsa", "topics", lambda a: a * np.float32("nan")),
        ("plsa", "topics", lambda a: a[:, :0]),
        ("lda", "method", lambda _: "other"),
        ("trigger", "pairs/unit", lambda a: a[::-1]),
        ("trigger", "pairs/value", lambda a: -a),
        ("trigger", "window", lambda _: 0),
    ],
)
def test_damaged_files_are_refused(models, tmp_path, kind, name, change):
    meta, arrays = models[kind].stored()
    part = meta if name in meta else arrays
    part[name] = change(part[name])
    with create(tmp_path / "m", file_format(models[kind]), meta) as writer:
        writer.add(arrays)
    with pytest.raises(WfstlmError, match="damaged"):
        wfstlm.load(tmp_path / "m")


@pytest.mark.parametrize("kind", TRAINERS)
def test_the_command_trains_as_the_function_and_tunes(cli, kind):
    Path("text").write_text("\n".join(lines_of(DOCUMENTS)))
    assert json.loads(cli("train", kind, "text", "-o", "m", "--valid", "text", "--json"))["words"]
    TRAINERS[kind].func(TEXT).save("same")
    assert Path("m").read_bytes() == Path("same").read_bytes()
    Path("lists").write_text("u-1\t1\t-1.0\tb1 a2 b3\nu-1\t2\t-1.1\tb1 b2 b3\n")
    Path("ref").write_text("u-1 b1 b2 b3\n")
    assert cli("rescore", "lists", "--lm", "m", "--tune", "ref") == "u-1 b1 b2 b3\n"


def test_bad_input_gives_one_line(cli):
    Path("text").write_text("\n".join(filter(None, lines_of(DOCUMENTS))))
    Path("upper").write_text("THE\n")
    cut = ("--document-size", 30)
    for arguments, message in [
        (("relevance",), "--document-size"),
        (("lda",), "--document-size"),
        (("relevance", "--prm", 0), "one of rm, prm and trm"),
        (("relevance", "--trm", 1, "--topics", 0), "T-RM needs"),
        (("relevance", "--smoothing", 1), "smoothing must be"),
        (("relevance", *cut, "--vocab", "upper"), "no word of the text"),
        (("plsa", "--topics", 0), "topics must be"),
        (("trigger", "--window", 0), "window must be"),
        (("trigger", "--ngram", "upper", "--order", 2), "own order"),
    ]:
        assert message in cli("train", *arguments, "text", "-o", "m", fails=True)
    cli("train", "relevance", "text", *cut, "--topics", 0, "-o", "m")
    with pytest.raises(WfstlmError, match="--topics"):
        wfstlm.load("m").with_settings({"trm": 1})
