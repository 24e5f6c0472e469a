"""The state of Whisper's decoder: its prompt, and its cached keys and values.

A window's hypotheses share one cache for self-attention too. Each piece has a slot in it, and a
mask says which slots are a hypothesis's own past. So choosing among hypotheses copies only rows of
the mask, and a slot that no hypothesis sees is used again.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import log_softmax

from wfstlm.acoustic.attention import Predictions
from wfstlm.acoustic.whisper.settings import WhisperSettings
from wfstlm_kernels.core.jit import Array, BoolArray, FloatArray, IntArray

ENCODER, CROSS, STEP = PARTS = ("encoder", "cross", "step")
_SLOTS = 32  # Softmax runs over a multiple of this, so that unseen slots change no sum's rounding.
_SEEN, _UNSEEN = np.float32(0), np.float32(-np.inf)


class Network(Protocol):
    """The modules of `network.py`, in some runtime. Threads may share one."""

    settings: WhisperSettings

    def run(self, part: str, *inputs: Any) -> Sequence[Any]:
        """Run one of the `PARTS` on the calling thread, over numpy's arrays or its own."""

    def zeros(self, shape: Sequence[int]) -> Any:
        """Make a float32 array on the network's device."""

    def numpy(self, result: Any) -> FloatArray:
        """Bring a result of `run` from that device."""


class Encoded(NamedTuple):
    """The encoder's result for one window."""

    states: FloatArray  # (frames, width), for the window padded to its full length
    frames: int  # So many of them are not padding.


class WhisperSteps:
    """The `DecoderSteps` of Whisper. `language` is a code that the model knows, or None.

    Each window has a row in the caches. That of a finished window is given to one from the end.
    """

    def __init__(self, network: Network, windows: Sequence[Encoded], language: str | None) -> None:
        self._network, settings, count = network, network.settings, len(windows)
        self._cross: list[Any] = []
        for row, window in enumerate(windows):
            found = network.run(CROSS, np.asarray(window.states, np.float32))
            self._cross = self._cross or [network.zeros((count, *x.shape[1:])) for x in found]
            for cached, each in zip(self._cross, found, strict=True):
                cached[row] = each[0]
        _, heads, _, size = self._cross[0].shape
        self._past = [network.zeros((count, heads, _SLOTS, size)) for _ in self._cross]
        self._seen: BoolArray = np.zeros((count, 1, _SLOTS), np.bool_)  # (rows, hypotheses, slots)
        self._rows, self._position = np.arange(count), 0
        self._frames = np.array([window.frames for window in windows])
        self._bias = np.zeros(len(settings.pieces), np.float32)
        self._read_prompt(language)

    def _read_prompt(self, language: str | None) -> None:
        """The start is read alone, so that a given and a detected language give equal scores."""
        settings, count = self._network.settings, len(self._rows)
        logprobs = self.read(np.full((count, 1), settings.start)).logprobs[:, 0]
        self.no_speech: FloatArray = np.exp(logprobs[:, settings.no_speech])
        self.languages: Sequence[str] = [language or "en"] * count
        prompts = [settings.task] * count
        if settings.languages:
            if language is None:
                codes, pieces = zip(*settings.languages.items(), strict=True)
                self.languages = [codes[best] for best in logprobs[:, pieces].argmax(1)]
            prompts = [[settings.languages[code], *settings.task] for code in self.languages]
        self._bias[settings.suppressed] = -np.inf
        logprobs, attention = (each[:, -1:].copy() for each in self.read(np.array(prompts)))
        logprobs[..., settings.suppressed_first] = -np.inf
        self.first = Predictions(log_softmax(logprobs, axis=2), attention)

    def read(self, pieces: Array) -> Predictions:
        """Extend each window's only hypothesis by N `pieces`, (W, N), and predict after each."""
        length = pieces.shape[1]
        found = self._advance(pieces, np.arange(length), np.tri(length, dtype=np.bool_))
        self._seen = self._seen[:, -1:]
        return found

    def step(self, windows: IntArray, parents: IntArray, pieces: IntArray) -> Predictions:
        """Extend hypotheses by one piece each, as `DecoderSteps.step` says."""
        if pieces.shape[1] == 1:  # A product with one row rounds unlike those with more.
            found = self.step(windows, parents.repeat(2, 1), pieces.repeat(2, 1))
            return Predictions(*(np.ascontiguousarray(each[:, :1]) for each in found))
        seen = self._seen[self._rows[windows][:, None], parents]
        self._keep(windows)
        self._seen, width = seen[np.argsort(self._rows)], pieces.shape[1]
        return self._advance(pieces, np.zeros(width, np.int64), np.eye(width, dtype=np.bool_))

    def _keep(self, windows: IntArray) -> None:
        if (count := len(windows)) == len(self._rows):
            return
        self._rows, self._frames = self._rows[windows], self._frames[windows]
        free = np.setdiff1d(np.arange(count), self._rows).tolist()
        for window, row in zip(np.flatnonzero(self._rows >= count), free, strict=True):
            for cached in (*self._past, *self._cross):
                cached[row] = cached[int(self._rows[window])]
            self._rows[window] = row
        self._past = [cached[:count] for cached in self._past]
        self._cross = [cached[:count] for cached in self._cross]

    def _advance(self, pieces: Array, offsets: Array, among: BoolArray) -> Predictions:
        """Run the decoder. `among` (H, H) says which of the new pieces each of them sees."""
        network, (count, width) = self._network, pieces.shape
        positions = self._position + offsets.astype(np.int64)
        if positions[-1] >= network.settings.positions:
            raise ValueError("the decoder has no room for another piece")
        seen = np.broadcast_to(self._seen, (count, width, self._seen.shape[2]))
        padded = np.pad(among, ((0, 0), (0, -width % _SLOTS)))
        mask = np.concatenate([seen, np.broadcast_to(padded, (count, *padded.shape))], 2)
        logprobs, attention, *entries = network.run(
            STEP,
            np.ascontiguousarray(pieces[np.argsort(self._rows)], np.int64),
            positions,
            np.ascontiguousarray(np.where(mask, _SEEN, _UNSEEN)[:, None]),
            self._rows.astype(np.int64),
            self._bias,
            *self._past,
            *self._cross,
        )
        self._position = int(positions[-1]) + 1
        self._store(entries, seen, among)
        heard = np.arange(network.settings.frames) < self._frames[:, None, None]
        attention = (network.numpy(attention) + np.float32(1e-20)) * heard
        return Predictions(network.numpy(logprobs), attention / attention.sum(2, keepdims=True))

    def _store(self, entries: Sequence[Any], seen: BoolArray, among: BoolArray) -> None:
        """Put the new keys and values into the first free slots of their windows."""
        count, width, before = seen.shape
        needed = int(seen.any(1).sum(1).max()) + width
        size = max(before, needed + -needed % _SLOTS)
        if size > before:
            for index, old in enumerate(self._past):
                self._past[index] = self._network.zeros((*old.shape[:2], size, old.shape[3]))
                self._past[index][:, :, :before] = old
        self._seen = np.zeros((count, width, size), np.bool_)
        self._seen[:, :, :before] = seen
        slots = np.argsort(self._seen.any(1), axis=1, kind="stable")[:, :width].copy()
        rows = np.arange(count)[:, None]
        self._seen[rows, :, slots] = among.T
        for cached, entry in zip(self._past, entries, strict=True):
            cached[rows, :, slots] = entry.swapaxes(1, 2)
