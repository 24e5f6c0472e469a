"""Sums over the Gaussians of each mixture.

Frames are the last axis of every array, so that each loop over them runs in vector registers.
"""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, inline, simd

_NEGLIGIBLE = np.float32(-20)  # A term this far below the largest is lost in float32.
_SERIES = tuple(np.float32(1 / (k * 32.0)) for k in range(1, 7))


@inline
def _exp(x: np.float32) -> np.float32:
    """Return e^x for x in [-25, 0] to within 1e-5, as the 32nd power of a Taylor series.

    The C library's function would keep a loop from being vectorised.
    """
    one = np.float32(1)
    y = one + x * _SERIES[4] * (one + x * _SERIES[5])
    y = one + x * _SERIES[2] * (one + x * _SERIES[3] * y)
    y = one + x * _SERIES[0] * (one + x * _SERIES[1] * y)
    for _ in range(5):
        y *= y
    return y


@simd
def mixture_sums(logs: FloatArray, first: IntArray, best: FloatArray, total: FloatArray) -> None:
    """Sum the Gaussians of each mixture, as `exp(best) * total`. O(Gaussians * frames).

    `logs` (Gaussians, frames) holds weighted log-likelihoods. Mixture k has the rows
    `first[k]:first[k + 1]`, which must not be empty. Both results have shape (mixtures, frames).
    """
    frames = logs.shape[1]
    for mixture in range(len(first) - 1):
        most, summed = best[mixture], total[mixture]
        for frame in range(frames):
            most[frame], summed[frame] = -np.inf, 0
        for gaussian in range(first[mixture], first[mixture + 1]):
            row = logs[gaussian]
            for frame in range(frames):
                most[frame] = max(most[frame], row[frame])
        for gaussian in range(first[mixture], first[mixture + 1]):
            row = logs[gaussian]
            for frame in range(frames):
                summed[frame] += _exp(max(row[frame] - most[frame], _NEGLIGIBLE))


@simd
def relative_densities(logs: FloatArray, floor: np.float32, best: FloatArray) -> None:
    """Turn log-densities in place into densities over the frame's best. O(Gaussians * frames).

    `logs` has shape (Gaussians, frames), and `best` (frames,) receives each frame's largest. No
    result is below `exp(-floor)`; `floor` is at most 25.
    """
    frames = logs.shape[1]
    for frame in range(frames):
        best[frame] = -np.inf
    for gaussian in range(len(logs)):
        row = logs[gaussian]
        for frame in range(frames):
            best[frame] = max(best[frame], row[frame])
    for gaussian in range(len(logs)):
        row = logs[gaussian]
        for frame in range(frames):
            row[frame] = _exp(max(row[frame] - best[frame], -floor))
