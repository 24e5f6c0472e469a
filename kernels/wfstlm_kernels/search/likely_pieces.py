"""Choosing the pieces that are worth scoring after a hypothesis of an attention model."""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, inline, int64, kernel
from wfstlm_kernels.search.shallow_fusion import FusionTables, end_word, read_piece
from wfstlm_kernels.search.token_buffers import NONE

MOST_PIECES = 48  # At most so many pieces are tried after one hypothesis.
SCORE_BEAM = 10.0  # Pieces and hypotheses that cost this much more than the best are dropped.

_END_BEAM = 0.7  # The text may end only where the model itself finds that about as likely as not.


@inline
def likeliest_pieces(row: FloatArray, barred: int, pieces: IntArray) -> int:
    """Fill `pieces` with the likeliest but `barred`, in order, and return how many."""
    count, floor = 0, np.float32(-np.inf)
    for piece in range(len(row)):
        if row[piece] > floor and piece != barred:
            place = min(count, len(pieces) - 1)
            while place and row[pieces[place - 1]] < row[piece]:
                pieces[place], place = pieces[place - 1], place - 1
            pieces[place], count = piece, min(count + 1, len(pieces))
            floor = max(floor, row[pieces[0]] - np.float32(SCORE_BEAM))
            floor = max(floor, row[pieces[-1]]) if count == len(pieces) else floor
    return count


@inline
def is_tried(logprob: np.float32, best: np.float32, ends: bool) -> bool:
    """Whether a piece is near enough to the best. An early end would save the LM's costs."""
    return bool(logprob >= best - (_END_BEAM if ends else SCORE_BEAM))


@inline
def piece_cost(logprob: np.float32) -> np.float32:
    """Return a piece's cost. It is finite, since the end may have to be forced."""
    return np.float32(-logprob if -logprob < 2 * SCORE_BEAM else 2 * SCORE_BEAM)


@kernel
def extend_hypothesis(
    settings_row: Array,
    tables: FusionTables,
    hypothesis: Array,
    readings: IntArray,
    pieces: IntArray,
    logprobs: FloatArray,
) -> Array:
    """Return a hypothesis (1,) with each of `pieces`, for a search that another runtime does.

    The model's own costs are left out of `cost`. A piece with no text ends the word.
    """
    settings, closed = settings_row[0], np.empty(1, hypothesis.dtype)
    found = np.empty(len(pieces), hypothesis.dtype)
    closed[0] = hypothesis[0]
    end_word(settings, tables, closed[0], readings)
    for index, piece in enumerate(pieces):
        is_text = tables.first_letter[piece] < tables.first_letter[piece + 1]
        found[index] = hypothesis[0] if is_text and not tables.starts_word[piece] else closed[0]
        read_piece(settings, tables, found[index], int64(piece), piece_cost(logprobs[index]))
    return found


@kernel
def tried_pieces(row: FloatArray, is_text: Array) -> IntArray:
    """Return the pieces that the search would try. Those with no text are guarded as ends."""
    pieces, count = np.empty(MOST_PIECES, np.int32), 0
    for piece in pieces[: likeliest_pieces(row, NONE, pieces)]:
        if is_tried(row[piece], row[pieces[0]], not is_text[piece]):
            pieces[count], count = piece, count + 1
    return pieces[:count]
