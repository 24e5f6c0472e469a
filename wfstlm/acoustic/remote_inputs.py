"""Utterances for machines that do not see our files."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.acoustic.ctc_model import CtcModel
from wfstlm.acoustic.inputs import Recording, Utterance, fail
from wfstlm.acoustic.scores import as_array
from wfstlm.io.streams import format_suffix, open_input
from wfstlm.runtime.devices import torch_threads
from wfstlm.runtime.errors import WfstlmError
from wfstlm_kernels.core.jit import FloatArray


@dataclass(frozen=True)
class _Audio:
    """Audio to send to a worker, and the settings of the model that is to score it.

    `data` is the bytes of a file, or a segment's float32 samples if `suffix` is None.
    """

    data: bytes
    suffix: str | None
    model: str
    device: str
    precision: str
    channel: int | None = None


Packed = tuple[Utterance, _Audio | None]


def pack(utterance: Utterance) -> Packed:
    """Make an utterance independent of our files, so that another machine can decode it.

    Scores and features are read here. Audio for a CTC model is sent as audio.
    """
    try:
        source = utterance.chunks
        if isinstance(source, Recording) and isinstance(source.model, CtcModel):
            path, model = source.path, source.model
            settings = model.name, model.device, "float32" if model.uses_torch else "auto"
            if source.segment is None:
                with open_input(path) as file:
                    audio = _Audio(file.read(), format_suffix(path), *settings, source.channel)
            else:
                audio = _Audio(b"".join(map(np.ndarray.tobytes, source.samples())), None, *settings)
            return replace(utterance, chunks=list), audio
        return replace(utterance, chunks=[as_array(chunk) for chunk in source()].copy), None
    except (WfstlmError, OSError) as error:
        return replace(utterance, chunks=partial(fail, str(error))), None


class Receiver:
    """Unpacks utterances, and loads an acoustic model once. Threads may share one."""

    def __init__(self) -> None:
        self._models: dict[tuple[str, str, str], CtcModel] = {}
        self._lock = threading.Lock()

    def unpack(self, packed: Packed) -> Utterance:
        utterance, audio = packed
        if audio is None:
            return utterance
        with self._lock:
            if (key := (audio.model, audio.device, audio.precision)) not in self._models:
                self._models[key] = CtcModel(*key)
        return replace(utterance, chunks=partial(_audio_scores, self._models[key], audio))

    def __reduce__(self) -> tuple[Any, ...]:
        return Receiver, ()


def _audio_scores(model: CtcModel, audio: _Audio) -> Iterator[FloatArray]:
    one_core = torch_threads(1) if model.uses_torch else nullcontext()
    with tempfile.TemporaryDirectory() as folder, one_core:
        if audio.suffix is None:
            yield from model.scores([np.frombuffer(audio.data, np.float32)])
            return
        path = Path(folder, f"audio{audio.suffix}")
        path.write_bytes(audio.data)
        yield from Recording(path, model, channel=audio.channel)()
