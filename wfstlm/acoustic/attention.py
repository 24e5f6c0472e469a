"""What the label-synchronous search needs of an attention model, such as Whisper.

A *piece* is a token of the model's text. A *window* is a stretch of audio that the model hears at
once. Another model needs only an adapter with these two interfaces.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from wfstlm_kernels.core.jit import FloatArray, IntArray


class Predictions(NamedTuple):
    """What the decoder expects after each of H hypotheses in each of W windows."""

    logprobs: FloatArray  # (W, H, pieces), contiguous; -inf for a piece that must not come next
    attention: FloatArray  # (W, H, frames), where in the window that next piece is; rows sum to 1


class DecoderSteps(Protocol):
    """The decoder's state for a batch of windows, with its cached keys and values."""

    languages: Sequence[str]  # The code of each window's language, as given or detected.
    no_speech: FloatArray  # (windows,) the model's probability that each has no speech.
    first: Predictions  # Those after the prompt, with one hypothesis for each window.

    def step(self, windows: IntArray, parents: IntArray, pieces: IntArray) -> Predictions:
        """Extend hypotheses by one piece each.

        `windows` (W,) has the ascending places, in the last predictions, of the windows that go
        on. Hypothesis h of the w-th of them is that window's last hypothesis `parents[w, h]`, and
        then `pieces[w, h]`. H may change from step to step.
        """


class AttentionModel(Protocol):
    """An encoder and a decoder that writes one piece at a time. Threads may share it."""

    rate: int  # Samples a second.
    window_seconds: float  # The longest window.
    frame_seconds: float  # The length of a frame of `Predictions.attention`.
    pieces: Sequence[bytes]  # The UTF-8 text of each piece. It is empty for those that are no text.
    end: int  # The piece that ends the text.
    most_pieces: int  # The decoder has room for so many steps.

    def start(self, windows: Sequence[FloatArray], language: str | None) -> DecoderSteps:
        """Encode windows of mono samples, and read the prompt. None detects each one's language."""
