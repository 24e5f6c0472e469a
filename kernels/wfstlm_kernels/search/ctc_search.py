"""Beam search of CTC scores.

A label is a column of the scores, and stands for a few units, which are letters or phones. A token
is a hypothesis. Its last label is the state of the CTC topology: a blank or a repeat leaves the
rest of the token alone, and any other label reads its units in the graph.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    FloatArray,
    HashArray,
    IntArray,
    LongArray,
    brief,
    first_at_least,
    inline,
    int64,
    kernel,
    leaf,
    mix_hash,
)
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, Trie, lookup, order_of, shorten, start_state
from wfstlm_kernels.search.beam_pruning import PRUNING_FIELDS, prune_tokens
from wfstlm_kernels.search.ctc_tokens import find_or_add_token, new_branch, pop_branch, push_branch
from wfstlm_kernels.search.hotword_boosting import Hotwords, boost
from wfstlm_kernels.search.lattice_records import SKIPPED, close_record, new_record
from wfstlm_kernels.search.lattice_traceback import LatticeArrays, make_lattice
from wfstlm_kernels.search.lm_composition import LM_FIELDS, ComposedLm, add_lm_cost, score_word
from wfstlm_kernels.search.token_buffers import NONE, Row, TokenBuffers
from wfstlm_kernels.search.token_passing import MAX_COST, add_final_costs, start_frame, start_search

FINISH = 1 << 30  # The unit that ends an utterance.
LETTERS = 3  # The speller's id of unit 0.

SETTINGS = np.dtype(
    [
        *PRUNING_FIELDS,
        *LM_FIELDS,
        ("unknown_branch", "?"),  # The graph's arc for the unknown word leads to the speller.
        ("open_vocabulary", "?"),  # That arc may be taken.
        ("unknown_cost", "f4"),  # The LM cost that taking it adds.
        ("label_beam", "f4"),  # Labels this far below a frame's likeliest are not tried. 0 is off.
        ("blank", "i8"),
    ],
    align=True,
)
FRAME_ITEM = np.dtype([("label", "i4"), ("cost", "f4")])  # The table needs room for every label.

_ADVANCE, _FINISH, _WHOLE_UTTERANCES = range(3)  # The tasks of `search_utterances`.
_ONE_UTTERANCE = (np.array([0, 1 << 62]), 0.0, np.empty(0, np.float32), 0.0)  # It has no lattice.
_NO_FRAMES = np.empty((0, 0), np.float32)


class CtcGraph(NamedTuple):
    """All that the CTC search reads."""

    settings: Array  # (1,) of SETTINGS
    first_unit: IntArray  # (labels + 2,) offsets in `units`; one more label ends the utterance
    units: IntArray  # the units of each label in turn
    fst: FlatFst  # L or LG, with each state's arcs sorted by input label
    boundaries: int  # the states below this number lie between words
    lm: ComposedLm
    lm_lookahead: FloatArray  # (states,) the least unigram cost to come; empty for a static graph
    repetition_cost: FloatArray  # (words of the graph,) the LM cost of skipping a repeat, or empty
    speller: Trie  # an n-gram over units, for words outside the graph
    known_spellings: HashArray  # the sorted hashes of the spellings that the graph has
    hotwords: Hotwords


@inline
def _read_unit(graph: CtcGraph, frame: int, token: Row, unit: int, starts_word: bool) -> None:
    """Do what reading a unit does outside the graph: set times, and add the bonus and boosts."""
    token["next_unit"] += 1
    if unit != GAP:
        if starts_word:
            token["start"], token["previous_end"] = frame, token["end"]
            token["cost"] -= graph.settings[0]["word_bonus"]
            boost(graph.hotwords, token, GAP)
        token["end"] = frame + 1
        boost(graph.hotwords, token, unit)


@inline
def _spell(graph: CtcGraph, buffers: TokenBuffers, token: Row, unit: int) -> None:
    """Add a unit to a new branch's word outside the graph, and push it. A gap ends the word."""
    starts_word, known = token["spelling"] == 0, graph.known_spellings
    if starts_word:
        token["speller_state"] = start_state(graph.speller)
    logprob, token["speller_state"] = lookup(
        graph.speller, int64(token["speller_state"]), END if unit == GAP else int64(unit) + LETTERS
    )
    add_lm_cost(graph.settings[0], token, -logprob)
    _read_unit(graph, buffers.status[0]["frame"], token, unit, starts_word)
    if unit == GAP and token["cost"] < buffers.status[0]["cutoff"]:
        at = first_at_least(known, token["spelling"])
        if at < len(known) and known[at] == token["spelling"]:
            return  # The graph has this word, at the LM's own cost.
    if not push_branch(buffers, token):
        return
    token["letter"] = new_record(buffers, token["letter"], NONE, unit)
    buffers.records[token["letter"]]["lm"] = -logprob
    if unit == GAP:
        token["history"] = mix_hash(token["history"] ^ token["spelling"], UNKNOWN)
        close_record(buffers, token, UNKNOWN, token["letter"])
        token["spelling"], token["letter"] = 0, NONE
    else:
        token["spelling"] = mix_hash(token["spelling"], unit)


@inline
def _score_or_skip(graph: CtcGraph, lm_cache: Array, token: Row, word: int) -> bool:
    """Score a word with the n-gram, or skip it as a repetition and return true.

    A word that repeats the one before it is skipped if that costs less than the n-gram asks.
    Skipping keeps the n-gram's state and earns no word bonus. Its cost counts as the graph's, so
    that rescoring leaves it in place.
    """
    settings, ngram = graph.settings[0], graph.lm.ngram
    state, second_state = int64(token["lm_state"]), token["second_lm_state"]
    cost, lm = token["cost"], token["lm"]
    score_word(settings, graph.lm, lm_cache, token, word)
    if not len(graph.repetition_cost) or token["lm"] - lm <= graph.repetition_cost[word]:
        return False
    if state == EMPTY:
        return False
    if shorten(ngram, state, order_of(ngram, state) - 1) != graph.lm.word_id[word]:
        return False
    paid = settings["lm_weight"] * graph.repetition_cost[word]
    token["lm_state"], token["second_lm_state"], token["lm"] = state, second_state, lm
    token["cost"] = cost + paid + settings["word_bonus"]
    token["graph"] += paid
    return True


@inline
def _take_arc(graph: CtcGraph, buffers: TokenBuffers, token: Row, arc: Row, unit: int) -> bool:
    """Move a new branch along an arc and push it, or return true if it must be spelled."""
    settings, source, word = graph.settings[0], token["state"], arc["olabel"] - 1
    leaves = word == UNKNOWN and settings["unknown_branch"]
    if leaves and not (settings["open_vocabulary"] and GAP < unit < FINISH):
        return False
    token["state"] = arc["target"]
    add_lm_cost(settings, token, arc["cost"] + settings["unknown_cost"] * leaves)
    if settings["compose_lm"]:
        rise = graph.lm_lookahead[arc["target"]] - graph.lm_lookahead[source]
        token["cost"] += settings["lm_weight"] * rise
    skipped = word != NONE and _score_or_skip(graph, buffers.lm_cache, token, word)
    if not leaves:
        if arc["ilabel"]:
            _read_unit(graph, buffers.status[0]["frame"], token, unit, source < graph.boundaries)
        if push_branch(buffers, token) and word != NONE:
            if not skipped:
                token["history"] = mix_hash(token["history"], word)
            close_record(buffers, token, SKIPPED if skipped else word, NONE)
    return leaves


@inline
def _next_arc(fst: FlatFst, at: int, stop: int, unit: int) -> int:
    """Return the first arc from `at` that reads nothing or `unit`, or else `stop`. O(log arcs)."""
    if at < stop and 0 < fst.arcs[at]["ilabel"] <= unit:
        size = stop - at
        while size > 0:
            half = size >> 1
            at += (size - half) * (fst.arcs[at + half]["ilabel"] <= unit)
            size = half
    return at if at < stop and fst.arcs[at]["ilabel"] <= unit + 1 else stop


@inline
def _end_sentence(graph: CtcGraph, buffers: TokenBuffers, token: Row, final: float) -> None:
    """End a new branch's sentence and push it. Its states are cleared, so all ends recombine."""
    add_final_costs(graph.settings[0], graph.lm, graph.hotwords, buffers.lm_cache, token, final)
    token["state"] = token["lm_state"] = token["second_lm_state"] = token["hotword_state"] = 0
    token["start"] = token["previous_end"] = token["end"]
    token["spelling"], token["next_unit"] = 0, len(graph.units)
    close_record(buffers, token, END, NONE)
    push_branch(buffers, token)


@inline
def _expand_token(graph: CtcGraph, buffers: TokenBuffers) -> None:
    """Push a branch for each way in which the current token can move toward its next unit."""
    token, forced, fst = buffers.stack[0], buffers.status[0]["forced"], graph.fst
    unit, state = graph.units[token["next_unit"]], token["state"]
    if forced or (unit == FINISH and fst.final[state] < np.inf):
        _end_sentence(graph, buffers, new_branch(buffers), 0.0 if forced else fst.final[state])
    if forced:
        return
    if unit == GAP and state < graph.boundaries and not token["spelling"]:
        same = new_branch(buffers)  # Any number of gaps may part two words.
        same["next_unit"] += 1
        push_branch(buffers, same)
        return
    at, stop = int64(fst.first_arc[state]), int64(fst.first_arc[state + 1])
    spelling = token["spelling"] != 0
    at = _next_arc(fst, at, stop, unit)
    while spelling or at < stop:
        branch = new_branch(buffers)
        if spelling or _take_arc(graph, buffers, branch, fst.arcs[at], unit):
            _spell(graph, buffers, branch, unit)
        at, spelling = stop if spelling else _next_arc(fst, at + 1, stop, unit), False


@leaf
def _emit_labels(graph: CtcGraph, buffers: TokenBuffers, count: int) -> None:
    """Make a frame's candidates: each active token emits the first `count` labels of the table.

    The time is O(count x active tokens), plus the arcs that are taken within the beam.
    """
    status, token, blank = buffers.status[0], buffers.stack[0], graph.settings[0]["blank"]
    start_frame(status)
    for index in range(count):
        label, cost = buffers.frame_table[index]["label"], buffers.frame_table[index]["cost"]
        first, stop = graph.first_unit[label], graph.first_unit[label + 1]
        for source in range(status["active"] if cost < status["cutoff"] else 0):
            if buffers.active[source]["cost"] + cost >= status["cutoff"]:
                continue
            buffers.stack[0] = buffers.active[source]
            repeat = label == token["label"]
            token["end"] += repeat and label != blank and token["end"] == status["frame"]
            token["label"], token["next_unit"] = label, stop if repeat else first
            token["cost"] += cost
            token["acoustic"] += cost
            while True:
                if token["next_unit"] == stop:
                    substate = token["spelling"] + np.uint64(label)
                    find_or_add_token(buffers, token, substate, graph.hotwords.at_risk)
                else:
                    _expand_token(graph, buffers)
                if status["full"]:
                    return
                if not pop_branch(buffers):
                    break


@inline
def _list_labels(graph: CtcGraph, table: Array, row: FloatArray, beam: np.float32) -> int:
    """Put the blank and the labels that may matter in `table`, and return how many. O(labels).

    The likeliest comes first, so that it sets a tight cutoff for the rest.
    """
    settings = graph.settings[0]
    blank = settings["blank"]
    table[0]["label"], table[0]["cost"] = blank, min(-row[blank], np.float32(MAX_COST))
    count, limit = 1, table[0]["cost"] + beam
    if settings["label_beam"]:
        best = row[0]
        for score in row:
            best = max(best, score)
        limit = min(limit, settings["label_beam"] - best)
    for label in range(len(row)):
        if -row[label] < limit and graph.first_unit[label] < graph.first_unit[label + 1]:
            place = 0 if -row[label] < table[0]["cost"] else count
            table[count] = table[0]
            table[place]["label"], table[place]["cost"] = label, -row[label]
            count += 1
    return count


@inline
def _advance(graph: CtcGraph, buffers: TokenBuffers, scores: FloatArray) -> int:
    """Do the work of `advance`."""
    status, settings = buffers.status[0], graph.settings[0]
    for frame in range(len(scores)):
        count = _list_labels(graph, buffers.frame_table, scores[frame], status["beam"])
        records, in_blank = status["records"], 0
        for index in range(status["active"] if count == 1 else 0):
            in_blank += buffers.active[index]["label"] == settings["blank"]
        if in_blank == status["active"]:  # A blank follows a blank, so only the costs change.
            for index in range(status["active"]):
                buffers.active[index]["acoustic"] += buffers.frame_table[0]["cost"]
        else:
            _emit_labels(graph, buffers, count)
            if status["full"]:
                status["records"] = records
                return frame
            for index in range(status["candidates"]):
                buffers.pruning_costs[index] = buffers.candidates[index]["cost"]
            prune_tokens(settings, buffers)
        status["frame"] += 1
    return len(scores)


@inline
def _finish(graph: CtcGraph, buffers: TokenBuffers) -> int:
    """Do the work of `finish`, by emitting the label that ends the utterance."""
    status, last = buffers.status[0], buffers.frame_table[0]
    records, status["beam"] = status["records"], np.inf
    last["label"], last["cost"] = len(graph.first_unit) - 2, 0
    while True:
        _emit_labels(graph, buffers, 1)
        if status["full"]:
            status["records"] = records
            return NONE
        if status["candidates"] or status["forced"]:
            return int64(buffers.candidates[0]["record"]) if status["candidates"] else 0
        status["forced"] = True


@brief
def begin(graph: CtcGraph, buffers: TokenBuffers, lattice_beam: float) -> None:
    """Start an utterance, with one token in the graph's start state. O(1)."""
    settings, token = graph.settings[0], buffers.active[0]
    start_search(settings, graph.lm, buffers, graph.fst.start, lattice_beam)
    token["acoustic"] = token["lm"] = token["graph"] = 0
    token["start"] = token["end"] = token["previous_end"] = token["next_unit"] = 0
    token["history"] = token["spelling"] = 0
    token["record"], token["letter"], token["label"] = NONE, NONE, settings["blank"]
    close_record(buffers, token, END, NONE)


@kernel
def search_utterances(
    graph: CtcGraph, buffers: TokenBuffers, scores: FloatArray, task: int,
    first_frame: LongArray, lattice_beam: float, word_cost: FloatArray, unknown_penalty: float,
) -> tuple[int, list[LatticeArrays]]:  # fmt: skip
    """Do the work of `advance`, `finish` or `search_batch`, as `task` says.

    They share one kernel because each of three would compile the whole search again.
    """
    result, found = 0, []
    for index in range(len(first_frame) - 1):
        frames = scores[first_frame[index] : first_frame[index + 1]]
        if task == _WHOLE_UTTERANCES:
            begin(graph, buffers, lattice_beam)
        result = _advance(graph, buffers, frames)
        if task == _ADVANCE or result < len(frames):
            break
        result = _finish(graph, buffers)
        if task == _FINISH or result <= 0 or buffers.status[0]["forced"]:
            break
        records = buffers.records
        found.append(make_lattice(records, result, lattice_beam, word_cost, unknown_penalty))
    return result, found


def advance(graph: CtcGraph, buffers: TokenBuffers, scores: FloatArray) -> int:
    """Search log-probabilities of the shape (frames, labels), and return how many frames are done.

    `begin` must have been called. Fewer than all frames means that `status["full"]` names an array
    that must grow first. A frame costs O(labels) and the time of `_emit_labels`.
    """
    return search_utterances(graph, buffers, scores, _ADVANCE, *_ONE_UTTERANCE)[0]


def finish(graph: CtcGraph, buffers: TokenBuffers) -> int:
    """End the utterance, and return its last record, or NONE if an array must grow first.

    If no token reaches a final state, every token is `forced` to end where it is.
    """
    return search_utterances(graph, buffers, _NO_FRAMES, _FINISH, *_ONE_UTTERANCE)[0]


def search_batch(
    graph: CtcGraph, buffers: TokenBuffers, scores: FloatArray, first_frame: LongArray,
    lattice_beam: float, word_cost: FloatArray, unknown_penalty: float,
) -> list[LatticeArrays]:  # fmt: skip
    """Return the lattices of many utterances from one call, so that threads seldom need the GIL.

    `first_frame` has the shape (utterances + 1,), and holds offsets in `scores`. The search stops
    at an utterance that needs larger arrays or reaches no final state.
    """
    lattices = (float(lattice_beam), word_cost, float(unknown_penalty))
    return search_utterances(graph, buffers, scores, _WHOLE_UTTERANCES, first_frame, *lattices)[1]
