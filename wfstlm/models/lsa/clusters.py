"""Smoothing by clusters of words, of documents, or of both.

Each kind is P(w | d) = sum over clusters c of P(w | c) P(c | d), as in Bellegarda (2000, eq. 9).
They differ in P(c | w), from which P(c) and P(w | c) follow by Bayes' rule.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from wfstlm.models.lsa.model import cluster_posteriors
from wfstlm.models.lsa.space import Space, unit_rows
from wfstlm_kernels.core.jit import DoubleArray, FloatArray

_CONCENTRATION = 30.0  # A word's cosines are multiplied by this before the softmax over clusters.
_PRIOR_COUNT = 5.0  # This many occurrences of each word are spread over all document clusters.


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters' centroids in the semantic space, their prior P(c), and their word ratios."""

    centroids: FloatArray  # clusters x rank
    prior: FloatArray
    ratios: FloatArray  # rows x clusters: P(w | c) / P(w)


def cluster(space: Space, slopes: DoubleArray, smoothing: str, count: int, seed: int) -> Clusters:
    """Find at most `count` clusters for a `smoothing` of "word", "document" or "joint"."""
    unigram = space.unigram[1:]
    if smoothing != "document":
        centres = _centres(space.directions[1:], unigram, count, seed)
        logits = _CONCENTRATION * space.directions[1:] @ centres.T
        member = cluster_posteriors(logits, np.ones(len(centres), np.float32))
        words = member.T * unigram
        words /= words.sum(axis=1, keepdims=True)
        centroids = words @ space.outputs(slopes)[1:]
    if smoothing != "word":
        documents = unit_rows(space.counts @ space.inputs)
        centroids = _centres(documents, None, count, seed)
        nearest = np.eye(len(centroids), dtype=np.float32)[(documents @ centroids.T).argmax(axis=1)]
        counts = (space.counts.T @ nearest)[1:] + 1e-6
        counts += _PRIOR_COUNT * counts.sum(axis=0) / counts.sum()
        counts /= counts.sum(axis=1, keepdims=True)
        member = counts if smoothing == "document" else member @ (words @ counts)
    prior = unigram @ member / unigram.sum()
    ratios = np.vstack([np.ones_like(prior), member / prior])
    return Clusters(centroids, prior, np.ascontiguousarray(ratios))


def _centres(points: FloatArray, weights: FloatArray | None, count: int, seed: int) -> FloatArray:
    """Return the centres of k-means, at unit length.

    Words need `weights`, or the rare ones would take nearly all the centres.
    """
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    means = KMeans(
        min(count, len(points)), init="random", n_init=1, max_iter=20, random_state=seed % 2**32
    )
    # One thread keeps the order of the sums, and so the result, the same in every run.
    with warnings.catch_warnings(), threadpool_limits(1, "openmp"):
        warnings.simplefilter("ignore", ConvergenceWarning)  # Equal centres do no harm.
        return unit_rows(means.fit(points, sample_weight=weights).cluster_centers_)
