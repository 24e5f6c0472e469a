"""Checking and converting frames x tokens scores."""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, brief

_HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)


@brief
def _look_up(table: FloatArray, index: Array) -> FloatArray:
    out = np.empty(index.shape, np.float32)
    for frame in range(len(index)):
        for column in range(index.shape[1]):
            out[frame, column] = table[index[frame, column]]
    return out


def widen_halves(bits: Array) -> FloatArray:
    """float32 from the bits of float16, a few times as fast as numpy's cast."""
    return _look_up(_HALVES, bits)


@brief
def telling_frame(scores: FloatArray) -> tuple[bool, float, float, float, float]:
    """Whether a frame is not flat; and the first one's least x and sums of x, e^x and e^-x."""
    for frame in range(len(scores)):
        least, most, total, of_exp, of_negated = np.inf, -np.inf, 0.0, 0.0, 0.0
        for score in scores[frame]:
            least, most, total = min(least, score), max(most, score), total + score
            of_exp, of_negated = of_exp + np.exp(score), of_negated + np.exp(-score)
        if least < most:
            return True, least, total, of_exp, of_negated
    return False, -1.0, 0.0, 0.0, 0.0


@brief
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
