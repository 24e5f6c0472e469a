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


@pytest.mark.parametrize("order", [1, 2, 4])
def test_witten_bell_with_fractional_weights_equals_the_textbook_formula(order):
    sentences = random_sentences(order)
    weights = [round(w, 2) * (w > 0.3) for w in np.random.default_rng(0).random(len(sentences)) * 2]
    corpus = wfstlm.Corpus.from_sentences(sentences)
    model = wfstlm.train_ngram(
        corpus, order=order, smoothing="witten-bell", sentence_weights=weights
    )
    table = followers(+count_ngrams(sentences, order, weights))

    def prob(history, word):
        lower = prob(history[1:], word) if history else 1 / (len(model.vocabulary) - 1)
        seen = table.get(history)
        return (
            (seen.get(word, 0) + len(seen) * lower) / (sum(seen.values()) + len(seen))
            if seen
            else lower
        )

    assert_matches(model, prob, seed=order)
    with pytest.raises(wfstlm.WfstlmError, match="need the smoothing witten-bell"):
        wfstlm.train_ngram(corpus, sentence_weights=weights)
    with pytest.raises(wfstlm.WfstlmError, match="number 299, the sentences 300"):
        wfstlm.train_ngram(corpus, smoothing="witten-bell", sentence_weights=weights[1:])


def test_katz_discounts_by_good_turing_and_backs_off():
    sentences = random_sentences(0, count=20_000, words=3000)
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(sentences), order=2, smoothing="katz")
    bigrams = {gram: c for gram, c in count_ngrams(sentences, 2).items() if len(gram) == 2}
    n, table = Counter(bigrams.values()), followers(bigrams)
    common = 8 * n[8] / n[1]
    unigram = dict(zip(model.vocabulary, distribution(model, ["<unk>"]), strict=True))
    for history in ("w0", "w7", "w50"):
        seen, discounted = table[(history,)], {}
        for word, c in seen.items():
            ratio = ((c + 1) * n[c + 1] / (c * n[c]) - common) / (1 - common) if c <= 7 else 1
            discounted[word] = ratio * c / sum(seen.values())
        weight = (1 - sum(discounted.values())) / (1 - sum(unigram[word] for word in seen))
        expected = [discounted.get(word, weight * unigram[word]) for word in model.vocabulary]
        assert distribution(model, [history]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("smoothing", ["kneser-ney", "katz", "witten-bell"])
@pytest.mark.parametrize("cutoffs", [(0,), (0, 0, 1), (0, 1, 2, 3), (4,), (0, 10**6)])
def test_cut_offs_drop_rare_ngrams_and_keep_the_sum(smoothing, cutoffs):
    sentences = random_sentences(3)
    corpus = wfstlm.Corpus.from_sentences(sentences)
    model = wfstlm.train_ngram(corpus, order=4, smoothing=smoothing, cutoffs=cutoffs)
    words = count_ngrams(sentences, 1)
    mapped = [
        " ".join(w if words[w,] > cutoffs[0] else "<unk>" for w in s.split()) for s in sentences
    ]
    limits = [*cutoffs, *cutoffs[-1:] * 4]
    kept = Counter(len(g) for g, c in count_ngrams(mapped, 4).items() if c > limits[len(g) - 1])
    assert model.counts[1:] == (kept[2], kept[3], kept[4])
    for sentence in sentences[:30]:
        assert distribution(model, sentence.split()[:-1]).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("memory", [None, "64K"])
def test_a_limited_vocabulary_has_the_most_frequent_words(memory):
    corpus = wfstlm.Corpus.from_sentences(["b c d d", "a d c e"])
    model = wfstlm.train_ngram(corpus, vocabulary=3, memory=memory)
    expected = wfstlm.train_ngram(corpus, vocabulary=wfstlm.Vocabulary("acd"))
    assert model.vocabulary == expected.vocabulary
    assert np.array_equal(model.score(corpus), expected.score(corpus))


@pytest.mark.parametrize("smoothing", ["kneser-ney", "katz", "witten-bell"])
def test_a_tiny_text_falls_back_and_says_so(caplog, smoothing):
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["a"]), order=5, smoothing=smoothing)
    assert ("discounts" in caplog.text) == (smoothing != "witten-bell")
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
