"""The arrays of the label-synchronous search. Every hypothesis that was kept is a row of one."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.search.shallow_fusion import (
    FUSION_FIELDS,
    SETTINGS_FIELDS,
)

HYPOTHESIS = np.dtype(
    [
        *FUSION_FIELDS,
        *((name, "i4") for name in ("parent", "piece", "step")),
        ("word_start", "i4"),  # The hypothesis at which its word began, which is a lattice state.
        ("frame", "i4"),  # Where its piece is.
        ("reached", "i4"),  # The last frame that two of its pieces in a row have come to.
        ("coverage", "i4"),  # The frames up to there, less those that it has jumped over.
        ("ahead", "f4"),  # The frames that its last words need, beyond those that it has covered.
        ("own_cost", "f4"),  # Its whole cost under the model alone.
        ("word_end", "i4"),  # Where the punctuation after its word is, or NONE.
        *((name, "u8") for name in ("last_word", "last_words")),  # Hashes of one and two words.
        ("past_end", "?"),  # The model would rather have ended the text before one of its pieces.
        ("outdone", "?"),  # A better hypothesis with the same future came a few steps later.
    ],
    align=True,
)
SETTINGS = np.dtype(
    [
        *SETTINGS_FIELDS,
        ("beam", "i8"),  # The number of hypotheses.
        ("hotword_beam", "i8"),  # So many more may stay for a boost that they have yet to earn.
        ("end", "i8"),  # The piece that ends the text.
        ("piece_reward", "f4"),  # It stands in for the usual division by the length.
        ("piece_frames", "i8"),  # A piece covers at most so many frames.
        ("word_frames", "f4"),  # Words take at least so many frames, on average.
        ("skip_cost", "f4"),  # The cost of each frame that one text covers and another does not.
    ],
    align=True,
)
STATUS = np.dtype(
    [
        *((name, "i8") for name in ("first", "stop")),  # The active hypotheses.
        *((name, "i8") for name in ("arcs", "steps_left")),
        ("best_end", "f4"),  # The least cost of a hypothesis that has ended, less its coverage's.
    ],
    align=True,
)
MERGE_STEPS = 3  # Hypotheses that merge are at most so many steps apart.


class Window(NamedTuple):
    """All that the search of one window writes."""

    status: Array  # (1,) of STATUS
    hypotheses: Array  # of HYPOTHESIS; the first is the empty text
    source: IntArray  # (arcs,) the state that each arc leaves
    coverage: IntArray  # (arcs,) set for the arcs that end the text
    arcs: Array  # of LATTICE_ARC; a state is a hypothesis's number


class Step(NamedTuple):
    """What is known of the active hypotheses of a window, H in all."""

    logprobs: FloatArray  # (H, pieces)
    frames: IntArray  # (H,) where the next piece is
    words: IntArray  # (H,) the lattice's number for the word so far, or NO_WORD
    first_reading: IntArray  # (H + 1,) offsets in `readings`
    readings: IntArray  # those of each word so far, as `end_word` takes them
