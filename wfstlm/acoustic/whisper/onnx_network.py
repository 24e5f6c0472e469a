"""An exported Whisper model, run by ONNX Runtime. It needs neither torch nor transformers."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.acoustic.onnx_model import METADATA_KEY, open_session, run_session
from wfstlm.acoustic.whisper.settings import WhisperSettings
from wfstlm.acoustic.whisper.steps import CROSS, ENCODER, STEP
from wfstlm_kernels.core.jit import FloatArray

SUFFIXES = {ENCODER: ".encoder.onnx", CROSS: ".cross.onnx", STEP: ".onnx"}
"""The file of each part. That of the step holds the settings, and is written last."""


class OnnxNetwork:
    """A `Network` in int8, from the path or the bytes of each part."""

    def __init__(self, parts: Mapping[str, str | bytes]) -> None:
        self._sessions = {part: open_session(export) for part, export in parts.items()}
        self._inputs = {
            part: [each.name for each in session.get_inputs()]
            for part, session in self._sessions.items()
        }
        metadata = self._sessions[STEP].get_modelmeta().custom_metadata_map
        self.settings = WhisperSettings(**json.loads(metadata[METADATA_KEY]))

    def run(self, part: str, *inputs: Any) -> Sequence[Any]:
        return run_session(self._sessions[part], dict(zip(self._inputs[part], inputs, strict=True)))

    def zeros(self, shape: Sequence[int]) -> FloatArray:
        return np.zeros(shape, np.float32)

    def numpy(self, result: FloatArray) -> FloatArray:
        return result


def load_export(path: Path) -> OnnxNetwork:
    return OnnxNetwork({part: str(path.with_suffix(suffix)) for part, suffix in SUFFIXES.items()})
