"""Viterbi beam search of an HMM graph, whose arcs each read a frame or nothing.

A graph may write a word before the word's first frame, as Kaldi's do, or after it. A word gets its
record once both the word and its start are known, and the token holds whichever came first.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    FloatArray,
    IntArray,
    brief,
    inline,
    int64,
    leaf,
    mix_hash,
    prefetch,
)
from wfstlm_kernels.fst.compose_hcl import MARKS, PAUSE, WORD_START
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst
from wfstlm_kernels.search.beam_pruning import PRUNING_FIELDS, prune_tokens
from wfstlm_kernels.search.hotword_boosting import Hotwords, boost
from wfstlm_kernels.search.lattice_records import close_record
from wfstlm_kernels.search.lm_composition import LM_FIELDS, ComposedLm, score_word
from wfstlm_kernels.search.token_buffers import NONE, TOKEN_FIELDS, Row, TokenBuffers
from wfstlm_kernels.search.token_passing import (
    end_sentence,
    find_or_add_token,
    new_branch,
    pop_branch,
    push_branch,
    start_frame,
    start_utterance,
)

TOKEN = np.dtype(
    [
        *TOKEN_FIELDS,
        ("acoustic_lookahead", "f4"),  # An estimate of the next frames' cost, for pruning alone.
        ("pending_word", "i4"),  # The output label of a word whose start is still to come, or 0.
        ("word_started", "?"),  # A word has started, and its output label is still to come.
    ],
    align=True,
)
RECORD_FIELDS = ("record",)  # These fields of a token point to records.
SETTINGS = np.dtype(
    [
        *PRUNING_FIELDS,
        *LM_FIELDS,
        ("word_marks", "?"),  # The graph's input labels mark where words start.
        ("state_beam", "f4"),  # The beam among the tokens in one state of the graph.
        ("acoustic_lookahead", "f4"),  # Pruning expects the last frame's cost this many more times.
    ],
    align=True,
)
# The table is a cache of the frame's best cost in each state. Its length is a power of two.
FRAME_ITEM = np.dtype([("stamp", "i8"), ("cost", "f4"), ("state", "i4")], align=True)

_PREFETCH_DISTANCE = 8  # A token's arcs start loading this many tokens before its turn.


class HmmGraph(NamedTuple):
    """All that the HMM search reads."""

    settings: Array  # (1,) of SETTINGS
    column: IntArray  # (transitions,) each one's column of the scores
    transition_cost: FloatArray  # (transitions,) their part of a static graph's costs, or empty
    fst: FlatFst  # HCL or HCLG
    lm: ComposedLm
    lm_lookahead: FloatArray  # (arcs,) what each adds to the look-ahead; empty for a static graph
    hotwords: Hotwords


@inline
def _record_pending_word(buffers: TokenBuffers, token: Row) -> None:
    close_record(buffers, token, int64(token["pending_word"]) - 1, NONE)
    token["pending_word"], token["word_started"] = 0, False


@inline
def _start_word(buffers: TokenBuffers, token: Row) -> None:
    """Let a word start in this frame, and record it if it is already known."""
    token["start"], token["previous_end"] = buffers.status[0]["frame"], token["end"]
    token["word_started"] = True
    if token["pending_word"]:
        _record_pending_word(buffers, token)


@inline
def _add_word(graph: HmmGraph, buffers: TokenBuffers, token: Row, word: int) -> bool:
    """Add a word to a token, and return whether the token is still within the beam."""
    settings = graph.settings[0]
    token["cost"] -= settings["word_bonus"]
    score_word(settings, graph.lm, buffers.lm_cache, token, word)
    boost(graph.hotwords, token, GAP)
    boost(graph.hotwords, token, word + 1)
    if not token["cost"] < buffers.status[0]["cutoff"]:
        return False
    if token["pending_word"]:
        _start_word(buffers, token)
    token["history"], token["pending_word"] = mix_hash(token["history"], word), word + 1
    if token["word_started"]:
        _record_pending_word(buffers, token)
    elif not settings["word_marks"]:
        _start_word(buffers, token)
    return True


@inline
def _arc_cost(graph: HmmGraph, at: int) -> np.float32:
    """Return what arc number `at` adds to a token's cost, apart from the frame and the word."""
    arc, settings = graph.fst.arcs[at], graph.settings[0]
    if settings["compose_lm"]:
        return arc["cost"] + settings["lm_weight"] * graph.lm_lookahead[at]
    transition = graph.transition_cost[arc["ilabel"] // MARKS]
    return transition + settings["lm_weight"] * (arc["cost"] - transition)


@inline
def _take_arc(
    graph: HmmGraph, buffers: TokenBuffers, token: Row, arc: Row, cost: np.float32
) -> bool:
    """Move a new branch along an arc, to the total `cost`. Return whether it is within the beam."""
    graph_cost = arc["cost"]
    if not graph.settings[0]["compose_lm"]:
        graph_cost = graph.transition_cost[arc["ilabel"] // MARKS]
    token["state"], token["cost"] = arc["target"], cost
    token["graph"] += graph_cost
    token["lm"] += arc["cost"] - graph_cost
    if arc["ilabel"] & WORD_START:
        _start_word(buffers, token)
    alive = not arc["olabel"] or _add_word(graph, buffers, token, int64(arc["olabel"]) - 1)
    if arc["ilabel"] and not arc["ilabel"] & PAUSE:
        token["end"] = buffers.status[0]["frame"] + 1
    return alive


@inline
def _expand_frame(graph: HmmGraph, buffers: TokenBuffers, scores: FloatArray) -> None:
    """Make the candidates of a frame, whose scores have the shape (pdfs,). O(arcs visited)."""
    status, token, active = buffers.status[0], buffers.stack[0], buffers.active
    settings, fst = graph.settings[0], graph.fst
    start_frame(status)
    for source in range(status["active"]):
        if source + 2 * _PREFETCH_DISTANCE < status["active"]:
            prefetch(fst.first_arc, int64(active[source + 2 * _PREFETCH_DISTANCE]["state"]))
            soon = int64(fst.first_arc[active[source + _PREFETCH_DISTANCE]["state"]])
            prefetch(fst.arcs, soon)
            prefetch(graph.lm_lookahead, soon)
        buffers.stack[0] = active[source]
        while True:
            for at in range(fst.first_arc[token["state"]], fst.first_arc[token["state"] + 1]):
                arc, acoustic = fst.arcs[at], np.float32(0)
                if arc["ilabel"]:
                    acoustic = -scores[graph.column[arc["ilabel"] // MARKS]]
                cost = token["cost"] + acoustic + _arc_cost(graph, at)
                if not cost < status["cutoff"] + settings["word_bonus"] * (arc["olabel"] > 0):
                    continue
                branch = new_branch(buffers)
                branch["acoustic"] += acoustic
                branch["acoustic_lookahead"] = settings["acoustic_lookahead"] * acoustic
                if not _take_arc(graph, buffers, branch, arc, cost):
                    continue
                if arc["ilabel"]:
                    substate = np.uint64(branch["pending_word"])
                    find_or_add_token(buffers, branch, substate, graph.hotwords.at_risk)
                else:
                    push_branch(buffers, branch)
            if status["full"]:
                return
            if not pop_branch(buffers):
                break


@inline
def _prune_within_states(buffers: TokenBuffers, state_beam: np.float32) -> None:
    """Give an infinite pruning cost to candidates `state_beam` behind the best in their state.

    Tokens in one state of the graph have the same sounds ahead, so a narrower beam is enough among
    them. This is known as LM state pruning. O(candidates).
    """
    status, mask = buffers.status[0], len(buffers.frame_table) - 1
    for index in range(status["candidates"]):
        token = buffers.candidates[index]
        best = buffers.frame_table[token["state"] & mask]
        if best["stamp"] != status["stamp"] or token["cost"] < best["cost"]:
            best["stamp"] = status["stamp"]
            best["state"], best["cost"] = token["state"], token["cost"]
    for index in range(status["candidates"]):
        token = buffers.candidates[index]
        best = buffers.frame_table[token["state"] & mask]
        behind = (token["cost"] > best["cost"] + state_beam) & (best["state"] == token["state"])
        buffers.pruning_costs[index] = np.inf if behind else buffers.pruning_costs[index]


@brief
def begin(graph: HmmGraph, buffers: TokenBuffers, lattice_beam: float) -> None:
    """Start an utterance, with one token in the graph's start state. O(1)."""
    token = buffers.active[0]
    start_utterance(graph.settings[0], graph.lm, buffers, graph.fst.start, lattice_beam)
    token["acoustic_lookahead"], token["pending_word"], token["word_started"] = 0, 0, False


@leaf
def advance(graph: HmmGraph, buffers: TokenBuffers, scores: FloatArray) -> int:
    """Search scaled log-likelihoods of the shape (frames, pdfs), and return how many are done.

    `begin` must have been called, and each frame's best score must be 0. Fewer than all frames
    means that `status["full"]` names an array that must grow first. O(arcs visited).
    """
    status, settings = buffers.status[0], graph.settings[0]
    for frame in range(len(scores)):
        records = status["records"]
        _expand_frame(graph, buffers, scores[frame])
        if status["full"]:
            status["records"] = records
            return frame
        if status["candidates"]:  # Otherwise every token is at a dead end, and waits there.
            for index in range(status["candidates"]):
                token = buffers.candidates[index]
                buffers.pruning_costs[index] = token["cost"] + token["acoustic_lookahead"]
            if status["candidates"] > settings["min_active"]:
                _prune_within_states(buffers, settings["state_beam"])
            prune_tokens(settings, buffers)
        status["frame"] += 1
    return len(scores)


@inline
def _expand_to_final(graph: HmmGraph, buffers: TokenBuffers) -> None:
    """Follow epsilon arcs to the final states, where all tokens recombine into one candidate."""
    status, token, fst = buffers.status[0], buffers.stack[0], graph.fst
    start_frame(status)
    for source in range(status["active"]):
        buffers.stack[0] = buffers.active[source]
        while not status["full"]:
            state = token["state"]
            for at in range(fst.first_arc[state], fst.first_arc[state + 1]):
                if not fst.arcs[at]["ilabel"] and not status["forced"]:
                    branch, cost = new_branch(buffers), token["cost"] + _arc_cost(graph, at)
                    if _take_arc(graph, buffers, branch, fst.arcs[at], cost):
                        push_branch(buffers, branch)
            if status["forced"] or fst.final[state] < np.inf:
                if token["pending_word"]:
                    _start_word(buffers, token)
                final = 0.0 if status["forced"] else fst.final[state]
                end_sentence(graph.settings[0], graph.lm, graph.hotwords, buffers, token, final)
                if token["cost"] < np.inf:
                    find_or_add_token(buffers, token, np.uint64(0), graph.hotwords.at_risk)
            if not pop_branch(buffers):
                break


@brief
def finish(graph: HmmGraph, buffers: TokenBuffers) -> int:
    """End the utterance, and return its last record, or NONE if an array must grow first.

    If no token reaches a final state, every token is `forced` to end where it is. O(arcs visited).
    """
    status = buffers.status[0]
    records, status["beam"] = status["records"], np.inf
    while True:
        _expand_to_final(graph, buffers)
        if status["full"]:
            status["records"] = records
            return NONE
        if status["candidates"] or status["forced"]:
            return int64(buffers.candidates[0]["record"]) if status["candidates"] else 0
        status["forced"] = True
