from collections import Counter

import numpy as np
import pytest

import wfstlm
from toys import count_ngrams, distribution, followers, random_sentences


def slow_kneser_ney(sentences, order, vocabulary):
    raw = count_ngrams(sentences, order)
    preceded = Counter(gram[1:] for gram in raw)
    counts = {g: c if len(g) == order or g[0] == "<s>" else preceded[g] for g, c in raw.items()}
    table, discounts = followers(counts), {}
    for length in range(1, order + 1):
        n = Counter(count for gram, count in counts.items() if len(gram) == length)
        y = n[1] and n[2] and n[3] and n[1] / (n[1] + 2 * n[2])
        found = [k - (k + 1) * y * n[k + 1] / n[k] if y else 0 for k in (1, 2, 3)]
        discounts[length] = [0, *(found if min(found) > 0 else (0.5, 1, 1.5))]

    def prob(history, word):
        lower = prob(history[1:], word) if history else 1 / (len(vocabulary) - 1)
        if not (seen := table.get(history)):
            return lower
        discount, count = discounts[len(history) + 1], seen.get(word, 0)
        freed = sum(discount[min(each, 3)] for each in seen.values())
        return (count - discount[min(count, 3)] + freed * lower) / sum(seen.values())

    return prob


def assert_matches(model, prob, seed):
    for sentence in random_sentences(seed, 25):
        words = [word for word in sentence.split()[:-1] if word in model.vocabulary]
        history = ("<s>", *words)[max(len(words) + 2 - model.order, 0) :]
        found = distribution(model, words)
        expected = [0 if word == "<s>" else prob(history, word) for word in model.vocabulary]
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-9)
        assert found.sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("order", [1, 2, 3, 5, 9])
def test_kneser_ney_equals_the_textbook_formula(order):
    sentences = random_sentences(order)
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(sentences), order=order)
    assert_matches(model, slow_kneser_ney(sentences, order, model.vocabulary), seed=order)
    assert sum(model.counts) == len(count_ngrams(sentences, order)) + 2


def test_a_tiny_text_falls_back_and_says_so(caplog):
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["a"]), order=5)
    assert "discounts" in caplog.text
    assert distribution(model, ["a"]).sum() == pytest.approx(1)


def test_a_fixed_vocabulary_maps_other_words_to_unk():
    corpus = wfstlm.Corpus.from_sentences(["a x", "a y", "a z b"])
    model = wfstlm.train_ngram(corpus, vocabulary=wfstlm.Vocabulary(["a", "b", "unseen"]))
    assert model.vocabulary.words[3:] == ("a", "b", "unseen")
    after = distribution(model, ["a"])
    assert np.argmax(after) == 0 and after[-1] > 0


@pytest.mark.parametrize(("order", "expected"), [(3, 148.28), (5, 141.19)])
def test_penn_treebank_perplexity_is_kenlm_s(data, order, expected):
    model = wfstlm.train_ngram(data / "ptb/ptb.train.txt", order=order)
    result = wfstlm.perplexity(model, data / "ptb/ptb.test.txt")
    assert (result.tokens, result.oov) == (82430, 0)
    assert result.perplexity == pytest.approx(expected, abs=0.01)
