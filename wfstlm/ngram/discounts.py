"""The discounts of each method of smoothing."""

from dataclasses import dataclass

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, LongArray

METHODS = ("kneser-ney", "katz", "witten-bell")
HIGHEST_COUNT = 9  # Counts of counts are needed below this.
FALLBACK = "0.5, 1 and 1.5"

_KATZ_LIMIT = 7  # Higher counts are trusted as they are.


@dataclass(frozen=True)
class Discounting:
    """The arguments of the `smooth` kernel for one order.

    `guessed` is true if the counts gave no usable discounts, so that those of FALLBACK are used.
    """

    discount: DoubleArray
    per_type: float = 0.0
    interpolate: bool = True
    guessed: bool = False


def discounting(method: str, n: LongArray, order: int) -> Discounting:
    """Estimate the discounts of one order, where `n[c]` is the number of n-grams with count c.

    Katz unigrams are interpolated, because backing off would give all the freed mass to the few
    unseen words.
    """
    if method == "witten-bell":
        return Discounting(np.zeros(1), per_type=1.0)
    discount = _good_turing(n) if method == "katz" else _kneser_ney(n)
    return Discounting(
        np.array([0, 0.5, 1, 1.5]) if discount is None else discount,
        interpolate=method != "katz" or order == 1,
        guessed=discount is None,
    )


def _kneser_ney(n: LongArray) -> DoubleArray | None:
    """Return Chen and Goodman's discounts of counts 0, 1, 2 and 3 or more.

    The result is None unless the last three can be estimated and are positive.
    """
    if not n[1:4].all():
        return None
    y = n[1] / (n[1] + 2 * n[2])
    counts = np.arange(1, 4)
    discounts = counts - (counts + 1) * y * n[2:5] / n[1:4]
    return np.append(0.0, discounts) if (discounts > 0).all() else None


def _good_turing(n: LongArray) -> DoubleArray | None:
    """Return Katz's discounts up to the highest limit k at which each is below its count, or None.

    Good-Turing takes c - (c + 1) n[c + 1] / n[c] from count c. Katz scales that up, so that the
    counts up to k alone free the mass n[1].
    """
    for limit in range(_KATZ_LIMIT, 1, -1):
        if n[1 : limit + 1].all() and (scale := 1 - (limit + 1) * n[limit + 1] / n[1]) > 0:
            counts = np.arange(1, limit + 1)
            discounts = (counts - (counts + 1) * n[2 : limit + 2] / n[1 : limit + 1]) / scale
            if ((discounts >= 0) & (discounts < counts)).all():
                return np.concatenate([[0.0], discounts, [0.0]])
    return None
