"""Exporting Whisper to ONNX in int8, and checking the result against float32."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import onnx
import torch
from torch import nn

from wfstlm.acoustic.exporting import difference, input_moments, traced_int8
from wfstlm.acoustic.onnx_model import METADATA_KEY
from wfstlm.acoustic.precisions import Export
from wfstlm.acoustic.quantizing import Moments
from wfstlm.acoustic.synthetic_speech import synthetic_speech
from wfstlm.acoustic.whisper.encoding import FRAME, RATE, encode
from wfstlm.acoustic.whisper.onnx_network import SUFFIXES, OnnxNetwork
from wfstlm.acoustic.whisper.steps import CROSS, ENCODER, STEP, Network, WhisperSteps
from wfstlm.acoustic.whisper.torch_network import TorchNetwork
from wfstlm.runtime.devices import torch_threads
from wfstlm_kernels.core.jit import FloatArray

_CALIBRATION_TEXT = (
    " Well, I don't know what you heard, but the train to Edinburgh leaves at 7:45. Did Maria call"
    " her doctor? She said that it's probably nothing. Prices rose by 12% in the second half of"
    " the year, so we're going to need another plan. Das weiß ich nicht. Muchas gracias a todos."
    " The committee published its unexpectedly detailed findings on Thursday, and nobody read them."
)
_CHECK_TEXT = " Thank you all for coming. We have a lot to talk about today, so let's get started."
_MOST_DIVERGENCE = 0.1  # In nats a piece. Text that was not said makes the decoder unsure.


def _scores(network: Network, text: Sequence[int], seed: int) -> FloatArray:
    """The log-probabilities after each piece of `text`, for half a window of synthetic speech."""
    settings = network.settings
    samples = synthetic_speech(settings.frames * FRAME / RATE / 2, RATE, seed)
    steps = WhisperSteps(network, [encode(network, samples)], min(settings.languages, default=None))
    logprobs = steps.read(np.array([text[: settings.most_pieces]])).logprobs[0]
    return np.delete(logprobs, settings.suppressed, axis=1)


@contextmanager
def _float16_embeddings(decoder: Any) -> Iterator[None]:
    """The table is the largest part of a small model, and OpenAI published it in float16."""
    table = decoder.embed_tokens
    decoder.embed_tokens = nn.Embedding.from_pretrained(table.weight.half())
    try:
        yield
    finally:
        decoder.embed_tokens = table


def _examples(source: TorchNetwork) -> dict[str, dict[str, tuple[Any, dict[int, str]]]]:
    """For each part and each of its inputs, a value to trace and the axes whose lengths vary."""
    frames, cross = source.settings.frames, source.parts[STEP].decoder.layers[0].encoder_attn
    heads, size = cross.num_heads, cross.head_dim
    step = {
        "pieces": (torch.zeros(2, 3).long(), {0: "windows", 1: "rows"}),
        "positions": (torch.arange(3), {0: "rows"}),
        "mask": (torch.zeros(2, 1, 3, 5 + 3 + 1), {0: "windows", 2: "rows", 3: "seen"}),
        "order": (torch.arange(2), {0: "windows"}),
        "bias": (torch.zeros(len(source.settings.pieces)), {}),
    }
    arrays = range(2 * len(source.settings.alignment_heads))
    for index in arrays:
        step[f"past{index}"] = torch.zeros(2, heads, 5, size), {0: "windows", 2: "slots"}
    for index in arrays:
        shape = (size, frames) if index % 2 else (frames, size)
        step[f"cross{index}"] = torch.zeros(2, heads, *shape), {0: "windows"}
    return {
        ENCODER: {"power": (torch.ones(2 * frames, len(source.parts[ENCODER].filters)), {})},
        CROSS: {"states": (torch.zeros(frames, heads * size), {})},
        STEP: step,
    }


def _parts(source: TorchNetwork, moments: Mapping[nn.Module, Moments]) -> dict[str, bytes]:
    parts = {}
    with _float16_embeddings(source.parts[STEP].decoder):
        for part, examples in _examples(source).items():
            inputs = {name: value for name, (value, _) in examples.items()}
            axes = {name: varying for name, (_, varying) in examples.items()}
            model: onnx.ModelProto = traced_int8(source.parts[part], inputs, axes, moments)
            if part == STEP:
                settings = json.dumps(asdict(source.settings))
                model.metadata_props.add(key=METADATA_KEY, value=settings)
            parts[part] = model.SerializeToString()
    return parts


def export_int8(source: TorchNetwork) -> Export[OnnxNetwork]:
    """Export a model that is on the CPU."""
    calibration, trial = (
        source.tokenizer.encode(text, add_special_tokens=False)
        for text in (_CALIBRATION_TEXT, _CHECK_TEXT)
    )
    with torch_threads(1):  # The export must not depend on the number of cores.
        layers = (layer for part in source.parts.values() for layer in part.modules())
        with input_moments(layer for layer in layers if isinstance(layer, nn.Linear)) as moments:
            _scores(source, calibration, seed=0)
        parts = _parts(source, moments)
    exported = OnnxNetwork(parts)
    exact, found = (_scores(network, trial, seed=1) for network in (source, exported))
    files = {suffix: parts[part] for part, suffix in SUFFIXES.items()}
    return Export(files, exported, difference(exact, found, _MOST_DIVERGENCE))
