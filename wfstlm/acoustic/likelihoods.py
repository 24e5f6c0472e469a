"""The input of an HMM graph, log-likelihoods or features, as the search takes it."""

from typing import Any

import numpy as np

from wfstlm.acoustic.scores import as_matrix, check_frames
from wfstlm.hmm.model import HmmModel
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, FloatArray
from wfstlm_kernels.search.token_passing import MAX_COST


class LikelihoodReader:
    """Checks and converts the chunks of one utterance.

    The number of columns shows whether they are log-likelihoods or features.
    """

    def __init__(self, model: HmmModel) -> None:
        self._model = model
        self._frames = 0
        self.offset = 0.0  # The scaled cost of each frame's best score, summed over the frames.

    def matrix(self, scores: Any) -> Array:
        array, mixtures = as_matrix(scores, self._model.pdfs), self._model.mixtures
        widths = {self._model.pdfs: "pdfs"} | ({mixtures.features: "features"} if mixtures else {})
        wanted = " and ".join(f"{width} {name}" for width, name in widths.items())
        require(
            array.shape[1] in widths,
            f"the matrix has {array.shape[1]} columns, but the model has {wanted}",
        )
        return array

    def log_probabilities(self, matrix: Array) -> FloatArray:
        """Return scaled log-likelihoods of shape (frames, pdfs), with each frame's best at 0."""
        model, scores = self._model, np.array(matrix, np.float32, order="C")
        check_frames(scores, self._frames)
        if model.mixtures is not None and scores.shape[1] != model.pdfs:
            require(np.abs(scores).max() < 1e12, "a feature is far too large")
            scores = model.mixtures.score(scores)
        self._frames += len(scores)
        scores -= (best := scores.max(axis=1, keepdims=True))
        self.offset -= float(best.sum(dtype=np.float64)) * model.settings.acoustic_scale
        scores *= np.float32(model.settings.acoustic_scale)
        return np.maximum(scores, np.float32(-MAX_COST), out=scores)
