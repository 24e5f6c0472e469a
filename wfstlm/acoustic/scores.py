"""Acoustic scores in the forms that models give them, as log-probabilities."""

from enum import Enum, auto
from typing import Any

import numpy as np

from wfstlm.graph.tokens import TokenSet
from wfstlm.runtime.errors import WfstlmError, log, require
from wfstlm_kernels.acoustic.score_checks import (
    first_bad_frame,
    first_frame_statistics,
    widen_halves,
)
from wfstlm_kernels.core.jit import Array, BoolArray, FloatArray
from wfstlm_kernels.fst.flat_fst import GAP

_TOLERANCE = 0.02  # Rounding to 16 bits moves a sum by less.


class Kind(Enum):
    LOG_PROBABILITIES = auto()
    PROBABILITIES = auto()
    LOGITS = auto()


def as_array(scores: Any) -> Array:
    """A numpy view of an array, a list or a torch tensor."""
    if hasattr(scores, "detach"):
        scores = scores.detach().cpu()
        return (scores.float() if scores.is_floating_point() else scores).numpy()
    try:
        return np.asarray(scores)
    except ValueError:
        raise WfstlmError("the scores are not a rectangular array") from None


def as_matrix(scores: Any, width: int) -> Array:
    """Return the scores as a matrix of numbers. If it has no frames, it has `width` columns."""
    array = as_array(scores)
    if array.ndim == 3 and len(array) == 1:
        array = array[0]
    if array.ndim in (1, 2) and not len(array):
        return np.zeros((0, width), np.float32)
    if array.ndim != 2:
        raise WfstlmError(f"the scores must be frames x tokens, but their shape is {array.shape}")
    if array.dtype.kind not in "fiu":
        raise WfstlmError(f"the scores must be real numbers, not {array.dtype}")
    return array


def check_frames(scores: FloatArray, first_frame: int) -> None:
    """Refuse NaN and positive infinity. The message numbers the frames from `first_frame`."""
    if (bad := first_bad_frame(scores)) >= 0:
        fault = "NaN" if np.isnan(scores[bad]).any() else "an infinite score"
        raise WfstlmError(f"frame {first_frame + bad} has {fault}")


def check_frame_seconds(seconds: float) -> None:
    require(0 < seconds <= 60, f"a frame cannot last {seconds} seconds")


def padding(scores: Array) -> BoolArray:
    """Mark the frames in which all tokens have one score. Only a batch's padding looks so."""
    flat: BoolArray = scores[:, 0] == scores[:, -1]
    if flat.any():
        flat[flat] = (scores[flat] == scores[flat, :1]).all(axis=1)
    return flat


def warn_of_wrong_blank(scores: Array, tokens: TokenSet) -> bool:
    """Warn, and return true, if another token wins so many frames that it must be the blank."""
    wins = np.bincount(scores.argmax(axis=1), minlength=len(tokens.names)) / len(scores)
    if wins.max() > 0.4 and wins[tokens.blank] < 0.02 and tokens.labels[wins.argmax()] != (GAP,):
        names = tokens.names[wins.argmax()], tokens.names[tokens.blank]
        log.warning("%r wins most frames and the blank %r none; check the graph's --blank", *names)
        return True
    return False


def _kind_of(scores: FloatArray) -> Kind | None:
    """Tell the kind of scores from the first frame that is not padding; None if there is none."""
    found, least, total, of_exp, of_negated = first_frame_statistics(scores)
    if least >= 0 and abs(of_negated - 1) < _TOLERANCE and abs(total - 1) > _TOLERANCE:
        raise WfstlmError("the scores are costs, or negative log-probabilities; negate them")
    if least >= 0 and abs(total - 1) < _TOLERANCE:
        return Kind.PROBABILITIES
    return (
        Kind.LOG_PROBABILITIES if abs(of_exp - 1) < _TOLERANCE else Kind.LOGITS if found else None
    )


class ScoreReader:
    """Checks the chunks of one utterance, and converts them to log-probabilities.

    The first frame that is not padding shows which kind of scores they are.
    """

    def __init__(self, tokens: TokenSet) -> None:
        self._tokens = tokens
        self._kind: Kind | None = None
        self._frames = 0

    def matrix(self, scores: Any) -> Array:
        """Return `scores` with the shape (frames, tokens), checked but not yet converted."""
        array = as_matrix(scores, width := len(self._tokens.names))
        if not self._tokens.least_width <= array.shape[1] <= width:
            shape = " x ".join(map(str, array.shape))
            if len(array) == width:
                raise WfstlmError(
                    f"the scores are {shape}: transpose them to frames x {width} tokens"
                )
            raise WfstlmError(
                f"the scores have {array.shape[1]} columns, but the graph has {width} tokens; "
                "build it with this model's tokens"
            )
        return array

    def log_probabilities(self, matrix: Array) -> FloatArray:
        """Convert a `matrix` of at least one frame."""
        if matrix.dtype == np.float16:
            scores = widen_halves(np.ascontiguousarray(matrix).view(np.uint16))
        else:
            scores = np.require(matrix, np.float32, ["C", "A", "W", "E"])
        self._kind = self._kind or _kind_of(scores)
        check_frames(scores, self._frames)
        self._frames += len(scores)
        if self._kind is Kind.PROBABILITIES:
            result = np.log(np.maximum(scores, np.float32(1e-37)))
        elif self._kind is Kind.LOG_PROBABILITIES:
            result = scores
        else:
            result = np.maximum(scores, np.float32(-1e30))
            result -= result.max(axis=1, keepdims=True)
            result -= np.log(np.exp(result).sum(axis=1, keepdims=True))
        if (flat := padding(scores)).any():  # A frame of padding is read as a certain blank.
            result = np.where(flat[:, None], np.float32(-np.inf), result)
            result[flat, self._tokens.blank] = 0
        return result
