"""Finding speech with Silero's voice-activity detector, and cutting a recording at its pauses."""

from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstlm.runtime.errors import WfstlmError
from wfstlm.runtime.extras import onnx_runtime
from wfstlm_kernels.core.jit import Array, FloatArray

RATE = 16_000
FRAME = 512  # The detector gives a probability for each so many samples.
_CONTEXT = 64  # It also reads so many samples before each frame.
_FRAMES_A_CALL = 128
_STATE_SHAPE = (1, 1, 128)
_PEAK, _MOST_GAIN = 0.5, 100.0  # The detector misses faint speech, so that is amplified for it.
_SMOOTHING, _THRESHOLD = 3, 0.4  # Speech is where the mean probability of so many frames is this.
_MARGIN = round(0.4 * RATE / FRAME)  # A window has so many frames before and after its speech.
_LONG_SILENCE = round(3 * RATE / FRAME)
_LEAST_FILL = 0.6  # A window is cut at a short pause only when it is this full.


class Window(NamedTuple):
    """A stretch of a recording."""

    start: int  # In samples.
    samples: FloatArray


class VoiceDetector:
    """Silero's detector, run by ONNX Runtime on the calling thread. Threads may share one."""

    def __init__(self) -> None:
        # Importing the package would import torch, so only its file is looked up.
        package = find_spec("silero_vad")
        folder = Path(package.origin).parent if package and package.origin else None
        if not folder or not (path := folder / "data" / "silero_vad_16k_sequence.onnx").is_file():
            raise WfstlmError(
                "this needs silero-vad 6.3 or later; "
                "install wfstlm with its extra: pip install '.[audio]'"
            )
        runtime = onnx_runtime()
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        self._session = runtime.InferenceSession(str(path), options, ["CPUExecutionProvider"])

    def probabilities(
        self, blocks: Iterable[FloatArray]
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield the samples in runs of whole frames, each with its frames' probability of speech.

        The last frame of all may be short.
        """
        state = dict.fromkeys("hc", np.zeros(_STATE_SHAPE, np.float32))
        before = np.zeros(_CONTEXT, np.float32)
        for samples, gain in _in_runs(blocks):
            padded = np.concatenate([before, gain * samples, np.zeros(-len(samples) % FRAME)])
            frames = np.lib.stride_tricks.sliding_window_view(padded, _CONTEXT + FRAME)[::FRAME]
            inputs = {"input": frames.astype(np.float32), **state}
            found, state["h"], state["c"] = self._session.run(["speech_probs", "hn", "cn"], inputs)
            before = padded[-_CONTEXT:]
            yield samples, found.reshape(-1)


def _in_runs(blocks: Iterable[FloatArray]) -> Iterator[tuple[FloatArray, float]]:
    """Regroup samples for the detector, each run with the gain that suits its block."""
    pending, size, gain = np.zeros(0, np.float32), _FRAMES_A_CALL * FRAME, 1.0
    for block in blocks:
        gain = _PEAK / float(np.clip(np.abs(block).max(initial=0), _PEAK / _MOST_GAIN, _PEAK))
        pending = np.concatenate([pending, block])
        while len(pending) >= size:
            yield pending[:size], gain
            pending = pending[size:]
    if len(pending):
        yield pending, gain


def _is_speech(probabilities: FloatArray) -> Array:
    padded = np.pad(probabilities, _SMOOTHING // 2)
    return np.convolve(padded, np.full(_SMOOTHING, 1 / _SMOOTHING), "valid") >= _THRESHOLD


def _window_length(probabilities: FloatArray, most: int, is_last: bool) -> int:
    """Return how many of these frames, at most `most`, make a window. Speech starts among them.

    The window ends at the first long silence, or else in the longest pause of its last part.
    """
    speech = _is_speech(probabilities)
    edges = np.flatnonzero(np.diff(speech, append=True))
    edges = edges[edges >= speech.argmax()] + 1
    starts, stops = edges[0::2], edges[1::2]  # Those of the pauses after the first speech.
    is_long = (stops - starts >= _LONG_SILENCE) | (is_last & (stops == len(speech)))
    if len(ends := starts[is_long & (starts <= most)]):
        return int(min(ends[0] + _MARGIN, most, len(speech)))
    if is_last and len(speech) <= most:
        return len(speech)
    least = int(_LEAST_FILL * most)
    if (late := (stops > least) & (starts < most)).any():
        starts, stops = starts[late], stops[late]
        longest = (stops - starts).argmax()
        return int(min((starts[longest] + stops[longest]) // 2, starts[longest] + _MARGIN, most))
    return least + int(probabilities[least:most].argmin())


def _cut(runs: Iterator[tuple[FloatArray, FloatArray]], most: int) -> Iterator[Window]:
    """Yield windows of at most `most` frames, which together hold all the speech."""
    samples = probabilities = np.zeros(0, np.float32)
    start, is_last = 0, False
    while True:
        while not is_last and len(probabilities) <= most + _LONG_SILENCE:
            if (run := next(runs, None)) is None:
                is_last = True
            else:
                samples = np.concatenate([samples, run[0]])
                probabilities = np.concatenate([probabilities, run[1]])
        if not len(probabilities):
            return
        speech = _is_speech(probabilities)
        if is_last and not speech.any():
            return
        length = int(speech.argmax() if speech.any() else len(speech) - _SMOOTHING) - _MARGIN
        if length <= 0:
            length = _window_length(probabilities, most, is_last)
            yield Window(start, samples[: length * FRAME].copy())
        samples, probabilities = samples[length * FRAME :], probabilities[length:]
        start += length * FRAME


def speech_windows(
    detector: VoiceDetector, blocks: Iterable[FloatArray], seconds: float
) -> Iterator[Window]:
    """Yield the speech of a recording in windows of at most `seconds`, in bounded memory.

    A recording that fits one window is that window, untrimmed, unless it has no speech.
    """
    rest, head, most = iter(blocks), [np.zeros(0, np.float32)], round(seconds * RATE)
    while sum(map(len, head)) <= most and (block := next(rest, None)) is not None:
        head.append(block)
    if sum(map(len, head)) > most:
        yield from _cut(detector.probabilities(chain(head, rest)), most // FRAME)
    elif any(_is_speech(found).any() for _, found in detector.probabilities(head)):
        yield Window(0, np.concatenate(head))
