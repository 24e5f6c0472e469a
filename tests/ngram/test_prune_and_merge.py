import math

import numpy as np
import pytest

import wfstlm
from toys import SlowArpa, distribution, random_sentences


def trained(seed, order, words=40):
    corpus = wfstlm.Corpus.from_sentences(random_sentences(seed, words=words))
    return wfstlm.train_ngram(corpus, order=order)


def slow(model, tmp_path):
    model.save(tmp_path / "lm.arpa")
    return SlowArpa((tmp_path / "lm.arpa").read_text())


def assert_normalised(model):
    for sentence in random_sentences(9, 40, words=60):
        assert distribution(model, sentence.split()[1:]).sum() == pytest.approx(1, abs=1e-4)


def test_pruning_drops_exactly_the_ngrams_of_least_relative_entropy(tmp_path):
    model, threshold = trained(0, 2), 1e-4
    arpa, words = slow(model, tmp_path), [w for w in model.vocabulary if w != "<s>"]
    unigram, expected = np.array([10 ** arpa.log10((word,)) for word in words]), set()
    for history, word in (gram for gram in arpa.entries if len(gram) == 2):
        p = np.array([10 ** arpa.log10((history, other)) for other in words])
        listed = np.array([(history, other) in arpa.entries and other != word for other in words])
        q = np.where(listed, p, unigram * (1 - p[listed].sum()) / (1 - unigram[listed].sum()))
        weight = 10 ** arpa.log10(("</s>" if history == "<s>" else history,))
        if math.expm1(weight * (p * np.log(p / q)).sum()) >= threshold:
            expected.add((history, word))
    kept = slow(wfstlm.prune(model, threshold=threshold), tmp_path).entries
    assert 10 < len(expected) < model.counts[1] - 10
    assert {gram for gram in kept if len(gram) == 2} == expected


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1, 2])
def test_pruning_to_a_size_hits_it_and_stays_normalised(share):
    model = trained(1, 4)
    size = model.counts[0] + int(share * sum(model.counts[1:]))
    pruned = wfstlm.prune(model, size=size)
    assert sum(pruned.counts) == min(size, sum(model.counts))
    assert_normalised(pruned)


def test_a_merged_model_lists_the_exact_mixture(tmp_path):
    vocabulary = wfstlm.Vocabulary(f"w{n}" for n in range(40))
    models = [
        wfstlm.train_ngram(
            wfstlm.Corpus.from_sentences(random_sentences(n)), order=n, vocabulary=vocabulary
        )
        for n in (2, 4, 3)
    ]
    merged, parts = wfstlm.mix(models, weights=[2, 5, 3]), [slow(m, tmp_path) for m in models]
    entries = slow(merged, tmp_path).entries
    assert set(entries) == {gram for part in parts for gram in part.entries}
    for gram in set(entries) - {("<s>",)}:
        probs = [10 ** part.log10(gram[-part.order :]) for part in parts]
        assert 10 ** entries[gram][0] == pytest.approx(np.dot([0.2, 0.5, 0.3], probs), rel=1e-4)
    assert_normalised(merged)


def test_merging_different_vocabularies_stays_normalised():
    open_model = wfstlm.train_ngram(
        wfstlm.Corpus.from_sentences(random_sentences(4)),
        vocabulary=wfstlm.Vocabulary(["w0", "w2", "x"]),
    )
    merged = wfstlm.mix([trained(2, 1, 20), trained(3, 4, 60), open_model], weights=[1, 1, 1])
    assert "x" in merged.vocabulary and merged.order == 4
    assert_normalised(merged)
