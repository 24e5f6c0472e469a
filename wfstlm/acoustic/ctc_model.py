"""Running a Hugging Face CTC model over audio of any length."""

from collections.abc import Iterable, Iterator

import numpy as np

from wfstlm.acoustic.backends import load_backend
from wfstlm.acoustic.shared_jobs import SharedJobs
from wfstlm.acoustic.torch_model import TorchModel
from wfstlm_kernels.core.jit import FloatArray

WINDOW_SECONDS = 30
CONTEXT_SECONDS = 3  # The model sees this much on each side of a window; those scores are dropped.
_SHORTEST_SECONDS = 0.1  # Convolutions need some input, and this holds no word.

_Window = tuple[FloatArray, slice]
"""Samples, and which of their frames to keep."""


class CtcModel:
    """A CTC model that scores audio in overlapping windows. Threads may share one."""

    def __init__(self, name: str, device: str, precision: str = "auto") -> None:
        self.name, self.device = name, device
        self.backend = load_backend(name, device, precision)
        self.uses_torch = isinstance(self.backend, TorchModel)
        self.rate, self.frame_seconds = self.backend.rate, self.backend.frame_seconds

    def _windows(self, blocks: Iterable[FloatArray]) -> Iterator[_Window]:
        hop = round(self.rate * self.frame_seconds)
        window, context = (round(s / self.frame_seconds) for s in (WINDOW_SECONDS, CONTEXT_SECONDS))
        span, skip = (window + 2 * context) * hop, 0
        pending = np.zeros(0, np.float32)
        for block in blocks:
            pending = np.concatenate([pending, block])
            while len(pending) > span:
                yield pending[:span], slice(skip, context + window)
                pending, skip = pending[window * hop :], context
        if len(pending) >= _SHORTEST_SECONDS * self.rate:
            yield pending, slice(skip, None)

    def _logits(self, window: _Window) -> FloatArray:
        samples, kept = window
        return self.backend.logits(samples)[kept]

    def scores(
        self, blocks: Iterable[FloatArray], jobs: SharedJobs | None = None
    ) -> Iterator[FloatArray]:
        """The logits of consecutive windows. Memory does not grow with the recording.

        Each window is run alone and unpadded, so `jobs` and other recordings change no score.
        """
        if jobs is None:
            return map(self._logits, self._windows(blocks))
        return jobs.map(self._logits, self._windows(blocks))
