"""Viterbi beam search of an HMM graph, whose arcs each read a frame or nothing.

In each frame the active tokens take the arcs that read it, then the new tokens take epsilon arcs,
then all are pruned. Each token is a node of a state-level lattice, and each arc taken within the
lattice beam is a link (Povey et al., 2012). `TokenBuffers.records` holds the links, each after all
those into its source. `state_lattice.py` prunes them.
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
from wfstlm_kernels.fst.compose_hcl import MARKS
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst
from wfstlm_kernels.search.beam_pruning import PRUNING_FIELDS, prune_tokens
from wfstlm_kernels.search.hotword_boosting import Hotwords, boost
from wfstlm_kernels.search.lm_composition import LM_FIELDS, ComposedLm, score_word
from wfstlm_kernels.search.ngram_lookahead import PrefixTree, lookahead_cost
from wfstlm_kernels.search.token_buffers import (
    FULL_RECORDS,
    FULL_TOKENS,
    NONE,
    STATE_FIELDS,
    Row,
    TokenBuffers,
)
from wfstlm_kernels.search.token_passing import add_final_costs, start_frame, start_search

TOKEN = np.dtype(
    [
        ("cost", "f4"),  # The weighted total with LM look-ahead, less that of the best token.
        ("acoustic_lookahead", "f4"),  # An estimate of the next frames' cost, for pruning alone.
        ("lm_lookahead", "f4"),  # The LM cost that `cost` has paid ahead.
        *STATE_FIELDS,
        ("node", "i4"),
        ("slot", "i4"),
        ("depth", "i4"),  # That of its state in `HmmGraph.epsilon_depth`.
    ]
)
BRANCH = np.dtype(
    [("cost", "f4"), ("lm", "f4"), ("graph", "f4"), ("lm_lookahead", "f4"), *STATE_FIELDS]
)
"""A token on its way along one arc, with the costs of that arc."""
SLOT = np.dtype("i4")  # The place of a candidate plus 1. All are 0 between frames.
SETTINGS = np.dtype(
    [
        *PRUNING_FIELDS,
        *LM_FIELDS,
        ("state_beam", "f4"),  # The beam among the tokens in one state of the graph. 0 is off.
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
    epsilon_depth: Array  # (states,) from `flat_fst.epsilon_depths`, as int16
    lm: ComposedLm
    tree: PrefixTree  # empty for a static graph
    hotwords: Hotwords


@inline
def _add_link(
    buffers: TokenBuffers, source: int, target: int, branch: Row,
    ilabel: int, olabel: int, acoustic: float | np.float32,
) -> None:  # fmt: skip
    """Append a link. Its `cost` is the branch's until the frame is done."""
    status = buffers.status[0]
    if status["records"] == len(buffers.records):
        status["full"] |= FULL_RECORDS
        return
    link = buffers.records[status["records"]]
    link["source"], link["target"] = source, target
    link["ilabel"], link["olabel"] = ilabel, olabel
    link["cost"], link["acoustic"] = branch["cost"], acoustic
    link["lm"], link["graph"] = branch["lm"], branch["graph"]
    status["records"] += 1


@inline
def _find_or_add_token(
    graph: HmmGraph, buffers: TokenBuffers, branch: Row, lookahead: np.float32
) -> int:
    """Recombine a branch with the candidate in its states, and return that one's node.

    The result is NONE if the branch is beyond the lattice beam of that candidate. Expected O(1).
    """
    status, slots, cost = buffers.status[0], buffers.slots, branch["cost"]
    key = (
        (int64(branch["state"]) << 32) + branch["lm_state"] + (int64(branch["hotword_state"]) << 16)
    )
    at = int64(mix_hash(np.uint64(0), key) >> np.uint64(32)) & (len(slots) - 1)
    # A boost that may yet be taken back keeps its token in the beam, but pushes no other out.
    earned = cost + graph.hotwords.at_risk[branch["hotword_state"]]
    status["cutoff"] = min(status["cutoff"], earned + status["beam"])
    while slots[at]:
        old = buffers.candidates[slots[at] - 1]
        if (
            (old["state"] == branch["state"])
            & (old["lm_state"] == branch["lm_state"])
            & (old["hotword_state"] == branch["hotword_state"])
            & (old["second_lm_state"] == branch["second_lm_state"])
        ):
            loss = cost - old["cost"]
            old["acoustic_lookahead"] = lookahead if loss < 0 else old["acoustic_lookahead"]
            old["cost"] = min(cost, old["cost"])
            return int64(old["node"]) if loss < status["lattice_beam"] else NONE
        at = (at + 1) & (len(slots) - 1)
    if status["candidates"] == len(buffers.candidates):
        status["full"] |= FULL_TOKENS
        return NONE
    new, slots[at] = buffers.candidates[status["candidates"]], status["candidates"] + 1
    new["slot"] = at
    new["cost"], new["acoustic_lookahead"] = cost, lookahead
    new["lm_lookahead"] = branch["lm_lookahead"]
    new["state"], new["hotword_state"] = branch["state"], branch["hotword_state"]
    new["lm_state"], new["second_lm_state"] = branch["lm_state"], branch["second_lm_state"]
    new["node"] = status["nodes"] + status["candidates"]
    new["depth"] = graph.epsilon_depth[branch["state"]]
    status["candidates"] += 1
    return int64(new["node"])


@inline
def _new_branch(buffers: TokenBuffers, token: Row, state: int, cost: np.float32) -> Row:
    """Return a branch of `token` in `state` at the total `cost`. It lasts until the next call."""
    branch = buffers.stack[0]
    branch["state"], branch["cost"], branch["lm"], branch["graph"] = state, cost, 0, 0
    branch["lm_state"], branch["second_lm_state"] = token["lm_state"], token["second_lm_state"]
    branch["hotword_state"], branch["lm_lookahead"] = token["hotword_state"], token["lm_lookahead"]
    return branch


@inline
def _take_arc(
    graph: HmmGraph, buffers: TokenBuffers, token: Row, at: int,
    acoustic: np.float32, lookahead: np.float32,
) -> None:  # fmt: skip
    """Move a token along arc number `at`, if that keeps it within the beam."""
    status, settings, arc = buffers.status[0], graph.settings[0], graph.fst.arcs[at]
    graph_cost, tree_node = arc["cost"], NONE
    if settings["compose_lm"]:
        tree_node = int64(graph.tree.arc_node[at])
    else:
        graph_cost = graph.transition_cost[arc["ilabel"] // MARKS]
    cost = (
        token["cost"] + acoustic + graph_cost + settings["lm_weight"] * (arc["cost"] - graph_cost)
    )
    cost -= settings["word_bonus"] if arc["olabel"] else np.float32(0)
    if not cost < status["cutoff"]:  # The LM can only add to the look-ahead.
        return
    ahead = token["lm_lookahead"]
    if tree_node != NONE:
        ahead = lookahead_cost(
            graph.tree, graph.lm.ngram, buffers, int64(token["lm_state"]), tree_node
        )
        cost += settings["lm_weight"] * (ahead - token["lm_lookahead"])
        if not cost < status["cutoff"]:
            return
    branch = _new_branch(buffers, token, arc["target"], cost)
    branch["graph"], branch["lm"], branch["lm_lookahead"] = (
        graph_cost,
        arc["cost"] - graph_cost,
        ahead,
    )
    if arc["olabel"]:
        score_word(settings, graph.lm, buffers.lm_cache, branch, int64(arc["olabel"]) - 1)
        boost(graph.hotwords, branch, GAP)
        boost(graph.hotwords, branch, int64(arc["olabel"]))
        if not branch["cost"] < status["cutoff"]:
            return
    node = _find_or_add_token(graph, buffers, branch, lookahead)
    if node != NONE:
        _add_link(buffers, token["node"], node, branch, arc["ilabel"], arc["olabel"], acoustic)


@inline
def _read_frame(graph: HmmGraph, buffers: TokenBuffers, scores: FloatArray) -> None:
    """Move the active tokens along the arcs that read a frame. O(arcs visited)."""
    status, active, fst = buffers.status[0], buffers.active, graph.fst
    for source in range(status["active"]):
        if source + 2 * _PREFETCH_DISTANCE < status["active"]:
            prefetch(fst.first_arc, int64(active[source + 2 * _PREFETCH_DISTANCE]["state"]))
            soon = int64(fst.first_arc[active[source + _PREFETCH_DISTANCE]["state"]])
            prefetch(fst.arcs, soon)
            prefetch(graph.tree.arc_node, soon)
        token = active[source]
        for at in range(fst.first_arc[token["state"]], fst.first_arc[token["state"] + 1]):
            ilabel = fst.arcs[at]["ilabel"]
            if ilabel:
                acoustic = -scores[graph.column[ilabel // MARKS]]
                lookahead = graph.settings[0]["acoustic_lookahead"] * acoustic
                _take_arc(graph, buffers, token, at, acoustic, lookahead)


@inline
def _follow_epsilons(graph: HmmGraph, buffers: TokenBuffers) -> None:
    """Move the candidates along epsilon arcs, in topological order so that each moves once."""
    status, fst, waiting = buffers.status[0], graph.fst, buffers.selection.view(np.int32)
    count = seen = 0
    while True:
        for index in range(seen, status["candidates"]):
            waiting[count] = index
            count += buffers.candidates[index]["depth"] > 0
        if not count:
            return
        seen, least, kept = status["candidates"], buffers.candidates[waiting[0]]["depth"], 0
        for index in waiting[:count]:
            least = min(least, buffers.candidates[index]["depth"])
        for index in waiting[:count]:
            token = buffers.candidates[index]
            if token["depth"] > least:
                waiting[kept], kept = index, kept + 1
            elif token["cost"] < status["cutoff"]:
                for at in range(fst.first_arc[token["state"]], fst.first_arc[token["state"] + 1]):
                    if not fst.arcs[at]["ilabel"]:
                        lookahead = token["acoustic_lookahead"]
                        _take_arc(graph, buffers, token, at, np.float32(0), lookahead)
        count = kept


@leaf
def _make_candidates(graph: HmmGraph, buffers: TokenBuffers, scores: FloatArray) -> bool:
    """Make the candidates of a frame whose scores have the shape (pdfs,). O(arcs visited).

    With no scores, the active tokens only follow epsilon arcs. The result is false, and no link is
    added, if an array is full. Each new link's `cost` is how much it loses in its target.
    """
    status = buffers.status[0]
    first = status["records"]
    start_frame(status)
    if len(scores):
        _read_frame(graph, buffers, scores)
    for token in buffers.active[: 0 if len(scores) else status["active"]]:
        branch = _new_branch(buffers, token, token["state"], token["cost"])
        node = _find_or_add_token(graph, buffers, branch, np.float32(0))
        _add_link(buffers, token["node"], node, branch, 0, 0, 0.0)
    _follow_epsilons(graph, buffers)
    for token in buffers.candidates[: status["candidates"]]:
        buffers.slots[token["slot"]] = 0
    if status["full"]:
        status["records"] = first
        return False
    for link in buffers.records[first : status["records"]]:
        link["cost"] -= buffers.candidates[link["target"] - status["nodes"]]["cost"]
    status["nodes"] += status["candidates"]
    return True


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


@inline
def _prune(settings: Row, buffers: TokenBuffers) -> None:
    """Make the best candidates the active tokens. There must be a candidate."""
    status = buffers.status[0]
    for index in range(status["candidates"]):
        token = buffers.candidates[index]
        buffers.pruning_costs[index] = token["cost"] + token["acoustic_lookahead"]
    if settings["state_beam"] and status["candidates"] > settings["min_active"]:
        _prune_within_states(buffers, settings["state_beam"])
    prune_tokens(settings, buffers)


@brief
def begin(graph: HmmGraph, buffers: TokenBuffers, lattice_beam: float) -> None:
    """Start an utterance, with one token in the graph's start state and in node 0. O(1)."""
    start_search(graph.settings[0], graph.lm, buffers, graph.fst.start, lattice_beam)
    buffers.active[0]["lm_lookahead"] = 0
    buffers.active[0]["node"], buffers.status[0]["nodes"] = 0, 1


@leaf
def advance(graph: HmmGraph, buffers: TokenBuffers, scores: FloatArray) -> int:
    """Search scaled log-likelihoods of the shape (frames, pdfs), and return how many are done.

    `begin` must have been called, and each frame's best score must be 0. Fewer than all frames
    means that `status["full"]` names an array that must grow first. O(arcs visited).
    """
    status, frame = buffers.status[0], 0
    while frame < len(scores):
        started = status["records"] > 0  # Before the first frame, the start token follows epsilons.
        if not _make_candidates(graph, buffers, scores[frame, : scores.shape[1] * started]):
            break
        if status["candidates"]:  # Otherwise every token is at a dead end, and waits there.
            _prune(graph.settings[0], buffers)
        frame, status["frame"] = frame + started, status["frame"] + started
    return frame


@brief
def finish(graph: HmmGraph, buffers: TokenBuffers) -> int:
    """End the utterance, and return its last node, or NONE if an array must grow first.

    If no token reaches a final state, every token is `forced` to end where it is. The result is 0
    if the LM lets none end. O(arcs visited).
    """
    status, settings, final = buffers.status[0], graph.settings[0], graph.fst.final
    before, status["beam"] = status["records"], np.inf
    if not _make_candidates(graph, buffers, buffers.pruning_costs[:0]):
        return NONE
    first = status["records"]
    for forced in (False, True):
        if status["records"] > first:
            break
        status["forced"] = forced
        for token in buffers.candidates[: status["candidates"]]:
            if forced or final[token["state"]] < np.inf:
                branch = _new_branch(buffers, token, 0, token["cost"])
                cost = 0.0 if forced else final[token["state"]]
                add_final_costs(settings, graph.lm, graph.hotwords, buffers.lm_cache, branch, cost)
                if branch["cost"] < np.inf:
                    _add_link(buffers, token["node"], status["nodes"], branch, 0, 0, 0.0)
    if status["full"]:
        status["records"] = before
        return NONE
    best = np.inf
    for link in buffers.records[first : status["records"]]:
        best = min(best, link["cost"])
    for link in buffers.records[first : status["records"]]:
        link["cost"] -= best
    status["nodes"] += 1
    return int64(status["nodes"]) - 1 if best < np.inf else 0
