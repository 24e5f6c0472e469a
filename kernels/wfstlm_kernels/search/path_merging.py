"""Merging the hypotheses of an attention model into a lattice (Prabhavalkar et al., 2021).

The model's state is its whole history, so hypotheses never recombine exactly. But those that end in
the same words, at the same place in the audio, have nearly the same future, so only the best is
kept, and the others become arcs of the lattice. That leaves the beam to hypotheses that differ in
their last words, and not in an early word or in a comma.
"""

from wfstlm_kernels.core.jit import Array, inline, int64
from wfstlm_kernels.search.piece_hypotheses import MERGE_STEPS, Window
from wfstlm_kernels.search.token_buffers import NONE, Row

_MERGE_FRAMES = 8  # Hypotheses that merge are at most so many frames apart.


@inline
def is_outdone(hypotheses: Array, number: int) -> bool:
    """Whether a hypothesis is outdone, or descends from one that was outdone in the last steps."""
    for _ in range(MERGE_STEPS + 1):
        if hypotheses[number]["outdone"]:
            return True
        number = int64(hypotheses[number]["parent"])
    return False


@inline
def _rival(hypotheses: Array, stop: int, new: Row) -> int:
    """Return a recent hypothesis with the same future as `new`, which starts a word, or NONE."""
    for number in range(stop - 1, 0, -1):
        old = hypotheses[number]
        if old["step"] < new["step"] - MERGE_STEPS:
            break
        if old["word_start"] != number or old["outdone"] or old["lm_state"] != new["lm_state"]:
            continue
        # Lattice states are numbered in time, so the arc into `old` must leave an earlier one.
        if hypotheses[new["parent"]]["word_start"] >= number:
            continue
        if old["spelling"] == new["spelling"] or (
            old["last_words"] == new["last_words"]
            and old["piece"] == new["piece"]
            and old["hotword_state"] == new["hotword_state"]
            and abs(old["frame"] - new["frame"]) <= _MERGE_FRAMES
        ):
            return number
    return NONE


@inline
def add_arc(window: Window, source: int, arc: Row, target: int) -> Row:
    """Append a copy of `arc`, and return it."""
    status = window.status[0]
    at, status["arcs"] = status["arcs"], status["arcs"] + 1
    window.arcs[at], window.source[at] = arc, source
    window.arcs[at]["target"] = target
    return window.arcs[at]


@inline
def _redirect(window: Window, source: int, arc: Row, target: int, loser: Row, winner: Row) -> None:
    """Lead a copy of the arc into `loser` to `target`, the state of `winner`.

    Each has read its next word's first piece, so the arc takes the difference in that piece's cost.
    The last of the lattice's room is left to the hypotheses that are kept.
    """
    if window.status[0]["arcs"] < len(window.arcs) - len(window.hypotheses):
        added = add_arc(window, source, arc, target)
        added["acoustic"] += loser["acoustic"] - winner["acoustic"]
        added["graph"] += loser["graph"] - winner["graph"]


@inline
def merge(window: Window, source: int, arc: Row, new: Row) -> bool:
    """Merge a candidate that starts a word with its rival, and return whether the candidate lost.

    `arc` has the word that it ends, from the state `source`. If it wins, it must be kept next.
    """
    status = window.status[0]
    number = _rival(window.hypotheses, status["stop"], new)
    if number == NONE:
        return False
    old = window.hypotheses[number]
    if old["cost"] <= new["cost"]:
        if old["spelling"] != new["spelling"]:
            _redirect(window, source, arc, number, new, old)
        return True
    old["outdone"] = True
    for at in range(status["arcs"] if old["piece"] == new["piece"] else 0):
        if window.arcs[at]["target"] == number:
            _redirect(window, int64(window.source[at]), window.arcs[at], status["stop"], old, new)
    return False
