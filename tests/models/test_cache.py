"""Caches against their formula. `test_memoizer.py` checks them against the protocol."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from toys import random_lattice
from wfstlm import Corpus
from wfstlm.models.cache.model import CacheModel


def bursty(seed, documents):
    """Each document has a few words of its own."""
    rng, lines = np.random.default_rng(seed), []
    for _ in range(documents):
        words = ["the", "of", *(f"w{n}" for n in rng.integers(100, size=6))]
        lines += [*(" ".join(rng.choice(words, 7)) for _ in range(8)), ""]
    return lines


@pytest.fixture(scope="module")
def texts():
    return [Corpus.from_sentences(bursty(seed, size)) for seed, size in enumerate([150, 15, 15])]


@pytest.fixture(scope="module")
def base(texts):
    return wfstlm.train_ngram(texts[0], order=2)


@pytest.mark.parametrize(("order", "window"), [(1, 1), (2, 5), (3, 40), (3, 200)])
def test_it_equals_the_formula(texts, base, order, window):
    model = wfstlm.train_cache(texts[0], base=base, order=order, window=window)
    caches, text = model._caches, Corpus.from_sentences(bursty(9, 1) * 2)
    ids = model.vocabulary.encode(text.vocabulary)[text.ids[: len(text) // 2]].tolist()
    expected = []
    for now, (word, logprob) in enumerate(zip(ids, base.score(text), strict=False)):
        history, top, bottom = ids[:now][-window:], np.exp(logprob), 1.0
        for k in range(order):
            held = [
                (old, caches.weights[k, (len(history) - 1 - at).bit_length(), caches.group[old]])
                for at, old in enumerate(history)
                if at >= k and history[at - k : at] == history[len(history) - k :]
            ]
            if total := sum(weight for _, weight in held):
                say = total ** caches.powers[k]
                top += say * sum(weight for old, weight in held if old == word) / total
                bottom += say
        expected.append(np.log(top / bottom))
    assert model.score(text) == pytest.approx(expected * 2, abs=1e-5)


@pytest.mark.parametrize("tuned", [False, True])
def test_both_ways_gain_on_bursty_text(texts, base, tuned):
    text, valid, test = texts
    options = {"valid": valid if tuned else None}
    mixed = wfstlm.mix([base, wfstlm.train_cache(text, **options)], tune=valid)
    for model in (mixed, wfstlm.train_cache(text, base=base, **options)):
        assert model.has_capability(wfstlm.FollowsDocuments)
        assert (
            wfstlm.perplexity(model, test).perplexity
            < 0.6 * wfstlm.perplexity(base, test).perplexity
        )


@pytest.mark.parametrize("alone", [False, True])
def test_the_gradient_is_that_of_the_likelihood(texts, base, alone, monkeypatch):
    slopes = []

    def probed(likelihood, prior, reach):
        for direction in np.random.default_rng(0).normal(size=(4, len(prior))):
            high, low = (likelihood(prior + step * direction)[0] for step in (0.01, -0.01))
            slopes.append([(high - low) / 0.02, likelihood(prior)[1] @ direction])
        return prior

    monkeypatch.setattr("wfstlm.models.cache.weights.most_likely", probed)
    wfstlm.train_cache(texts[0], base=None if alone else base, valid=texts[1])
    numeric, analytic = np.transpose(slopes)
    assert analytic == pytest.approx(numeric, rel=2e-3, abs=0.02)


def test_rescoring_remembers_a_document_and_no_other(texts, base):
    model = wfstlm.train_cache(texts[0], base=base, valid=texts[1])
    lattice = random_lattice(0, words=("w1", "w2"))
    lattices = [replace(lattice, id=name) for name in ("a-1", "a-2", "b-1")]
    scores = [wfstlm.best_path(new).score for new in wfstlm.rescore_lattices(lattices, model)]
    assert scores[1] > scores[0] + 0.1 and scores[2] == pytest.approx(scores[0])


def test_a_text_of_one_word_is_enough():
    text = Corpus.from_sentences(["a"])
    assert np.isfinite(wfstlm.train_cache(text).score(text)).all()


@pytest.mark.parametrize(
    "change",
    [
        {"window": 4},
        {"group": np.zeros(3, np.uint8)},
        {"powers": np.full(3, np.nan)},
        {"weights": np.ones((3, 11, 1))},
        {"weights": np.zeros((3, 11, 10))},
    ],
)
def test_damaged_weights_are_refused(texts, base, change, tmp_path):
    model = wfstlm.train_cache(texts[0], base=base, valid=texts[1])
    CacheModel(base, replace(model._caches, **change)).save(tmp_path / "model")
    with pytest.raises(wfstlm.WfstlmError, match="damaged"):
        wfstlm.load(tmp_path / "model")


def test_the_command(cli):
    Path("text").write_text("\n".join(bursty(0, 60)))
    Path("valid").write_text("\n".join(bursty(1, 10)))
    common = ["text", "--valid", "valid", "--json"]
    plain = json.loads(cli("train", "ngram", *common, "-o", "lm.wlm"))
    cached = json.loads(cli("train", "cache", *common, "--base", "lm.wlm", "-o", "model"))
    assert cached["valid_perplexity"] < 0.7 * plain["valid_perplexity"]
    for options, message in [
        (["--order", 4], "from 1 to 3"),
        (["--window", 0], "the window must be"),
        (["--base", "lm.wlm", "--vocab", "text"], "give no vocabulary"),
        (["--base", "missing"], "missing"),
    ]:
        assert message in cli("train", "cache", *common, *options, "-o", "x", fails=True)
    assert "only an n-gram" in cli("train", "cache", "text", "-o", "x.arpa", fails=True)
