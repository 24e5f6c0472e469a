"""Reading audio files, or segments of them, as mono at one rate, a block at a time."""

import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import IO

import numpy as np

from wfstlm.acoustic.containers import decoded_blocks
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm.runtime.extras import audio_extra
from wfstlm_kernels.core.jit import FloatArray

_BLOCK_SECONDS = 60
_OPPOSED = -0.5  # A channel with less correlation than this to the loudest has the opposite phase.
_OVERSHOOT_SECONDS = 0.5  # Kaldi lets a segment end this long after its recording.


def _mono(samples: FloatArray, channel: int | None) -> FloatArray:
    """One channel, or the mean of all, with those in opposite phase inverted."""
    require(np.isfinite(samples).all(), "the audio has samples that are not numbers")
    if channel is not None:
        count = len(samples)
        require(channel < count, f"there is no channel {channel + 1}; the audio has {count}")
        return np.ascontiguousarray(samples[channel])
    if len(samples) == 1:
        return samples[0]
    centred = samples - samples.mean(axis=1, keepdims=True)
    levels = np.sqrt(np.einsum("ct,ct->c", centred, centred))
    products = np.einsum("ct,t->c", centred, centred[levels.argmax()])
    signs = np.where(products < _OPPOSED * levels * levels.max(), -1, 1)
    return np.einsum("c,ct->t", (signs * signs[0] / len(samples)).astype(np.float32), samples)


def _resampled(path: Path, rate: int, channel: int | None) -> Iterator[FloatArray]:
    for source_rate, blocks in groupby(decoded_blocks(path), lambda block: block[0]):
        mono = (_mono(samples, channel) for _, samples in blocks)
        if source_rate == rate:
            yield from mono
        else:
            resampler = audio_extra("soxr").ResampleStream(source_rate, rate, 1)
            yield from map(resampler.resample_chunk, mono)
            yield resampler.resample_chunk(np.zeros(0, np.float32), True)


def _in_minutes(blocks: Iterable[FloatArray], rate: int) -> Iterator[FloatArray]:
    """Regroup samples into blocks of one length, so that no result depends on the file format."""
    pending: list[FloatArray] = []
    size = _BLOCK_SECONDS * rate
    for block in blocks:
        pending.append(block)
        while sum(map(len, pending)) >= size:
            extra = sum(map(len, pending)) - size
            last, cut = pending[-1], len(pending[-1]) - extra
            yield np.concatenate([*pending[:-1], last[:cut]])
            pending = [last[cut:]]
    if sum(map(len, pending)):
        yield np.concatenate(pending)


def audio_blocks(path: Path, rate: int, channel: int | None = None) -> Iterator[FloatArray]:
    """Read a channel, counted from 0, or else the mix of all channels, resampled to `rate`."""
    return _in_minutes(_resampled(path, rate, channel), rate)


class SharedAudio:
    """A recording that is decoded once for all its segments. Threads may share one.

    Seeking is inexact in many formats. So the samples go to a temporary file with no name, as far
    as they are needed, and that file is closed when each of the `segments` has been read.
    """

    def __init__(self, path: Path, rate: int, channel: int | None, segments: int) -> None:
        self._arguments, self._segments = (path, rate, channel), segments
        self._lock, self._readers, self._finished = threading.Lock(), 0, 0
        self._file: IO[bytes] | None = None
        self._blocks: Iterator[FloatArray] = iter(())
        self._fault = ""

    def __reduce__(self) -> tuple[type["SharedAudio"], tuple[object, ...]]:
        return SharedAudio, (*self._arguments, self._segments)

    def _read(self, start: int, stop: int) -> FloatArray:
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                self._blocks, self._fault = _resampled(*self._arguments), ""
            try:
                while self._file.tell() < 4 * stop and (b := next(self._blocks, None)) is not None:
                    self._file.write(b.tobytes())
                self._file.flush()
            except (WfstlmError, OSError) as error:
                self._fault = str(error)
            data = os.pread(self._file.fileno(), 4 * (stop - start), 4 * start)
            require(not self._fault or len(data) == 4 * (stop - start), self._fault)
            return np.frombuffer(data, np.float32).copy()

    def blocks(self, start: float, end: float | None) -> Iterator[FloatArray]:
        """Yield the samples between two times in seconds. An `end` of None is the recording's."""
        rate = self._arguments[1]
        first, stop = round(start * rate), 2**60 if end is None else round(end * rate)
        place = first
        with self._lock:
            self._readers += 1
        try:
            while len(block := self._read(place, min(stop, place + _BLOCK_SECONDS * rate))):
                place += len(block)
                yield block
        finally:
            with self._lock:
                self._readers, self._finished = self._readers - 1, self._finished + 1
                if self._file and not self._readers and self._finished >= self._segments:
                    self._file.close()
                    self._file, self._blocks, self._finished = None, iter(()), 0
        require(place > first or stop == first, f"the recording ends before {start:g} s")
        if end is not None and place / rate < end - _OVERSHOOT_SECONDS:
            raise WfstlmError(f"the recording ends at {place / rate:.2f} s, before {end:g} s")


@dataclass(frozen=True)
class Segment:
    """A part of a recording, in seconds."""

    audio: SharedAudio
    start: float
    end: float | None

    def blocks(self) -> Iterator[FloatArray]:
        return self.audio.blocks(self.start, self.end)
