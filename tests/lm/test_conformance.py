"""What every model must do."""

import numpy as np
import pytest

import wfstlm
from toys import distribution, random_sentences, toy_sentences


@pytest.fixture(params=["ngram", "pruned", "unigram", "quantized", "rnn", "mixture"])
def model(request, corpus, trigram):
    if request.param in ("rnn", "mixture"):
        rnn = request.getfixturevalue("rnn")
        other = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(random_sentences(0, words=5)))
        return (
            rnn if request.param == "rnn" else wfstlm.mix([rnn, other, trigram], weights=[3, 1, 2])
        )
    if request.param == "quantized":
        return wfstlm.quantize(wfstlm.train_ngram(corpus, order=4), 16)
    if request.param == "unigram":
        return wfstlm.train_ngram(corpus, order=1)
    return trigram if request.param == "ngram" else wfstlm.prune(trigram, size=80)


@pytest.mark.parametrize("history", ["", "THE", "A CAT BY THE", "DOG UNHEARD"])
def test_draws_follow_a_distribution_that_sums_to_one(model, history):
    expected = distribution(model, history.split())
    assert expected.sum() == pytest.approx(1, abs=1e-4)
    state, draws = model.start(), 40_000
    for word in model.vocabulary.encode(history.split()):
        _, state = model.step(state, np.array([word]))
    assert model.probabilities(state)[0] == pytest.approx(expected, abs=1e-5)
    states = state.repeat(draws, axis=0)
    words, after = model.draw(states, np.random.default_rng(0))
    deviation = np.bincount(words, minlength=len(expected)) - draws * expected
    assert (np.abs(deviation) < 4.5 * np.sqrt(draws * expected) + 1).all()
    stepped = model.step(states[:50], words[:50])[1]
    assert model.step(after[:50], words[:50])[0] == pytest.approx(
        model.step(stepped, words[:50])[0], abs=1e-4
    )


@pytest.mark.parametrize("documents", [1, 20])
def test_scoring_a_text_equals_stepping_through_it(model, documents):
    lines = [*toy_sentences(3, seed=5), "THE UNHEARD w1"]
    corpus = wfstlm.Corpus.from_sentences([*lines, ""] * documents)
    state, expected = model.start(), []
    for line in lines:
        observed = model.observe(state, line.split())
        for word in model.vocabulary.encode([*line.split(), "</s>"]):
            logprob, state = model.step(state, np.array([word]))
            expected.append(logprob[0])
        assert observed.tobytes() == state.tobytes()
    assert model.score(corpus) == pytest.approx(expected * documents, abs=1e-4)


def test_a_saved_model_scores_the_same(model, held_out, tmp_path):
    model.save(tmp_path / "model")
    assert np.array_equal(wfstlm.load(tmp_path / "model").score(held_out), model.score(held_out))


def test_bad_ids_never_reach_a_kernel(model):
    with pytest.raises(ValueError, match="outside the vocabulary"):
        model.step(model.start(), np.array([len(model.vocabulary)]))


def test_perplexity_counts_ends_and_unknown_words(trigram):
    corpus = wfstlm.Corpus.from_sentences(["THE UNHEARD CAT"])
    result, logprobs = wfstlm.perplexity(trigram, corpus), trigram.score(corpus)
    assert (result.tokens, result.oov) == (4, 1)
    assert result.perplexity == pytest.approx(np.exp(-logprobs.mean()), rel=1e-5)
    assert result.perplexity_known == pytest.approx(np.exp(-logprobs[[0, 2, 3]].mean()), rel=1e-5)


def test_em_finds_the_weights_that_made_a_text():
    texts = [wfstlm.Corpus.from_sentences(random_sentences(0, words=size)) for size in (3, 40)]
    models = [
        wfstlm.train_ngram(text, order=order) for text, order in zip(texts, (1, 4), strict=True)
    ]
    drawn = wfstlm.sample(wfstlm.mix(models, weights=[0.3, 0.7], static=False), tokens=60_000)
    assert wfstlm.mix_weights(models, drawn) == pytest.approx([0.3, 0.7], abs=0.04)


def test_the_sum_check_agrees(model, tmp_path):
    model.save(tmp_path / "model")
    assert wfstlm.describe(tmp_path / "model", check=True)["sum_error"] < 1e-4
