"""The entropy-weighted word-document matrix and its truncated SVD (Bellegarda, 2000)."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wfstlm.models.retrieval.documents import document_counts
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

WEIGHTINGS = ("log", "plain")
TRAITS = 3
_LEAST_COUNT = 5
_POWER_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Space:
    """The semantic space. Its arrays are by row, and row 0 has the zero vector.

    Each frequent word has a row, and all other words share row 0.
    """

    row_of_word: IntArray
    counts: "csr_array"  # documents x rows
    unigram: FloatArray
    weights: DoubleArray  # 1 less the normalised entropy
    directions: FloatArray  # the rows of U S^(1/2) at unit length, until they are refined
    inputs: FloatArray  # what each row adds to a pseudo-document

    def scales(self, slopes: DoubleArray) -> FloatArray:
        """Return how strongly the topic affects each row, as a log-linear function of `_traits`."""
        return np.exp(np.minimum(self._traits @ slopes, 1.0)).astype(np.float32)

    def outputs(self, slopes: DoubleArray) -> FloatArray:
        """Return the vectors with which a pseudo-document is compared: the scaled directions."""
        return self.scales(slopes)[:, None] * self.directions

    def centroid(self, corpus: Corpus) -> FloatArray:
        """Return the mean, over a text's documents, of the mean input of their tokens."""
        lengths = np.diff(document_bounds(corpus))
        shares = (1 / lengths / len(lengths)).repeat(lengths)
        by_row = np.bincount(self.row_of_word[corpus.ids], shares, len(self.inputs))
        return (by_row @ self.inputs).astype(np.float32)

    @cached_property
    def _traits(self) -> DoubleArray:
        """Standardised features by row: the entropy weight, its logarithm, and log P(w)."""
        traits = np.column_stack([self.weights, np.log(self.weights + 1e-3), np.log(self.unigram)])
        return (traits - traits[1:].mean(axis=0)) / (traits[1:].std(axis=0) + 1e-3)


def unit_rows(vectors: Array) -> FloatArray:
    """Scale each row to unit length. A row of nearly zero length stays short."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.ascontiguousarray(vectors / np.maximum(lengths, 1e-6), np.float32)


def weighted(counts: "csr_array", weighting: str) -> tuple["csr_array", DoubleArray]:
    """Return the documents x words matrix to decompose, and each word's 1 - normalised entropy.

    The weighting "plain" is that of the paper's equations 3 and 4.
    """
    from sklearn.preprocessing import normalize

    shares = counts.data / counts.sum(axis=0, dtype=np.float64)[counts.indices]
    entropy = np.bincount(counts.indices, -shares * np.log(shares), counts.shape[1])
    weights = np.maximum(1 - entropy / np.log(counts.shape[0]), 0)
    if weighting == "plain":
        matrix = normalize(counts, "l1")
        matrix.data *= weights[matrix.indices]
        return matrix, weights
    matrix = counts.log1p()
    matrix.data *= np.sqrt(weights)[matrix.indices]
    return normalize(matrix), weights


def _inputs(directions: FloatArray, weights: DoubleArray, unigram: FloatArray) -> FloatArray:
    """Weight the directions, and give them mean 0 and mean square 1 over the text."""
    inputs = np.sqrt(weights)[:, None] * directions
    inputs[1:] -= np.average(inputs[1:], axis=0, weights=unigram[1:])
    size = np.sqrt(unigram @ np.square(inputs).sum(axis=1))
    return (inputs / max(size, 1e-6)).astype(np.float32)


def analyse(corpus: Corpus, rank: int, vectors: int, weighting: str, seed: int) -> Space:
    """Build the space of the `vectors` most frequent words, at `rank` or what the text allows."""
    from scipy.sparse import csr_array, hstack
    from sklearn.utils.extmath import randomized_svd

    counts = document_counts(corpus)[0]
    totals = counts.sum(axis=0, dtype=np.float64)
    words = np.sort(np.argsort(-totals, kind="stable")[:vectors])
    words = words[totals[words] >= _LEAST_COUNT]
    require(
        len(words) >= 2,
        f"the text is too short for LSA: two words must occur {_LEAST_COUNT} times in the part "
        "that is not held back",
    )
    row_of_word = np.zeros(len(totals), np.int32)
    row_of_word[words] = np.arange(1, len(words) + 1)
    unigram = np.append(len(corpus) - totals[words].sum(), totals[words]) / len(corpus)
    counts = hstack([csr_array((counts.shape[0], 1), dtype=np.float32), counts[:, words]], "csr")
    matrix, weights = weighted(counts, weighting)
    rank = min(rank, counts.shape[0], len(words))
    _, values, basis = randomized_svd(
        matrix, rank, n_iter=_POWER_ITERATIONS, random_state=seed % 2**32
    )
    directions = unit_rows(basis.T * np.sqrt(values / max(values[0], 1e-30)))
    directions[0] = 0
    shares = unigram.astype(np.float32)
    inputs = _inputs(directions, weights, shares)
    return Space(row_of_word, counts, shares, weights, directions, inputs)
