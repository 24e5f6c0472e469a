"""An attention model as the acoustic model of recordings, which reach its search as samples."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from wfstlm.acoustic.attention import AttentionModel
from wfstlm.acoustic.voice_activity import RATE, VoiceDetector, Window, speech_windows
from wfstlm_kernels.core.jit import FloatArray

_REGION = re.compile(r"[-_][A-Za-z0-9]{2,4}$")  # As in pt-BR.


class AttentionInput:
    """A loaded model, and the language to hear. It pickles as its arguments."""

    def __init__(self, name: str, device: str, precision: str, language: str | None) -> None:
        from wfstlm.acoustic.whisper.model import load_whisper

        self.name, self._settings = name, (device, precision)
        self._detector = VoiceDetector()
        whisper = load_whisper(name, device, precision)
        self.model: AttentionModel = whisper
        self.uses_torch = whisper.uses_torch
        self.language = whisper.language_code(language and _REGION.sub("", language))
        self.rate, self.frame_seconds = self.model.rate, self.model.frame_seconds
        assert self.rate == RATE, "the detector hears the same samples"

    def scores(self, blocks: Iterable[FloatArray]) -> Iterable[FloatArray]:
        """Return the samples as they are, since the model has no scores apart from a search."""
        return blocks

    def windows(self, blocks: Iterable[FloatArray]) -> Iterator[Window]:
        """Yield the stretches of a recording that the model is to hear."""
        return speech_windows(self._detector, blocks, self.model.window_seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        return AttentionInput, (self.name, *self._settings, self.language)
