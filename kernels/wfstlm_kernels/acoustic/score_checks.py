"""Checking and converting acoustic scores of shape (frames, tokens)."""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, brief

_HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)


@brief
def _look_up(table: FloatArray, index: Array) -> FloatArray:
    """Return `table[index]` for a matrix of indices that are all in range. O(index.size)."""
    out = np.empty(index.shape, np.float32)
    for frame in range(len(index)):
        for column in range(index.shape[1]):
            out[frame, column] = table[index[frame, column]]
    return out


def widen_halves(bits: Array) -> FloatArray:
    """Convert a matrix of float16, viewed as uint16, to float32.

    A table look-up is a few times as fast as numpy's cast.
    """
    return _look_up(_HALVES, bits)


@brief
def first_frame_statistics(scores: FloatArray) -> tuple[bool, float, float, float, float]:
    """Summarise the first frame whose scores x are not all equal, to show what kind they are.

    `scores` has shape (frames, tokens). The results are whether there is such a frame, its least x,
    and its sums of x, e^x and e^-x. O(tokens) for each frame up to that one.
    """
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
    """Return the first frame with NaN or positive infinity, or -1 if there is none.

    `scores` (frames, tokens) must be C-contiguous. The first pass only counts, so that it has no
    branch and can be vectorised. O(frames * tokens).
    """
    flat, good = scores.reshape(-1), 0
    for index in range(len(flat)):
        good += flat[index] < np.inf
    if good < len(flat):
        for index in range(len(flat)):
            if not flat[index] < np.inf:
                return index // scores.shape[1]
    return -1
