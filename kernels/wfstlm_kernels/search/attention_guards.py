"""Guards against an attention model's loops, and against text that skips or invents speech."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, inline, int64
from wfstlm_kernels.search.likely_pieces import SCORE_BEAM
from wfstlm_kernels.search.piece_hypotheses import MERGE_STEPS
from wfstlm_kernels.search.token_buffers import NONE, Row

LONGEST_LOOP = 32  # In pieces.

_SPARE_WORDS, _INVENTED_WORD = 5, 2.5  # After so many words too fast, each costs this.


@inline
def looping_piece(hypotheses: Array, last: int, history: IntArray) -> int:
    """Return the piece that would finish a third copy of a phrase, or NONE.

    People do repeat a word or two, so a phrase of under four pieces may fill twelve.
    """
    length = 0
    while last and length < len(history):
        history[length], length = hypotheses[last]["piece"], length + 1
        last = int64(hypotheses[last]["parent"])
    for period in range(1, LONGEST_LOOP + 1):
        needed, same = max(3 * period, 12) - period - 1, 0
        while same < needed and same + period < length and history[same] == history[same + period]:
            same += 1
        if same == needed:
            return int64(history[period - 1])
    return NONE


@inline
def cover(settings: Row, new: Row, old: Row, starts_word: bool) -> None:
    """Move a hypothesis on in the audio, and charge it if its words come faster than speech does.

    Invented text is fluent, so the n-gram likes it. But attention does not move on while it comes.
    """
    if not new["past_end"]:
        new["reached"] = max(old["reached"], min(old["frame"], new["frame"]))
    moved = min(new["reached"] - old["reached"], settings["piece_frames"])
    new["coverage"] += moved
    new["ahead"] = max(old["ahead"] - moved, 0) + settings["word_frames"] * starts_word
    is_too_fast = new["ahead"] > _SPARE_WORDS * settings["word_frames"]
    if starts_word and is_too_fast and settings["beam"] > 1:
        new["cost"] += _INVENTED_WORD
        new["graph"] += _INVENTED_WORD


@inline
def skipping_cost(settings: Row, hypotheses: Array, number: int, favourite: Row) -> np.float32:
    """Return a cost for the speech that a hypothesis has jumped over and `favourite` has not.

    All hypotheses jump over a pause, but some a few steps later, so the last steps do not count.
    A long jump costs infinitely much, or the hypothesis would stay until it is the favourite.
    """
    for _ in range(MERGE_STEPS):
        number = int64(hypotheses[number]["parent"])
    own = hypotheses[number]["reached"] - hypotheses[number]["coverage"]
    more = own - (favourite["reached"] - favourite["coverage"]) - settings["piece_frames"]
    cost = settings["skip_cost"] * max(more, 0)
    return np.float32(cost if cost < SCORE_BEAM / 2 else np.inf)


@inline
def less_coverage(settings: Row, hypothesis: Row) -> np.float32:
    """Return a cost by which texts of different lengths compare."""
    return hypothesis["cost"] - settings["skip_cost"] * hypothesis["coverage"]
