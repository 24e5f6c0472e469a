"""One step of the label-synchronous beam search of an attention model, in one window.

Every hypothesis that has been kept is a row of one array. An attention model's state is its whole
history, so hypotheses never recombine exactly. But those that end in the same words, at the same
place in the audio, have nearly the same future, so only the best is kept, and the others become
arcs of the lattice (path merging; Prabhavalkar et al., 2021). That leaves the beam to hypotheses
that differ in their last words, and not in an early word or in a comma.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, inline, int64, kernel, mix_hash
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC
from wfstlm_kernels.lattice.topological_sort import FINAL
from wfstlm_kernels.search.shallow_fusion import (
    FUSION_FIELDS,
    SETTINGS_FIELDS,
    FusionTables,
    end_word,
    read_piece,
)
from wfstlm_kernels.search.token_buffers import NONE, Row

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
MOST_PIECES = 48  # At most so many pieces are tried after one hypothesis.

_SCORE_BEAM = 10.0  # Pieces and hypotheses that cost this much more than the best are dropped.
_END_BEAM = 0.7  # The text may end only where the model itself finds that about as likely as not.
_BEAM_AFTER_END = 4.0  # Costs can fall, so hypotheses this far behind an ended one still go on.
_MERGE_STEPS, _MERGE_FRAMES = 3, 8  # Hypotheses that merge are at most so far apart.
_LONGEST_LOOP = 32
_SPARE_WORDS, _INVENTED_WORD = 5, 2.5  # After so many words too fast, each costs this.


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


@inline
def _looping_piece(hypotheses: Array, last: int, history: IntArray) -> int:
    """Return the piece that would finish a third copy of a phrase, or NONE.

    People do repeat a word or two, so a phrase of under four pieces may fill twelve.
    """
    length = 0
    while last and length < len(history):
        history[length], length = hypotheses[last]["piece"], length + 1
        last = int64(hypotheses[last]["parent"])
    for period in range(1, _LONGEST_LOOP + 1):
        needed, same = max(3 * period, 12) - period - 1, 0
        while same < needed and same + period < length and history[same] == history[same + period]:
            same += 1
        if same == needed:
            return int64(history[period - 1])
    return NONE


@inline
def _likeliest_pieces(row: FloatArray, barred: int, pieces: IntArray) -> int:
    """Fill `pieces` with the likeliest but `barred`, in order, and return how many."""
    count, floor = 0, np.float32(-np.inf)
    for piece in range(len(row)):
        if row[piece] > floor and piece != barred:
            place = min(count, len(pieces) - 1)
            while place and row[pieces[place - 1]] < row[piece]:
                pieces[place], place = pieces[place - 1], place - 1
            pieces[place], count = piece, min(count + 1, len(pieces))
            floor = max(floor, row[pieces[0]] - np.float32(_SCORE_BEAM))
            floor = max(floor, row[pieces[-1]]) if count == len(pieces) else floor
    return count


@inline
def _cover(settings: Row, new: Row, old: Row, starts_word: bool) -> None:
    """Move a hypothesis on in the audio, and charge it if its words come faster than speech does.

    Invented text is fluent, so the n-gram likes it. But attention does not move on while it comes.
    """
    if not new["past_end"]:
        new["reached"] = max(old["reached"], min(old["frame"], new["frame"]))
    moved = min(new["reached"] - old["reached"], settings["piece_frames"])
    new["coverage"] += moved
    new["ahead"] = max(old["ahead"] - moved, 0) + settings["word_frames"] * starts_word
    if (
        starts_word
        and settings["beam"] > 1
        and new["ahead"] > _SPARE_WORDS * settings["word_frames"]
    ):
        new["cost"] += _INVENTED_WORD
        new["graph"] += _INVENTED_WORD


@inline
def _skipping_cost(settings: Row, hypotheses: Array, number: int, favourite: Row) -> np.float32:
    """Return a cost for the speech that a hypothesis has jumped over and `favourite` has not.

    All hypotheses jump over a pause, but some a few steps later, so the last steps do not count.
    A long jump costs infinitely much, or the hypothesis would stay until it is the favourite.
    """
    for _ in range(_MERGE_STEPS):
        number = int64(hypotheses[number]["parent"])
    own = hypotheses[number]["reached"] - hypotheses[number]["coverage"]
    more = own - (favourite["reached"] - favourite["coverage"]) - settings["piece_frames"]
    cost = settings["skip_cost"] * max(more, 0)
    return np.float32(cost if cost < _SCORE_BEAM / 2 else np.inf)


@kernel
def _candidates(
    settings: Row, tables: FusionTables, window: Window, step: Step
) -> tuple[Array, Array]:
    """Return each active hypothesis with each likely piece, and the arc of each one's word."""
    status, hypotheses = window.status[0], window.hypotheses
    active = status["stop"] - status["first"]
    found, count = np.empty(active * MOST_PIECES + 1, HYPOTHESIS), 0
    arcs, ended = np.empty(active, LATTICE_ARC), np.empty(1, HYPOTHESIS)
    pieces, history = np.empty(MOST_PIECES, np.int32), np.empty(3 * _LONGEST_LOOP, np.int32)
    for index in range(active):
        number, row, arc = status["first"] + index, step.logprobs[index], arcs[index]
        ended[0] = hypotheses[number]
        old, closed = hypotheses[number], ended[0]
        readings = step.readings[step.first_reading[index] : step.first_reading[index + 1]]
        arc["lm"] = end_word(settings, tables, closed, readings)
        arc["word"], arc["acoustic"], arc["graph"] = (
            step.words[index],
            old["acoustic"],
            closed["graph"],
        )
        arc["start"] = hypotheses[old["word_start"]]["frame"]
        arc["end"] = step.frames[index] if old["word_end"] == NONE else old["word_end"]
        word = np.uint64(1)
        for each in readings:
            word = mix_hash(word, int64(each))
        closed["last_word"], closed["last_words"] = (
            word,
            mix_hash(old["last_word"], int64(word >> np.uint64(1))),
        )
        closed["acoustic"], closed["graph"], closed["word_start"] = 0, 0, NONE
        barred = _looping_piece(hypotheses, number, history)
        size = _likeliest_pieces(row, barred, pieces)
        top = row[pieces[0]] if size else np.float32(0)
        if not size or status["steps_left"] <= 0:
            pieces[0], size = settings["end"], 1
        for piece in pieces[:size]:
            ends = piece == settings["end"]
            if size > 1 and row[piece] < top - (_END_BEAM if ends else _SCORE_BEAM):
                continue
            found[count] = closed if ends or tables.starts_word[piece] else old
            new, count = found[count], count + 1
            cost = min(-row[piece], np.float32(2 * _SCORE_BEAM))
            new["cost"] += cost - settings["piece_reward"]
            new["acoustic"] += cost
            new["graph"] -= settings["piece_reward"]
            new["parent"], new["piece"], new["step"] = number, piece, old["step"] + 1
            new["frame"], new["outdone"] = step.frames[index], False
            new["own_cost"] += cost
            new["past_end"] |= pieces[0] == settings["end"] and not ends
            _cover(settings, new, old, tables.starts_word[piece])
            read_piece(settings, tables, new, int64(piece), cost)
            if not new["after_gap"] or new["word_start"] == NONE:
                new["word_end"] = NONE
            elif new["word_end"] == NONE:
                new["word_end"] = new["frame"]
    return found[:count], arcs


@inline
def _is_outdone(hypotheses: Array, number: int) -> bool:
    """Whether a hypothesis is outdone, or descends from one that was outdone in the last steps."""
    for _ in range(_MERGE_STEPS + 1):
        if hypotheses[number]["outdone"]:
            return True
        number = int64(hypotheses[number]["parent"])
    return False


@inline
def _rival(hypotheses: Array, stop: int, new: Row) -> int:
    """Return a recent hypothesis with the same future as `new`, which starts a word, or NONE."""
    for number in range(stop - 1, 0, -1):
        old = hypotheses[number]
        if old["step"] < new["step"] - _MERGE_STEPS:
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
def _add_arc(window: Window, source: int, arc: Row, target: int, more: np.float32) -> None:
    """Append a copy of `arc` whose acoustic cost is `more` higher. A full lattice takes no more."""
    status = window.status[0]
    if status["arcs"] < len(window.arcs):
        window.arcs[status["arcs"]], window.source[status["arcs"]] = arc, source
        window.arcs[status["arcs"]]["target"] = target
        window.arcs[status["arcs"]]["acoustic"] += more
        status["arcs"] += 1


@inline
def _less_coverage(settings: Row, hypothesis: Row) -> np.float32:
    """Return a cost by which texts of different lengths compare."""
    return hypothesis["cost"] - settings["skip_cost"] * hypothesis["coverage"]


@inline
def _keep(settings: Row, window: Window, new: Row, arc: Row, stop: int) -> int:
    """End a candidate, merge it into its rival, or make it hypothesis `stop`.

    Returns the number of places in the beam that it takes.
    """
    status, hypotheses = window.status[0], window.hypotheses
    source = int64(hypotheses[new["parent"]]["word_start"])
    if new["piece"] == settings["end"]:
        status["best_end"] = min(status["best_end"], _less_coverage(settings, new))
        window.coverage[min(status["arcs"], len(window.arcs) - 1)] = new["coverage"]
        _add_arc(window, source, arc, FINAL, new["acoustic"] - settings["piece_reward"])
        return 1
    if new["word_start"] == NONE:
        number = _rival(hypotheses, stop, new)
        old = hypotheses[number]
        if number != NONE and old["cost"] <= new["cost"]:
            if old["spelling"] != new["spelling"]:
                _add_arc(window, source, arc, number, new["acoustic"] - old["acoustic"])
            return 0
        if number != NONE:
            old["outdone"] = True
            for at in range(status["arcs"] if old["piece"] == new["piece"] else 0):
                if window.arcs[at]["target"] == number:
                    earlier = int64(window.source[at])
                    _add_arc(
                        window, earlier, window.arcs[at], stop, old["acoustic"] - new["acoustic"]
                    )
        _add_arc(window, source, arc, stop, np.float32(0))
        new["word_start"] = stop
    hypotheses[stop] = new
    status["stop"] = stop + 1
    return 1


@inline
def _cheapest(costs: FloatArray, taken: Array) -> int:
    """Return the place of the least of the costs that are not taken, or NONE."""
    best = NONE
    for index in range(len(costs)):
        if not taken[index] and (best == NONE or costs[index] < costs[best]):
            best = index
    return best


@kernel
def advance(settings_row: Array, tables: FusionTables, window: Window, step: Step) -> None:
    """Extend the active hypotheses by one piece, and make the best of the results active.

    The beam is filled by the costs that have been earned, so that no hotword can empty it. Its last
    place goes to the model's own favourite, so that the n-gram cannot lose a hard passage for good.
    `window.hypotheses` must have room for both beams. No hypothesis is active once the search is
    over. O(active hypotheses x pieces).
    """
    settings, status, hypotheses = settings_row[0], window.status[0], window.hypotheses
    found, arcs = _candidates(settings, tables, window, step)
    first, favourite = status["first"], hypotheses[status["first"]]
    for each in hypotheses[first : status["stop"]]:
        favourite = each if each["own_cost"] < favourite["own_cost"] else favourite
    status["first"], status["steps_left"] = status["stop"], status["steps_left"] - 1
    costs, taken = np.empty((3, len(found)), np.float32), np.zeros(len(found), np.bool_)
    earned, boosted, own = costs[0], costs[1], costs[2]
    for index, new in enumerate(found):
        parent = int64(new["parent"])
        boosted[index] = new["cost"] + _skipping_cost(settings, hypotheses, parent, favourite)
        earned[index] = boosted[index] + new["advance"]
        own[index], taken[index] = new["own_cost"], _is_outdone(hypotheses, parent)
        taken[index] |= earned[index] == np.inf
        taken[index] |= _less_coverage(settings, new) > status["best_end"] + _BEAM_AFTER_END
    cheapest, likeliest, kept = _cheapest(earned, taken), _cheapest(own, taken), 0
    while cheapest != NONE and kept < settings["beam"] + settings["hotword_beam"]:
        ranks = earned if kept < settings["beam"] else boosted
        best = _cheapest(ranks, taken)
        is_out = best == NONE or ranks[best] > earned[cheapest] + _SCORE_BEAM
        if not taken[likeliest] and kept and (is_out or kept == settings["beam"] - 1):
            best = likeliest
        elif is_out:
            if kept >= settings["beam"]:
                break
            kept = settings["beam"]
            continue
        taken[best], new = True, found[best]
        if not _is_outdone(hypotheses, int64(new["parent"])):
            kept += _keep(settings, window, new, arcs[new["parent"] - first], status["stop"])


@kernel
def order_times(first_arc: IntArray, arcs: Array, longest: IntArray, frames: int) -> None:
    """Change a lattice's times so that its words follow one another within `frames`. O(arcs).

    Attention sometimes jumps about. `longest` (words + 1,) has the most frames that each word may
    last, since the next word's start is no sign of its end if a pause lies between them.
    """
    states = len(first_arc) - 1
    latest, time = np.full(states, frames, np.int32), np.zeros(states, np.int32)
    for state in range(states - 2, -1, -1):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            latest[state] = min(latest[state], latest[arc["target"]] - (arc["word"] >= 0))
    for state in range(states - 1):
        leaving = arcs[first_arc[state] : first_arc[state + 1]]
        for arc in leaving:
            time[state] = max(time[state], min(arc["start"], latest[state]))
        for arc in leaving:
            time[arc["target"]] = max(time[arc["target"]], time[state] + (arc["word"] >= 0))
    for state in range(states - 1):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            start, is_last = time[state], arc["target"] >= states - 2
            end = min(
                arc["end"], start + longest[arc["word"]], frames if is_last else time[arc["target"]]
            )
            arc["start"], arc["end"] = start, max(end, start + (arc["word"] >= 0))
            time[arc["target"]] = max(time[arc["target"]], arc["end"])
