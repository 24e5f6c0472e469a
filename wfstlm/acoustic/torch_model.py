"""A Hugging Face CTC model in float32, run by torch."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from wfstlm.acoustic.checkpoints import load_ctc_model
from wfstlm.graph.token_files import read_tokens, split_language
from wfstlm.graph.tokens import TokenSet
from wfstlm.runtime.devices import torch_device, torch_memory
from wfstlm.runtime.extras import hugging_face
from wfstlm_kernels.core.jit import FloatArray


class TorchModel:
    """A CTC model and its feature extractor, on one device. Threads may share one."""

    def __init__(self, name: str, device: str) -> None:
        self.name, self._device = name, torch_device(device, "audio")
        source, language = split_language(name)
        with hugging_face(name) as transformers:
            self.features = transformers.AutoFeatureExtractor.from_pretrained(source)
            model = load_ctc_model(transformers, source, language)
            self.module = model.float().to(self._device).eval()
        self.rate: int = self.features.sampling_rate

    @property
    def stride(self) -> int | None:
        """The samples to a frame, if convolutions over the samples set that."""
        config = self.module.config
        if not hasattr(config, "conv_stride"):
            return None
        layers = config.num_adapter_layers if getattr(config, "add_adapter", False) else 0
        return math.prod(config.conv_stride) * getattr(config, "adapter_stride", 1) ** layers

    @cached_property
    def frame_seconds(self) -> float:
        if (stride := self.stride) is not None:
            return stride / self.rate
        one, two = (len(self.logits(np.zeros(k * self.rate, np.float32))) for k in (1, 3))
        return 2 / (two - one)

    def tokens(self, atomic: bool) -> TokenSet:
        return read_tokens(self.name, None, atomic, named_model=True)

    def inputs(self, samples: FloatArray) -> Any:
        """The model's arguments by name, as a batch of one."""
        inputs = self.features(samples, sampling_rate=self.rate, return_tensors="pt")
        return inputs.to(self._device)

    def logits(self, samples: FloatArray) -> FloatArray:
        """Return the logits of mono samples at `rate`, with shape (frames, tokens)."""
        import torch

        with torch.inference_mode(), torch_memory():
            return self.module(**self.inputs(samples)).logits[0].float().cpu().numpy()
