"""Sums over the Gaussians of each mixture."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, kernel

_NEGLIGIBLE = 16.0  # A term this far below the largest is lost in float32.


@kernel
def mixture_logsumexp(logs: FloatArray, first: IntArray) -> FloatArray:
    """Sum the Gaussians of each mixture in the log domain. O(frames * Gaussians).

    `logs` (frames, Gaussians) holds weighted log-likelihoods. Mixture k has the columns
    `first[k]:first[k + 1]`, which must not be empty. The result has shape (frames, mixtures).
    """
    sums = np.empty((len(logs), len(first) - 1), np.float32)
    for row in range(len(logs)):
        for mixture in range(len(first) - 1):
            best, total = logs[row, first[mixture]], np.float32(0)
            for column in range(first[mixture], first[mixture + 1]):
                best = max(best, logs[row, column])
            for column in range(first[mixture], first[mixture + 1]):
                if logs[row, column] > best - _NEGLIGIBLE:
                    total += np.exp(logs[row, column] - best)
            sums[row, mixture] = best + np.log(total)
    return sums
