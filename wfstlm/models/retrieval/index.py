"""The inverted index of the models that retrieve text for a query."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfstlm.io.container import Container
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray
from wfstlm_kernels.models.inverted_index import add_postings


@dataclass(frozen=True, eq=False)
class Postings:
    """An inverted index: for each term, the units that hold it, in order, each with a value.

    A unit is whatever is retrieved, such as a sentence or a document.

    >>> from scipy.sparse import csr_array
    >>> Postings.of(csr_array([[1, 0], [2, 3]])).products([0, 1], [1, 10]).tolist()
    [1.0, 32.0]
    """

    first: LongArray  # by term, then the number of postings
    unit: IntArray
    value: FloatArray
    units: int

    @classmethod
    def of(cls, matrix: Any) -> "Postings":
        """Index a scipy sparse matrix of units x terms. Repeated entries add up."""
        columns = matrix.tocsc()
        columns.sum_duplicates()
        return cls(
            columns.indptr.astype(np.int64, copy=False),
            columns.indices.astype(np.int32, copy=False),
            columns.data.astype(np.float32, copy=False),
            int(columns.shape[0]),
        )

    def products(self, terms: ArrayLike, weights: ArrayLike) -> FloatArray:
        """Return each unit's sum over `terms` of the term's weight times the unit's value."""
        terms, weights = np.array(terms, np.int64), np.array(weights, np.float32)
        if terms.ndim != 1 or terms.shape != weights.shape:
            raise ValueError("each term needs one weight")
        if len(terms) and not 0 <= terms.min() <= terms.max() < len(self.first) - 1:
            raise ValueError("a term is outside the index")
        totals = np.zeros(self.units, np.float32)
        add_postings(self.first, self.unit, self.value, terms, weights, totals)
        return totals

    def arrays(self, prefix: str) -> dict[str, Array]:
        """Return the arrays to store, under the names that `stored_postings` reads."""
        return {prefix + name: getattr(self, name) for name in ("first", "unit", "value")}


def stored_postings(container: Container, prefix: str, terms: int, units: int) -> Postings:
    """Read postings from a file, and check them so that no kernel reads outside them."""
    first = container.array(prefix + "first", np.int64)
    unit = container.array(prefix + "unit", np.int32)
    value = container.array(prefix + "value", np.float32)
    container.check(
        len(first) == terms + 1 > 0
        and first[0] == 0
        and first[-1] == len(unit) == len(value)
        and (first[:-1] <= first[1:]).all()
        and 0 <= units < 2**31
        and unit.min(initial=0) >= 0
        and unit.max(initial=-1) < units
        and np.isfinite([value.min(initial=0), value.max(initial=0)]).all(),
        "bad postings",
    )
    return Postings(first, unit, value, units)


def best_units(scores: Array, k: int) -> LongArray:
    """Return the `k` units with the highest scores, best first. Ties go to the earlier unit.

    >>> best_units(np.array([1.0, 5.0, 1.0, 3.0]), 3).tolist()
    [1, 3, 0]
    """
    if k <= 0:
        return np.zeros(0, np.int64)
    # The k-th best of a sample is a floor, which spares partitioning all the scores.
    sample = scores[:: max(int((len(scores) / k) ** 0.5), 1)]
    floor = np.partition(sample, -k)[-k] if len(sample) >= k else -np.inf
    chosen = np.flatnonzero(scores > floor)
    if len(chosen) < k:
        chosen = np.append(chosen, np.flatnonzero(scores == floor)[: k - len(chosen)])
    else:
        chosen = chosen[scores[chosen] >= np.partition(scores[chosen], -k)[-k]]
    return chosen[np.argsort(-scores[chosen], kind="stable")[:k]]
