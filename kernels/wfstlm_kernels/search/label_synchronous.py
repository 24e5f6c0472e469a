"""One step of the label-synchronous beam search of an attention model, in one window."""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, inline, int64, kernel, mix_hash
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC
from wfstlm_kernels.lattice.topological_sort import FINAL
from wfstlm_kernels.search.attention_guards import (
    LONGEST_LOOP,
    cover,
    less_coverage,
    looping_piece,
    skipping_cost,
)
from wfstlm_kernels.search.likely_pieces import (
    MOST_PIECES,
    SCORE_BEAM,
    is_tried,
    likeliest_pieces,
    piece_cost,
)
from wfstlm_kernels.search.path_merging import add_arc, is_outdone, merge
from wfstlm_kernels.search.piece_hypotheses import HYPOTHESIS, Step, Window
from wfstlm_kernels.search.shallow_fusion import FusionTables, end_text, end_word, read_piece
from wfstlm_kernels.search.token_buffers import NONE, Row

_BEAM_AFTER_END = 4.0  # Costs can fall, so hypotheses this far behind an ended one still go on.


@inline
def _close_word(
    settings: Row, tables: FusionTables, hypothesis: Row, readings: IntArray, arc: Row
) -> None:
    """End the word of a hypothesis, and move the word's costs to `arc`."""
    arc["lm"] = end_word(settings, tables, hypothesis, readings)
    arc["acoustic"], arc["graph"] = hypothesis["acoustic"], hypothesis["graph"]
    hypothesis["acoustic"], hypothesis["graph"], hypothesis["word_start"] = 0, 0, NONE
    word = np.uint64(1)
    for each in readings:
        word = mix_hash(word, int64(each))
    hypothesis["last_words"] = mix_hash(hypothesis["last_word"], int64(word >> np.uint64(1)))
    hypothesis["last_word"] = word


@kernel
def _candidates(
    settings: Row, tables: FusionTables, window: Window, step: Step
) -> tuple[Array, Array]:
    """Return each active hypothesis with each likely piece, and the arc of each one's word."""
    status, hypotheses = window.status[0], window.hypotheses
    active = status["stop"] - status["first"]
    found, count = np.empty(active * MOST_PIECES + 1, HYPOTHESIS), 0
    arcs, ended = np.empty(active, LATTICE_ARC), np.empty(1, HYPOTHESIS)
    pieces, history = np.empty(MOST_PIECES, np.int32), np.empty(3 * LONGEST_LOOP, np.int32)
    is_greedy = settings["beam"] == 1 and not settings["lm_weight"]  # It is the model's own text.
    for index in range(active):
        number, row, arc = status["first"] + index, step.logprobs[index], arcs[index]
        ended[0] = hypotheses[number]
        old, closed = hypotheses[number], ended[0]
        readings = step.readings[step.first_reading[index] : step.first_reading[index + 1]]
        _close_word(settings, tables, closed, readings, arc)
        arc["word"], arc["start"] = step.words[index], hypotheses[old["word_start"]]["frame"]
        arc["end"] = step.frames[index] if old["word_end"] == NONE else old["word_end"]
        barred = NONE if is_greedy else looping_piece(hypotheses, number, history)
        size = likeliest_pieces(row, barred, pieces)
        top = row[pieces[0]] if size else np.float32(0)
        if not size or status["steps_left"] <= 0:
            pieces[0], size = settings["end"], 1
        for piece in pieces[:size]:
            ends = piece == settings["end"]
            if size > 1 and not is_tried(row[piece], top, ends):
                continue
            found[count] = closed if ends or tables.starts_word[piece] else old
            new, count = found[count], count + 1
            cost = piece_cost(row[piece])
            new["cost"] += cost - settings["piece_reward"]
            new["acoustic"] += cost
            new["graph"] -= settings["piece_reward"]
            new["parent"], new["piece"], new["step"] = number, piece, old["step"] + 1
            new["frame"], new["outdone"] = step.frames[index], False
            new["own_cost"] += cost
            new["past_end"] |= pieces[0] == settings["end"] and not ends
            cover(settings, new, old, tables.starts_word[piece])
            read_piece(settings, tables, new, int64(piece), cost)
            if ends:
                end_text(new)
            if not new["after_gap"] or new["word_start"] == NONE:
                new["word_end"] = NONE
            elif new["word_end"] == NONE:
                new["word_end"] = new["frame"]
    return found[:count], arcs


@inline
def _source(hypotheses: Array, new: Row) -> int:
    """Return the lattice state at which the word before a candidate's piece began."""
    return int64(hypotheses[new["parent"]]["word_start"])


@inline
def _keep(settings: Row, window: Window, new: Row, arc: Row) -> None:
    """End the text of a candidate, or make it active. `arc` has the word before its piece."""
    status, source = window.status[0], _source(window.hypotheses, new)
    if new["piece"] == settings["end"]:
        status["best_end"] = min(status["best_end"], less_coverage(settings, new))
        window.coverage[status["arcs"]] = new["coverage"]
        last = add_arc(window, source, arc, FINAL)
        last["acoustic"] += new["acoustic"]
        last["graph"] += new["graph"]
        return
    if new["word_start"] == NONE:
        add_arc(window, source, arc, status["stop"])
        new["word_start"] = status["stop"]
    window.hypotheses[status["stop"]] = new
    status["stop"] += 1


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
        boosted[index] = new["cost"] + skipping_cost(settings, hypotheses, parent, favourite)
        earned[index] = boosted[index] + new["advance"]
        own[index], taken[index] = new["own_cost"], is_outdone(hypotheses, parent)
        taken[index] |= earned[index] == np.inf
        taken[index] |= less_coverage(settings, new) > status["best_end"] + _BEAM_AFTER_END
    cheapest, likeliest, kept = _cheapest(earned, taken), _cheapest(own, taken), 0
    while cheapest != NONE and kept < settings["beam"] + settings["hotword_beam"]:
        ranks = earned if kept < settings["beam"] else boosted
        best = _cheapest(ranks, taken)
        is_out = best == NONE or ranks[best] > earned[cheapest] + SCORE_BEAM
        if not taken[likeliest] and kept and (is_out or kept == settings["beam"] - 1):
            best = likeliest
        elif is_out:
            if kept >= settings["beam"]:
                break
            kept = settings["beam"]
            continue
        taken[best], new = True, found[best]
        if not is_outdone(hypotheses, int64(new["parent"])):
            arc = arcs[new["parent"] - first]
            starts_word = new["word_start"] == NONE and new["piece"] != settings["end"]
            if not (starts_word and merge(window, _source(hypotheses, new), arc, new)):
                _keep(settings, window, new, arc)
                kept += 1
    if status["first"] == status["stop"] and status["best_end"] == np.inf:
        # All have lost to rivals that have since been dropped, but some text must reach the end.
        taken[:] = False
        new = found[_cheapest(own, taken)]
        _keep(settings, window, new, arcs[new["parent"] - first])
