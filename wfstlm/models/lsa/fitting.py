"""Fitting LSA's sharpness and forgetting rates on held-out text, by noise-contrastive estimation.

The likelihood would cost a normaliser for each token and each trial. Instead, each true word is
ranked against words that the n-gram draws at its position. Under the integrated model, a candidate
is the true word with a probability in proportion to its ratio, and that likelihood is maximised.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from wfstlm.models.lsa.clusters import Clusters
from wfstlm.models.lsa.history import memory_of, pseudo_documents
from wfstlm.models.lsa.model import cluster_posteriors
from wfstlm.models.lsa.space import TRAITS, Space
from wfstlm.models.retrieval.documents import document_starts
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import BoolArray, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.lsa import pair_products, read_text

_SHORT_RATES = (0.9, 0.95, 0.975)
_LONG_RATES = (0.99, 0.997, 1.0)
_POSITIONS = 20_000
_DRAWN = 32
_SHARPEST = 50.0
_RIDGE = 0.05  # This L2 penalty is on the summed log-likelihood, so it matters for short texts.


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted parameters of an LSA model."""

    forgetting: tuple[float, ...]
    sharpness: DoubleArray  # by rate
    slopes: DoubleArray  # for `Space.scales`
    cluster_weight: float = 1.0  # of the clusters in P(w | d); the unigram has the rest


def candidate_rows(
    row_of_word: IntArray,
    ngram: NgramModel,
    states: IntArray,
    words: IntArray,
    drawn: int,
    rng: np.random.Generator,
) -> IntArray:
    """Return, for each state, the row of its true word and those of `drawn` words from `ngram`."""
    others = ngram.draw(states.repeat(drawn), rng)[0].reshape(-1, drawn)
    return row_of_word[np.column_stack([words, others])]


class ContrastiveFitter:
    """Positions of a held-out text, each with candidate words, of which the first is true."""

    def __init__(
        self,
        space: Space,
        ngram: NgramModel,
        text: Corpus,
        known: BoolArray,
        forgetting: tuple[float, ...] | None,
        window: int,
        seed: int,
    ) -> None:
        """Sample from the `known` tokens. Without `forgetting`, pairs of rates are tried."""
        require(
            (text.ids[known] != END).any(), "the held-out text has no word of the training text"
        )
        rng, wanted = np.random.default_rng(seed), np.zeros(len(text), np.bool_)
        wanted[rng.permutation(np.flatnonzero(known))[:_POSITIONS]] = True
        self._space, self._rates = space, forgetting or _SHORT_RATES + _LONG_RATES
        self._choices = [forgetting] if forgetting else list(product(_SHORT_RATES, _LONG_RATES))
        inputs = np.vstack([space.inputs, np.zeros_like(space.inputs[0])])
        memory = memory_of(ngram, space.row_of_word, inputs, self._rates, window)
        states = read_text(
            trie_of(ngram), memory, memory.start.copy(), text.ids, document_starts(text), wanted
        )
        said = text.ids[wanted]
        self._rows = candidate_rows(space.row_of_word, ngram, states[:, 0], said, _DRAWN, rng)
        self._which = np.arange(len(states), dtype=np.int32).repeat(_DRAWN + 1)
        self._headings = dict(
            zip(self._rates, pseudo_documents(memory, states).swapaxes(0, 1), strict=True)
        )

    def fit_direct(self) -> Fit:
        """Fit the words' scales at a middle choice of rates, and then the rates at those scales."""
        cosines = {
            rate: self._products(self._space.directions, heading)
            for rate, heading in self._headings.items()
        }

        def loss(logs: FloatArray, scales: FloatArray | float, sharpness: DoubleArray) -> float:
            return _loss(np.tensordot(sharpness.astype(np.float32), logs, 1) * scales)

        def whole_loss(values: DoubleArray) -> float:
            scales = self._space.scales(values[:TRAITS]).take(self._rows)
            return loss(middle_cosines, scales, values[TRAITS:])

        middle_cosines = np.array(
            [cosines[rate] for rate in self._choices[len(self._choices) // 2]]
        )
        limits = [(0.0, _SHARPEST)] * len(middle_cosines)
        first = [0.0] * TRAITS + [3.0] * len(middle_cosines)
        values = self._minimum(whole_loss, first, [(-1.0, 1.0)] * TRAITS + limits)[1]
        slopes, scales = values[:TRAITS], self._space.scales(values[:TRAITS]).take(self._rows)
        results = {}
        for rates in self._choices:
            logs = np.array([cosines[rate] for rate in rates]) * scales
            results[rates] = self._minimum(partial(loss, logs, 1.0), list(values[TRAITS:]), limits)
        best = min(results, key=lambda rates: results[rates][0])
        return Fit(best, results[best][1], slopes)

    def fit_clusters(self, direct: Fit, clusters: Clusters) -> Fit:
        """Fit the sharpness of P(c | d) and the clusters' weight, at the rates of `direct`."""
        logits = np.array([self._headings[r] @ clusters.centroids.T for r in direct.forgetting])

        def loss(values: DoubleArray) -> float:
            summed = np.tensordot(values[1:].astype(np.float32), logits, 1)
            ratios = self._products(clusters.ratios, cluster_posteriors(summed, clusters.prior))
            return _loss(np.log1p(float(values[0]) / 10 * (ratios - 1)))

        # The clusters' weight is in tenths, which gives it the scale of the other values.
        limits = [(0.0, 9.9)] + [(0.0, _SHARPEST)] * len(logits)
        values = self._minimum(loss, [8.0, *direct.sharpness], limits)[1]
        return replace(direct, sharpness=values[1:], cluster_weight=float(values[0]) / 10)

    def _products(self, vectors: FloatArray, topics: FloatArray) -> FloatArray:
        rows, topics = self._rows.reshape(-1), np.ascontiguousarray(topics)
        return pair_products(vectors, rows, topics, self._which).reshape(self._rows.shape)

    def _minimum(
        self,
        loss: Callable[[DoubleArray], float],
        first: Sequence[float],
        limits: list[tuple[float, float]],
    ) -> tuple[float, DoubleArray]:
        from scipy.optimize import minimize

        def penalised(values: DoubleArray) -> float:
            return 100 * (loss(values) + _RIDGE * float(values @ values) / len(self._rows))

        options = {"eps": 1e-3, "ftol": 1e-5, "gtol": 1e-2, "maxiter": 30}
        found = minimize(penalised, first, method="L-BFGS-B", bounds=limits, options=options)
        return found.fun, found.x


def _loss(logs: FloatArray) -> float:
    """Return the mean cross-entropy of each row's first candidate, less that of a uniform guess."""
    odds = np.exp(np.minimum(logs - logs[:, :1], 80))
    return float(np.log(odds.mean(axis=1)).mean(dtype=np.float64))
