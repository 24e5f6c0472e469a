"""Acoustic scores in the forms that models give them, as log-probabilities."""

from enum import Enum, auto
from typing import Any

import numpy as np

from wfstlm.graph.tokens import TokenSet
from wfstlm.io.errors import WfstlmError
from wfstlm_kernels.jit import Array, FloatArray
from wfstlm_kernels.scores import first_bad_frame, first_frame_sums, widen_halves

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


class ScoreReader:
    """Checks and converts the chunks of one utterance. Its first frame decides what they are."""

    def __init__(self, tokens: TokenSet) -> None:
        self._tokens = tokens
        self._kind: Kind | None = None
        self._frames = 0

    def matrix(self, scores: Any) -> Array:
        """`scores` as frames x tokens, not yet converted."""
        array, width = as_array(scores), len(self._tokens.names)
        if array.ndim == 3 and len(array) == 1:
            array = array[0]
        if array.ndim in (1, 2) and not len(array):
            return np.zeros((0, width), np.float32)
        if array.ndim != 2:
            raise WfstlmError(
                f"the scores must be frames x tokens, but their shape is {array.shape}"
            )
        if array.dtype.kind != "f":
            raise WfstlmError(f"the scores must be floating-point numbers, not {array.dtype}")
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
        if self._kind is None:
            total, total_of_exp = first_frame_sums(scores)
            self._kind = (
                Kind.LOG_PROBABILITIES if abs(total_of_exp - 1) < _TOLERANCE else Kind.LOGITS
            )
            self._kind = Kind.PROBABILITIES if abs(total - 1) < _TOLERANCE else self._kind
        if (bad := first_bad_frame(scores)) >= 0:
            fault = "NaN" if np.isnan(scores[bad]).any() else "an infinite score"
            raise WfstlmError(f"frame {self._frames + bad} has {fault}")
        self._frames += len(scores)
        if self._kind is Kind.PROBABILITIES:
            return np.log(np.maximum(scores, np.float32(1e-37)))
        if self._kind is Kind.LOGITS:
            scores = np.maximum(scores, np.float32(-1e30))
            scores -= scores.max(axis=1, keepdims=True)
            scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        return scores
