"""Checking and converting frames x tokens scores."""

import numpy as np

from wfstlm_kernels.jit import Array, FloatArray, kernel, leaf

_HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)


@kernel
def _look_up(table: FloatArray, index: Array) -> FloatArray:
    out = np.empty(index.shape, np.float32)
    for frame in range(len(index)):
        for column in range(index.shape[1]):
            out[frame, column] = table[index[frame, column]]
    return out


def widen_halves(bits: Array) -> FloatArray:
    """float32 from the bits of float16, a few times as fast as numpy's cast."""
    return _look_up(_HALVES, bits)


@leaf
def first_frame_sums(scores: FloatArray) -> tuple[float, float]:
    """The first frame's sum, or -1 if it has a negative score, and the sum of its exponentials."""
    total, total_of_exp, negative = 0.0, 0.0, False
    for score in scores[0]:
        total, total_of_exp = total + score, total_of_exp + np.exp(score)
        negative |= score < 0
    return -1.0 if negative else total, total_of_exp


@kernel
def first_bad_frame(scores: FloatArray) -> int:
    """The first frame with NaN or positive infinity, or -1."""
    flat, good = scores.reshape(-1), 0
    for index in range(len(flat)):
        good += flat[index] < np.inf
    if good < len(flat):
        for index in range(len(flat)):
            if not flat[index] < np.inf:
                return index // scores.shape[1]
    return -1
