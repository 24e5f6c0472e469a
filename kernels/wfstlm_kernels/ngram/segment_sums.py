"""Sums along the links of n-grams, without numpy's temporary copies."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, IntArray, kernel


@kernel
def sum_by(target: IntArray, values: DoubleArray, size: int) -> DoubleArray:
    """Return `total` [size], where `total[target[i]] += values[i]`. O(n + size).

    `target` and `values` are [n], and every target must be below `size`.
    """
    total = np.zeros(size)
    for i in range(len(target)):
        total[target[i]] += values[i]
    return total


@kernel
def sum_across(target: IntArray, source: IntArray, values: DoubleArray, size: int) -> DoubleArray:
    """Return `total` [size], where `total[target[i]] += values[source[i]]`. O(n + size).

    `target` and `source` are [n]. Every target must be below `size`, and every source must be an
    index of `values`.
    """
    total = np.zeros(size)
    for i in range(len(target)):
        total[target[i]] += values[source[i]]
    return total
