"""Running a Hugging Face CTC model over audio of any length."""

from collections.abc import Iterable, Iterator

import numpy as np

from wfstlm.io.devices import torch_device
from wfstlm.io.extras import hugging_face
from wfstlm_kernels.jit import FloatArray

WINDOW_SECONDS = 30
CONTEXT_SECONDS = 3  # Heard on each side of a window, and scored by the neighbouring window.
_SHORTEST_SECONDS = 0.1  # Convolutions need some input, and this holds no word.


class CtcModel:
    """Threads may share one."""

    def __init__(self, name: str, device: str) -> None:
        self.name, self.device = name, torch_device(device)
        with hugging_face(name) as transformers:
            self._features = transformers.AutoFeatureExtractor.from_pretrained(name)
            self._model = transformers.AutoModelForCTC.from_pretrained(name).to(self.device).eval()
        self.rate: int = self._features.sampling_rate
        one, two = (len(self._logits(np.zeros(k * self.rate, np.float32))) for k in (1, 3))
        self.frame_seconds = 2 / (two - one)

    def _logits(self, samples: FloatArray) -> FloatArray:
        import torch

        inputs = self._features(samples, sampling_rate=self.rate, return_tensors="pt")
        with torch.inference_mode():
            return self._model(**inputs.to(self.device)).logits[0].float().cpu().numpy()

    def scores(self, blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
        """The logits of consecutive windows. Memory does not grow with the recording."""
        hop = round(self.rate * self.frame_seconds)
        window, context = (round(s / self.frame_seconds) for s in (WINDOW_SECONDS, CONTEXT_SECONDS))
        span, skip = (window + 2 * context) * hop, 0
        pending = np.zeros(0, np.float32)
        for block in blocks:
            pending = np.concatenate([pending, block])
            while len(pending) > span:
                yield self._logits(pending[:span])[skip : context + window]
                pending, skip = pending[window * hop :], context
        if len(pending) >= _SHORTEST_SECONDS * self.rate:
            yield self._logits(pending)[skip:]
