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

_CONCENTRATION = 30.0  # of a word on the clusters nearest to it
_PRIOR_COUNT = 5.0  # occurrences of each word that are spread over all document clusters


@dataclass(frozen=True, eq=False)
class Clusters:
    centroids: FloatArray  # clusters x rank
    prior: FloatArray
    ratios: FloatArray  # rows x clusters: P(w | c) / P(w)


def cluster(space: Space, slopes: DoubleArray, smoothing: str, count: int, seed: int) -> Clusters:
    """At most `count` clusters, for any smoothing but "direct"."""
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
    """Those of k-means, at unit length. Unweighted, rare words would take nearly all of them."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    means = KMeans(
        min(count, len(points)), init="random", n_init=1, max_iter=20, random_state=seed % 2**32
    )
    with warnings.catch_warnings(), threadpool_limits(1, "openmp"):  # Threads add in any order.
        warnings.simplefilter("ignore", ConvergenceWarning)  # Equal centres do no harm.
        return unit_rows(means.fit(points, sample_weight=weights).cluster_centers_)
