"""Sums over the Gaussians of each mixture."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, kernel

_NEGLIGIBLE = 16.0  # A term this far below the largest is lost in float32.


@kernel
def sum_own(logs: FloatArray, first: IntArray) -> FloatArray:
    """For each row, the logarithm of the sum over each run of columns `first[k]:first[k + 1]`."""
    sums = np.empty((len(logs), len(first) - 1), np.float32)
    for row in range(len(logs)):
        for run in range(len(first) - 1):
            best, total = logs[row, first[run]], np.float32(0)
            for column in range(first[run], first[run + 1]):
                best = max(best, logs[row, column])
            for column in range(first[run], first[run + 1]):
                if logs[row, column] > best - _NEGLIGIBLE:
                    total += np.exp(logs[row, column] - best)
            sums[row, run] = best + np.log(total)
    return sums
