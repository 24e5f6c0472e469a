"""The exchange algorithm against brute force, and the class n-gram that is made with it."""

import numpy as np
import pytest
from scipy.special import xlogy

import wfstlm
from toys import random_sentences
from wfstlm.models.recording import class_ngram
from wfstlm.models.recording.class_ngram import train_class_ngram, word_classes
from wfstlm_kernels.core.word_numbering import END


def likelihood(text, class_of):
    said = class_of[np.append(END, text.ids)]
    pairs = np.unique(np.column_stack([said[:-1], said[1:]]), axis=0, return_counts=True)[1]
    sizes = np.bincount(said[1:])
    return xlogy(pairs, pairs).sum() - 2 * xlogy(sizes, sizes).sum()


@pytest.mark.parametrize("seed", range(4))
def test_each_word_moves_to_the_class_with_the_highest_likelihood(seed, monkeypatch):
    monkeypatch.setattr(class_ngram, "_TABLE", 20)  # Counts fall on both sides of its end.
    text = wfstlm.Corpus.from_sentences(random_sentences(seed, 80, 14))
    class_of = word_classes(text, 4, 0)
    start = class_of.copy()
    for word in 3 + np.argsort(-np.bincount(text.ids)[3:], kind="stable"):
        trials = [np.where(np.arange(len(class_of)) == word, to, class_of) for to in range(3, 7)]
        class_of = max([class_of, *trials], key=lambda each: round(likelihood(text, each), 6))
    assert word_classes(text, 4, 1).tolist() == class_of.tolist() != start.tolist()


def test_it_is_a_distribution_and_favours_an_unseen_sentence_of_a_known_pattern():
    rng = np.random.default_rng(0)
    nouns = rng.integers(30, size=(400, 2))
    lines = [f"the n{a} v{rng.integers(30)} a n{b}" for a, b in nouns]
    text = wfstlm.Corpus.from_sentences(lines)
    model = train_class_ngram(text, 1)
    state = model.step(model.start(), model.vocabulary.encode(["the"]))[1]
    assert model.probabilities(state).sum() == pytest.approx(1, abs=1e-4)
    unseen = wfstlm.Corpus.from_sentences([f"the n{n} v{n} a n{n}" for n in range(30)])
    assert model.score(unseen).sum() > wfstlm.train_ngram(text, order=5).score(unseen).sum() + 10
