"""Latent semantic analysis, against slow versions of the paper's formulas."""

import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import wfstlm
from toys import distribution, random_lattice
from wfstlm.models.lsa import model as lsa_model
from wfstlm.models.lsa.clusters import cluster
from wfstlm.models.lsa.history import pseudo_documents
from wfstlm.models.lsa.model import SMOOTHINGS, LsaModel
from wfstlm.models.lsa.space import analyse, weighted
from wfstlm.models.lsa.train import train_lsa
from wfstlm.models.retrieval.documents import cut_documents, document_counts
from wfstlm.text.corpus import document_bounds, renumber

SMALL = {"rank": 6, "clusters": 5, "jobs": 1}


def topical(documents, seed, topics="abcd"):
    """Lines in which common words precede words of their document's topic, and a few rare ones."""
    rng, lines = np.random.default_rng(seed), []
    for _ in range(documents):
        own = rng.choice([*topics])
        for _ in range(8):
            line = []
            for _ in range(rng.integers(1, 4)):
                topic = own if rng.random() < 0.85 else rng.choice([*"abcd"])
                word = f"{topic}{rng.integers(8)}"
                rare = f"rare{rng.integers(60)}"
                line += [rng.choice(["THE", "A", "OF"]), rare if rng.random() < 0.08 else word]
            lines.append(" ".join(line))
        lines.append("")
    return lines


def text_of(*arguments):
    return wfstlm.Corpus.from_sentences(topical(*arguments))


@pytest.fixture(scope="module")
def text():
    return text_of(80, 0)


@pytest.fixture(scope="module")
def valid():
    return text_of(12, 1)


@pytest.fixture(scope="module")
def direct(text):
    return train_lsa(text, **SMALL)


@pytest.fixture(scope="module", params=[*SMOOTHINGS, "window", "katz", "quantized", "unigram"])
def model(request, text, valid):
    if request.param in SMOOTHINGS:
        return train_lsa(text, smoothing=request.param, **SMALL)
    options = {
        "window": lambda: {"window": 9, "forgetting": [0.9, 1], "start": "centroid"},
        "katz": lambda: {
            "ngram": wfstlm.prune(wfstlm.train_ngram(text, order=4, smoothing="katz"), size=600)
        },
        "quantized": lambda: {"ngram": wfstlm.quantize(wfstlm.train_ngram(text), 8)},
        "unigram": lambda: {"order": 1},
    }
    return train_lsa(text, valid=valid, **options[request.param](), **SMALL)


def after(model, words):
    state = model.start()
    for word in model.vocabulary.encode(words):
        state = model.step(state, np.array([word]))[1]
    return state


def histories(model):
    rng = np.random.default_rng(0)
    yield from ([], ["THE", "a1", "OF", "a2", "</s>", "A", "a3", "THE"], ["b1", "UNHEARD"])
    yield from (list(rng.choice(model.vocabulary.words[2:], size)) for size in (1, 5, 40))


def test_documents_are_counted_and_cut_between_sentences(text):
    counts, cut = document_counts(text, 15)
    bounds = document_bounds(cut)
    assert set(document_bounds(text)) < set(bounds)
    assert {text.vocabulary[word] for word in cut.ids[bounds[1:] - 1]} == {"</s>"}
    assert 12 < np.diff(bounds).mean() < 18
    for row, ids in zip(counts.toarray(), np.split(cut.ids, bounds[1:-1]), strict=True):
        assert np.array_equal(row, np.bincount(ids[ids != 2], minlength=len(row)))
    assert np.array_equal(document_bounds(cut_documents(text, 10**30)), document_bounds(text))


@pytest.mark.parametrize("weighting", ["plain", "log"])
def test_the_space_is_the_svd_of_the_entropy_weighted_matrix(text, weighting):
    space = analyse(text, 4, 1000, weighting, 0)
    counts = space.counts.toarray()[:, 1:].astype(float)
    expected = np.zeros(counts.shape)
    for word, column in enumerate(counts.T):
        shares = column[column > 0] / column.sum()
        weight = 1 + sum(share * math.log(share) for share in shares) / math.log(len(counts))
        assert space.weights[word + 1] == pytest.approx(weight, abs=1e-6)
        plain, log = weight * column / counts.sum(axis=1), np.sqrt(weight) * np.log1p(column)
        expected[:, word] = plain if weighting == "plain" else log
    if weighting == "log":
        expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    assert weighted(space.counts, weighting)[0].toarray()[:, 1:] == pytest.approx(
        expected, abs=1e-5
    )
    left, values, _ = np.linalg.svd(expected.T)
    vectors = left[:, :4] * np.sqrt(values[:4])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    cosines = space.directions[1:] @ space.directions[1:].T
    assert cosines == pytest.approx(vectors @ vectors.T, abs=0.01)


def test_only_frequent_words_get_vectors(text):
    words = np.flatnonzero(analyse(text, 2, 3, "log", 0).row_of_word)
    assert [text.vocabulary[word] for word in words] == ["A", "OF", "THE"]


@pytest.mark.parametrize(("rate", "window"), [(1, None), (0.9, None), (1, 1), (1, 7), (0.8, 7)])
def test_the_pseudo_document_equals_its_closed_form(text, valid, rate, window):
    region = text_of(2, 2, "c")
    model = train_lsa(text, valid=valid, forgetting=rate, window=window, region=region, **SMALL)
    own, words = model._semantics, " ".join(topical(1, 3)).split()
    for length in (0, 3, 20):
        rows = [-1] * (window or 200) + [*own.row_of_word[model.vocabulary.encode(words[:length])]]
        kept = rows[-window:] if window else rows
        total = sum(rate**age * own.inputs[row].astype(float) for age, row in enumerate(kept[::-1]))
        found = pseudo_documents(model._memory, after(model, words[:length]))[0, 0]
        assert found == pytest.approx(total / np.sqrt(total @ total + 4), abs=1e-4)


def test_probabilities_are_the_ngrams_times_the_ratios_renormalised(model):
    """This also holds `word_vectors` and `_topic` to what the search expects."""
    vectors = model.word_vectors
    assert vectors.dtype == np.float32 and vectors.flags.c_contiguous
    assert model.ngram.vocabulary == model.vocabulary and model.has_capability(
        wfstlm.FollowsDocuments
    )
    for history in histories(model):
        state = after(model, history)
        topic = model.topic_vector(state)
        assert topic.dtype == np.float32 and vectors.shape == (len(model.vocabulary), len(topic))
        ratios = (
            np.maximum(vectors @ topic, 1e-6) if model.linear_topic else np.exp(vectors @ topic)
        )
        expected = distribution(model.ngram, history) * ratios
        found = distribution(model, history)
        assert found.sum() == pytest.approx(1, abs=1e-4)
        assert found == pytest.approx(expected / expected.sum(), rel=2e-4)
        assert model.probabilities(state)[0] == pytest.approx(found, abs=1e-5)


def mean_ratio(model, state, text):
    products = (model.word_vectors @ model.topic_vector(state))[text.ids]
    return (products if model.linear_topic else np.exp(products)).mean()


def test_ratios_average_one_over_the_text(model, text):
    for history in histories(model):
        assert mean_ratio(model, after(model, history), text) == pytest.approx(1, abs=1e-3)


def test_a_sample_of_the_words_centres_the_ratios_too(direct, text, monkeypatch):
    monkeypatch.setattr(lsa_model, "_PROBES", 24)
    model = LsaModel(direct.ngram, direct._semantics)
    assert len(model._probes[1]) < len(direct._semantics.outputs)
    state = after(model, ["a1", "a2", "a3", "a4"])
    assert model.topic_vector(state)[-1] < -0.2
    assert mean_ratio(model, state, text) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("smoothing", SMOOTHINGS[1:])
def test_clusters_are_distributions_that_average_to_the_unigram(text, smoothing):
    space = analyse(text, 4, 1000, "log", 0)
    groups = cluster(space, np.zeros(3), smoothing, 8, 0)
    given_cluster = space.unigram[:, None] * groups.ratios
    assert given_cluster.sum(axis=0) == pytest.approx(1, abs=1e-4)
    assert given_cluster @ groups.prior == pytest.approx(space.unigram, rel=1e-4)
    a1, a2, b1 = groups.ratios[space.row_of_word[text.vocabulary.encode(["a1", "a2", "b1"])]]
    assert (a1 * a2) @ groups.prior > 1.5 * (a1 * b1) @ groups.prior


def test_the_topic_lowers_perplexity(model, valid):
    ours, plain = (wfstlm.perplexity(m, valid).perplexity_known for m in (model, model.ngram))
    assert ours < 0.92 * plain


def test_fitting_forgets_sooner_where_topics_change(text, valid):
    def short_share(held_out):
        own = train_lsa(text, valid=held_out, forgetting=[0.9, 1], **SMALL)._semantics
        return own.sharpness[0] / sum(own.sharpness)

    assert short_share(replace(valid, breaks=valid.breaks[:0])) > 0.8 > 0.5 > short_share(valid)


def test_a_document_starts_at_zero_or_where_it_is_told(direct, text, valid):
    assert distribution(direct, []) == pytest.approx(distribution(direct.ngram, []), rel=1e-4)
    region = train_lsa(text, valid=valid, region=text_of(2, 2, "c"), **SMALL)
    c1, d1 = text.vocabulary.encode(["c1", "d1"])
    moved = distribution(region, ["THE"]) / distribution(region.ngram, ["THE"])
    assert moved[c1] > 2 and moved[d1] < 0.5
    centroid = train_lsa(text, valid=valid, start="centroid", **SMALL)._semantics
    inputs = centroid.inputs[centroid.row_of_word[text.ids]]
    documents = np.split(inputs, document_bounds(text)[1:-1])
    expected = np.mean([rows.mean(axis=0) for rows in documents], axis=0)
    assert centroid.inputs[-1] == pytest.approx(expected, abs=1e-5)


def test_draws_follow_the_distribution(model):
    history, draws = ["THE", "a1", "OF", "a2", "A"], 30_000
    expected = draws * distribution(model, history)
    states = after(model, history).repeat(draws, axis=0)
    words, reached = model.draw(states, np.random.default_rng(0))
    deviation = np.bincount(words, minlength=len(expected)) - expected
    assert (np.abs(deviation) < 4.5 * np.sqrt(expected) + 2).all()
    assert np.array_equal(reached[:50], model.step(states[:50], words[:50])[1])


def test_scoring_observing_and_stepping_agree(model):
    lines = [*topical(1, 4)[:-1], "THE UNHEARD"]
    state, expected = model.start(), []
    for line in lines:
        observed = model.observe(state, line.split())
        for word in model.vocabulary.encode([*line.split(), "</s>"]):
            logprob, state = model.step(state, np.array([word]))
            expected.append(logprob[0])
        assert observed.tobytes() == state.tobytes()
    corpus = wfstlm.Corpus.from_sentences([*lines, ""] * 40)
    assert model.score(corpus) == pytest.approx(expected * 40, abs=1e-4)


def test_steps_are_pure_share_normalisers_and_run_in_threads(model):
    states = np.concatenate([after(model, history) for history in histories(model)])
    before, rng = states.copy(), np.random.default_rng(0)
    rows = rng.integers(1, len(states), 700).astype(np.int32)
    words = rng.integers(2, len(model.vocabulary), 700).astype(np.int32)
    with ThreadPoolExecutor(3) as pool:
        steps = list(pool.map(lambda _: model.step(states[rows], words)[0], range(6)))
    for logprobs in steps:
        assert logprobs == pytest.approx(model.score_words(states, rows, words), abs=1e-4)
    model.advance(states, words[: len(states)])
    assert np.array_equal(states, before)
    assert (
        model.step(states[:0], words[:0])[0].shape == model.draw(states[:0], rng)[0].shape == (0,)
    )


def test_it_is_saved_pickled_and_mixed(model, valid, trigram, tmp_path):
    model.save(tmp_path / "model")
    loaded = wfstlm.load(tmp_path / "model")
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert np.array_equal(copy.score(valid), model.score(valid))
    mixture = wfstlm.mix([loaded, trigram], weights=[3, 1])
    mixture.save(tmp_path / "mixture")
    assert np.array_equal(wfstlm.load(tmp_path / "mixture").score(valid), mixture.score(valid))
    assert wfstlm.describe(tmp_path / "mixture", check=True)["sum_error"] < 1e-4


def test_the_seed_decides_the_model(text, valid):
    first, same, other = (
        train_lsa(text, smoothing="joint", seed=seed, **SMALL | {"jobs": jobs}).score(valid)
        for seed, jobs in ((1, 1), (1, 2), (2, 1))
    )
    assert np.array_equal(first, same) and not np.array_equal(first, other)


def test_samples_keep_to_a_topic_and_teach_an_ngram(direct, valid):
    drawn = wfstlm.sample(direct, tokens=8000, jobs=1)
    assert direct.score(drawn).mean() > direct.ngram.score(drawn).mean() + 0.1
    student = wfstlm.distill_ngram(direct, tokens=8000, order=2, jobs=1)
    assert wfstlm.perplexity(student, valid).perplexity_known < len(direct.vocabulary) / 4


def test_rescoring_sees_the_earlier_utterances(direct):
    lattices = [replace(random_lattice(i, ("a1", "a2", "a3")), id=f"talk-{i}") for i in range(2)]
    alone, following = (
        wfstlm.rescore_lattices(lattices, direct, context=context, jobs=1)
        for context in (False, None)
    )
    first, second = ([[*wfstlm.nbest(pair[i], 3)] for pair in (alone, following)] for i in (0, 1))
    assert first[0] == first[1] and second[0] != second[1]


def test_bad_states_and_words_never_reach_a_kernel(text, valid, direct):
    model, word = train_lsa(text, valid=valid, window=3, **SMALL), np.array([3])
    for column in (0, 1):
        states = model.start()
        states[0, column] = 10**9
        with pytest.raises(ValueError, match="another model"):
            model.step(states, word)
    with pytest.raises(ValueError, match="another model"):
        model.observe(direct.start(), ["THE"])
    with pytest.raises(ValueError, match="outside the vocabulary"):
        model.step(model.start(), word + len(model.vocabulary))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("row_of_word", lambda rows: rows * 2),
        ("row_of_word", lambda rows: -rows),
        ("row_of_word", lambda rows: np.append(rows, rows[:1])),
        ("inputs", lambda inputs: inputs[:-1]),
        ("outputs", lambda outputs: outputs[:, :-1]),
        ("outputs", lambda outputs: outputs * np.nan),
        ("unigram", lambda unigram: -unigram),
        ("smoothing", lambda _: "word"),
        ("window", lambda _: -1),
        ("forgetting", lambda rates: (*rates, 0.5)),
        ("sharpness", lambda _: ("a", "b")),
    ],
)
def test_a_damaged_file_is_refused(direct, tmp_path, name, change):
    model = LsaModel(direct.ngram, direct._semantics)
    model._semantics = replace(model._semantics, **{name: change(getattr(model._semantics, name))})
    model.save(tmp_path / "model")
    with pytest.raises(wfstlm.WfstlmError, match="damaged"):
        wfstlm.load(tmp_path / "model")


def test_the_command_trains_with_its_own_ngram_or_a_given_one(cli, tmp_path):
    (tmp_path / "text").write_text("\n".join(topical(60, 0)))
    (tmp_path / "valid").write_text("\n".join(topical(6, 1)))
    common = ("train", "lsa", "text", "--rank", 6, "--valid", "valid", "--json", "-o")
    own = json.loads(cli(*common, "own", "--order", 2))["valid_perplexity"]
    cli("train", "ngram", "text", "--order", 2, "-o", "lm.wlm")
    assert json.loads(cli(*common, "given", "--ngram", "lm.wlm"))["valid_perplexity"] == own
    assert json.loads(cli("ppl", "own", "valid", "--json"))["perplexity"] == pytest.approx(own)
    assert "holds lsa data" in cli(*common, "x", "--ngram", "own", fails=True)
    assert "its own order" in cli(*common, "x", "--ngram", "lm.wlm", "--order", 2, fails=True)
    (tmp_path / "words").write_text("THE a1 a2 b1 b2 UNSEEN")
    cli(*common, "few", "--vocab", "words", "--forgetting", "0.9,1", "--region", "valid")
    few = wfstlm.load(tmp_path / "few")
    assert (len(few.vocabulary), few.forgetting) == (9, (0.9, 1))


def test_text_without_breaks_needs_a_document_size(cli, tmp_path):
    (tmp_path / "text").write_text("\n".join(filter(None, topical(60, 0))))
    assert "--document-size N" in cli("train", "lsa", "text", "-o", "model", fails=True)
    cli("train", "lsa", "text", "-o", "model", "--document-size", 40)
    assert isinstance(wfstlm.load(tmp_path / "model"), LsaModel)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing": "none"}, "direct, word"),
        ({"weighting": "none"}, "log, plain"),
        ({"start": "none"}, "zero, centroid"),
        ({"rank": 0}, "1 or more"),
        ({"vectors": 1}, "2 or more"),
        ({"order": 0}, "order"),
        ({"window": 0}, "window must"),
        ({"document_size": 0}, "document size"),
        ({"forgetting": 1.5}, "at most 1"),
        ({"forgetting": float("nan")}, "at most 1"),
        ({"forgetting": []}, "1 to 8 rates"),
        ({"region": wfstlm.Corpus.from_sentences(["UNHEARD"])}, "no word of the region"),
        ({"valid": wfstlm.Corpus.from_sentences(["UNHEARD"])}, "held-out text has no word"),
        ({"text": wfstlm.Corpus.from_sentences(["a b", "", "b", "", "c"])}, "too short"),
        ({"text": wfstlm.Corpus.from_sentences(["a b " * 5, "", "b"])}, "give --valid"),
    ],
)
def test_bad_input_is_refused(text, options, message):
    with pytest.raises(wfstlm.WfstlmError, match=message):
        train_lsa(**{"text": text} | SMALL | options)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_identical_documents_leave_the_ngram_as_it_is(smoothing):
    text = wfstlm.Corpus.from_sentences(["a b c", "b a", ""] * 12)
    model = train_lsa(text, smoothing=smoothing, jobs=1)
    assert model.score(text) == pytest.approx(model.ngram.score(text), abs=0.01)


def test_real_text_gains_and_sums_to_one(data):
    books = wfstlm.read_corpus(data / "text/books-2m.txt.gz")
    stop = books.breaks[150]
    part = wfstlm.Corpus(books.vocabulary, books.ids[:stop], books.breaks[:150])
    valid = wfstlm.Corpus(books.vocabulary, books.ids[books.breaks[-4] :], books.breaks[:0])
    model = train_lsa(part, rank=50, jobs=1)
    seen = np.isin(renumber(valid, model.vocabulary).ids, part.ids)
    assert (model.score(valid) - model.ngram.score(valid))[seen].mean() > 0.03
    history = " ".join(valid.sentences()[:12]).split()
    state, words = after(model, history), np.arange(len(model.vocabulary), dtype=np.int32)
    logprobs = model.score_words(state, np.zeros_like(words), words)
    assert np.exp(logprobs.astype(float)).sum() == pytest.approx(1, abs=1e-4)
    assert mean_ratio(model, state, part) == pytest.approx(1, abs=0.05)
