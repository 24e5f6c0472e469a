"""ONNX Runtime's sessions, and an exported CTC model. One of raw samples needs no torch."""

import json
from base64 import b64decode
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from wfstlm.graph.token_files import split_language
from wfstlm.graph.tokens import TokenSet
from wfstlm.runtime.extras import hugging_face, onnx_runtime
from wfstlm_kernels.core.jit import FloatArray

METADATA_KEY = "wfstlm"
SAMPLES = "input_values"
# The ONNX file of MatMulInteger(a, b), with b 8 by 8 and all 127. To import onnx would be slow.
_TRIAL = (
    "CAg6lgEKGgoBYQoBYhIBeSINTWF0TXVsSW50ZWdlcjoAEgFnKksICAgIEAMqQH9/f39/f39/f39/f39/f39/f39/f39/"
    "f39/f39/f39/f39/f39/f39/f39/f39/f39/f39/f39/f39/f39/f39CAWJaEwoBYRIOCgwIAhIICgIICAoCCAhiEwoB"
    "eRIOCgwIBhIICgIICAoCCAhCBAoAEBE="
)


def _session(export: str | bytes, unsigned_weights: bool) -> Any:
    runtime = onnx_runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # Faults come as exceptions too.
    options.enable_mem_pattern = False  # A plan serves only inputs of one length.
    options.add_session_config_entry("session.x64quantprecision", str(int(unsigned_weights)))
    return runtime.InferenceSession(export, options, ["CPUExecutionProvider"])


@cache
def _signed_products_overflow() -> bool:
    """Without VNNI, x86 sums pairs of signed products in 16 bits. The largest ones show it."""
    (sums,) = _session(b64decode(_TRIAL), False).run(None, {"a": np.full((8, 8), 255, np.uint8)})
    return bool((sums != 8 * 255 * 127).any())


def open_session(export: str | bytes) -> Any:
    """Load an ONNX file or its bytes. Each run uses the calling thread alone.

    Unsigned weights give the same sums and never overflow, but halve the speed of a CPU with VNNI.
    """
    return _session(export, _signed_products_overflow())


def run_session(session: Any, inputs: Mapping[str, Any]) -> list[Any]:
    """Return all outputs. Raises `MemoryError`, as numpy does, if memory runs out."""
    try:
        return session.run(None, inputs)
    except Exception as error:  # The runtime's errors have no common class.
        if "allocate memory" in str(error) or "bad_alloc" in str(error):
            raise MemoryError(str(error)) from None
        raise


@dataclass(frozen=True)
class ExportMetadata:
    """The facts about a model that its export stores, as JSON in the ONNX file's metadata."""

    rate: int
    frame_seconds: float
    tokens: list[str]
    blank: int
    takes_samples: bool  # Otherwise the features come from transformers.
    normalizes: bool


class OnnxModel:
    """An exported CTC model. Each call runs on the calling thread alone; threads may share one."""

    def __init__(self, name: str, export: str | bytes) -> None:
        self._session = open_session(export)
        metadata = self._session.get_modelmeta().custom_metadata_map
        self._metadata = ExportMetadata(**json.loads(metadata[METADATA_KEY]))
        self.rate, self.frame_seconds = self._metadata.rate, self._metadata.frame_seconds
        if not self._metadata.takes_samples:
            with hugging_face(name) as transformers:
                source, _ = split_language(name)
                self._features = transformers.AutoFeatureExtractor.from_pretrained(source)

    def tokens(self, atomic: bool) -> TokenSet:
        return TokenSet(tuple(self._metadata.tokens), self._metadata.blank, atomic)

    def _inputs(self, samples: FloatArray) -> dict[str, Any]:
        if not self._metadata.takes_samples:
            found = self._features(samples, sampling_rate=self.rate, return_tensors="pt")
            return {each.name: found[each.name].numpy() for each in self._session.get_inputs()}
        if self._metadata.normalizes:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + np.float32(1e-7))
        return {SAMPLES: samples[None]}

    def logits(self, samples: FloatArray) -> FloatArray:
        """Return the logits of mono samples at `rate`, with shape (frames, tokens)."""
        return run_session(self._session, self._inputs(samples))[0][0]
