"""Estimating topics from documents. Topics are a words x topics array of probabilities."""

from typing import TYPE_CHECKING

import numpy as np

from wfstlm.io.container import Container
from wfstlm.models.interpolated.model import Range
from wfstlm.models.retrieval.collection import Collection
from wfstlm.runtime.progress import tracked
from wfstlm_kernels.core.jit import Array, FloatArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.models.plsa import expect_topics

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TOPICS = Range(1, 1024)
ITERATIONS = Range(1, 10_000)
SEED = Range(0, 2**32 - 1)

_FLOOR = 1e-9  # This is added to expected counts, so that products never become subnormal.
_SMOOTHING = 0.1  # The unigram has this weight in every topic.


def _normalised(counts: Array, axis: int) -> FloatArray:
    counts = counts + np.float32(_FLOOR)
    return (counts / counts.sum(axis, np.float64, keepdims=True)).astype(np.float32)


def plsa(
    counts: "csr_array", topics: int, iterations: int, seed: int
) -> tuple[FloatArray, FloatArray]:
    """Train PLSA by EM from a random start, on documents x words of `counts`.

    Returns the topics, and P(topic | document) as documents x topics.
    """
    rng = np.random.default_rng(seed)
    shares = _normalised(rng.exponential(size=(counts.shape[0], topics)), 1)
    words = _normalised(counts.T @ shares, 0)
    pairs = counts.indptr.astype(np.int64), counts.indices.astype(np.int32), counts.data
    for _ in tracked(range(iterations), "iterations", iterations):
        by_word, by_document = np.zeros_like(words), np.zeros_like(shares)
        expect_topics(*pairs, words, shares, by_word, by_document)
        words, shares = _normalised(by_word, 0), _normalised(by_document, 1)
    return words, shares


def lda(counts: "csr_array", topics: int, iterations: int, prior: float, seed: int) -> FloatArray:
    """Train LDA by scikit-learn's variational Bayes, and return the topics' posterior mean."""
    from sklearn.decomposition import LatentDirichletAllocation
    from threadpoolctl import threadpool_limits

    estimator = LatentDirichletAllocation(
        topics,
        doc_topic_prior=prior,
        topic_word_prior=0.01,
        max_iter=iterations,
        max_doc_update_iter=20,
        random_state=seed,
    )
    with threadpool_limits(1, "blas"):  # Its products are too small to gain from threads.
        return _normalised(np.ascontiguousarray(estimator.fit(counts).components_.T), 0)


def smoothed(topics: FloatArray, collection: Collection) -> FloatArray:
    """Smooth the topics with the unigram, and give `</s>` its frequency in the text."""
    unigram, result = collection.unigram, topics.astype(np.float64)
    result[[START, END]] = 0
    result *= (1 - _SMOOTHING) * (1 - unigram[END]) / result.sum(axis=0)
    result += _SMOOTHING * unigram[:, None]
    result[END] = unigram[END]
    return result.astype(np.float32)


def stored_topic_words(stored: Container, words: int) -> FloatArray:
    """Read the topics from a model's file, and check that each is a distribution."""
    topics = stored.array("topics", np.float32, 2)
    stored.check(
        len(topics) == words
        and topics.shape[1] <= TOPICS.high
        and (topics > 0).all()
        and (abs(topics.sum(0, np.float64) - 1) < 1e-3).all(),
        "bad topics",
    )
    return topics
