"""Sums along the links of n-grams, without numpy's temporary copies."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, IntArray, kernel


@kernel
def sum_by(target: IntArray, values: DoubleArray, size: int) -> DoubleArray:
    """total[target[i]] += values[i]."""
    total = np.zeros(size)
    for i in range(len(target)):
        total[target[i]] += values[i]
    return total


@kernel
def sum_across(target: IntArray, source: IntArray, values: DoubleArray, size: int) -> DoubleArray:
    """total[target[i]] += values[source[i]]."""
    total = np.zeros(size)
    for i in range(len(target)):
        total[target[i]] += values[source[i]]
    return total
