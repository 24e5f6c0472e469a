"""Tracing torch modules to ONNX in int8, checking them against float32, and the CTC export."""

import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from io import BytesIO
from typing import Any

import numpy as np
import onnx
import torch
from scipy.special import log_softmax
from torch import Tensor, nn

from wfstlm.acoustic.convolutions import matrix_products
from wfstlm.acoustic.onnx_model import METADATA_KEY, SAMPLES, ExportMetadata, OnnxModel
from wfstlm.acoustic.precisions import Export
from wfstlm.acoustic.quantizing import Moments, quantized
from wfstlm.acoustic.synthetic_speech import synthetic_speech
from wfstlm.acoustic.torch_model import TorchModel
from wfstlm.runtime.devices import torch_threads
from wfstlm_kernels.core.jit import FloatArray

# The lengths differ, so the check also finds a trace that holds for one length only.
_CALIBRATION_SECONDS, _CHECK_SECONDS, _TRACE_SECONDS = 6, 4, 0.5
_MOST_DIVERGENCE = 0.02  # In nats a frame.
_MOST_ERROR = 0.1  # As a share of the spread of the scores, for models that hear only blanks.
# These layers, and the last convolutions, do little of the arithmetic and would add much error.
_FLOAT_LAYERS = ("lm_head", "ctc_head", "feature_projection")
_INT8_CONVOLUTIONS = slice(1, 4)


class _Logits(nn.Module):
    """The model with arguments by position and one result, as the tracer wants it."""

    def __init__(self, model: nn.Module, names: list[str]) -> None:
        super().__init__()
        self.model, self._names = model, names

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.model(**dict(zip(self._names, inputs, strict=True))).logits


@contextmanager
def input_moments(layers: Iterable[nn.Module]) -> Iterator[dict[nn.Module, Moments]]:
    """Yield a mapping that gets the moments of each layer's last input inside the block."""
    moments = {}

    def note(layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        rows = inputs[0].reshape(-1, inputs[0].shape[-1]).numpy()
        moments[layer] = Moments(rows.mean(0), rows.std(0))

    with ExitStack() as hooks:
        for layer in layers:
            hooks.enter_context(layer.register_forward_pre_hook(note))
        yield moments


def traced_int8(
    module: nn.Module,
    inputs: Mapping[str, Tensor],
    axes: Mapping[str, Mapping[int, str]],
    layers: Mapping[nn.Module, Moments] | Mapping[nn.Module, Moments | None],
) -> onnx.ModelProto:
    """Trace `module`, with `layers` in int8. `axes` names those of each input whose lengths vary.

    The tracer takes the parameters as inputs, so that no float32 copy of them is written.
    """
    file: Any = BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module,
            tuple(inputs.values()),
            file,
            dynamo=False,  # The newer exporter needs another package.
            export_params=False,
            do_constant_folding=False,
            opset_version=17,
            input_names=list(inputs),
            dynamic_axes=axes,
        )
    return quantized(
        onnx.load_from_string(file.getvalue()),
        {name: value.numpy() for name, value in module.state_dict().items()},
        {f"{name}.weight": layers[m] for name, m in module.named_modules() if m in layers},
    )


def difference(exact: FloatArray, found: FloatArray, most_divergence: float) -> str | None:
    """Say how the logits `found` are too far from the `exact` ones, or return None if near."""
    if exact.shape != found.shape or not np.isfinite(found).all():
        return "its export gives no usable scores"
    exact, found = log_softmax(exact, axis=1), log_softmax(found, axis=1)
    divergence = (np.exp(exact) * (exact - found)).sum(1).mean()
    error = np.sqrt(np.mean((exact - found) ** 2)) / exact.std()
    if divergence <= most_divergence and error <= _MOST_ERROR:
        return None
    return f"int8 changes its scores by {error:.0%}, with a KL divergence of {divergence:.3f}"


def export_int8(source: TorchModel) -> Export[OnnxModel]:
    """Export a model that is on the CPU. One that cannot be traced raises torch's error."""
    rate, tokens = source.rate, source.tokens(False)
    trial = synthetic_speech(_CHECK_SECONDS, rate, seed=1)
    with torch_threads(1):  # The export must not depend on the number of cores.
        with input_moments(
            layer
            for name, layer in source.module.named_modules()
            if isinstance(layer, nn.Linear) and not any(part in name for part in _FLOAT_LAYERS)
        ) as moments:
            frames = len(source.logits(synthetic_speech(_CALIBRATION_SECONDS, rate, seed=0)))
        exact = source.logits(trial)
        inputs = dict(source.inputs(trial[: round(_TRACE_SECONDS * rate)]))
        if takes_samples := type(source.features).__name__ == "Wav2Vec2FeatureExtractor":
            inputs = {SAMPLES: inputs[SAMPLES]}  # Nothing is padded, so the mask says nothing.
        with matrix_products(source.module) as convolutions:
            module = _Logits(source.module, list(inputs)).eval()
            chosen: dict[nn.Module, Moments | None] = dict(moments)
            chosen.update(dict.fromkeys(convolutions[_INT8_CONVOLUTIONS]))
            axes = {name: {1: f"{name}_length"} for name in inputs}
            model = traced_int8(module, inputs, axes, chosen)
    seconds = _CALIBRATION_SECONDS - _CHECK_SECONDS
    metadata = ExportMetadata(
        rate,
        source.frame_seconds if source.stride else seconds / (frames - len(exact)),
        list(tokens.names),
        tokens.blank,
        takes_samples,
        takes_samples and bool(source.features.do_normalize),
    )
    model.metadata_props.add(key=METADATA_KEY, value=json.dumps(asdict(metadata)))
    exported = OnnxModel(source.name, data := model.SerializeToString())
    fault = difference(exact, exported.logits(trial), _MOST_DIVERGENCE)
    return Export({".onnx": data}, exported, fault)
