"""A Whisper checkpoint in float32, run by torch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wfstlm.acoustic.checkpoints import load_whisper_model
from wfstlm.acoustic.whisper.settings import read_settings
from wfstlm.acoustic.whisper.steps import CROSS, ENCODER, STEP
from wfstlm.graph.token_files import split_language
from wfstlm.graph.whisper_models import whisper_tokenizer
from wfstlm.runtime.devices import torch_device, torch_memory, torch_threads
from wfstlm.runtime.extras import hugging_face
from wfstlm_kernels.core.jit import FloatArray


class TorchNetwork:
    """A `Network` on any device."""

    def __init__(self, name: str, device: str) -> None:
        self.name, self._device = name, torch_device(device, "audio")
        import torch

        from wfstlm.acoustic.whisper.network import CrossProjection, DecoderStep, Encoder

        source, _ = split_language(name)
        with hugging_face(name, "Whisper model") as transformers:
            model, base = load_whisper_model(transformers, source)
            self.tokenizer = whisper_tokenizer(transformers, source)
            self.settings = read_settings(transformers, self.tokenizer, source, base, model.config)
            features = transformers.WhisperFeatureExtractor(model.config.num_mel_bins)
        parts = {
            ENCODER: Encoder(model, torch.from_numpy(features.mel_filters)),
            CROSS: CrossProjection(model),
            STEP: DecoderStep(model, self.settings.alignment_heads),
        }
        with torch_memory():
            self.parts: dict[str, Any] = {
                part: module.float().to(self._device).eval().requires_grad_(False)
                for part, module in parts.items()
            }

    def run(self, part: str, *inputs: Any) -> Sequence[Any]:
        import torch

        with torch.no_grad(), torch_memory(), torch_threads(1):
            return self.parts[part](*(torch.as_tensor(x, device=self._device) for x in inputs))

    def zeros(self, shape: Sequence[int]) -> Any:
        """On a CPU this is numpy's array, whose copies start no threads."""
        import torch

        if self._device.type == "cpu":
            return np.zeros(shape, np.float32)
        with torch_memory():
            return torch.zeros(tuple(shape), device=self._device)

    def numpy(self, result: Any) -> FloatArray:
        return result.cpu().numpy()
