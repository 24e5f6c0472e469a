"""The search of an HMM graph, whose arcs each read a frame or nothing.

A graph may write a word before the word's first frame, as Kaldi's do. The word then waits in the
token's `spelling` until its start is known. `unit` says that a word has started and is not written.
"""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, brief, inline, int64, leaf, prefetch
from wfstlm_kernels.core.jit import mix_hash as mix
from wfstlm_kernels.fst.compose_hcl import MARKS, PAUSE, WORD_START
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.search.token_passing import (
    NONE,
    Network,
    Row,
    Work,
    boost,
    branch_off,
    close_record,
    end_sentence,
    keep,
    offer,
    open_frame,
    predict,
    survive,
    take_next,
)

_AHEAD = 8  # Tokens whose part of the graph is being fetched.


@inline
def _write_waiting(work: Work, token: Row) -> None:
    close_record(work, token, int64(token["spelling"]) - 1, NONE)
    token["spelling"] = token["unit"] = 0


@inline
def _start_word(work: Work, token: Row) -> None:
    token["start"], token["previous_end"], token["unit"] = work.status[0]["frame"], token["end"], 1
    if token["spelling"]:
        _write_waiting(work, token)


@inline
def _say(net: Network, work: Work, token: Row, word: int) -> bool:
    """Add a word to a token. Returns whether it is still within the beam."""
    token["cost"] -= net.settings[0]["word_bonus"]
    predict(net, work, token, word)
    boost(net.hotwords, token, GAP)
    boost(net.hotwords, token, word + 1)
    if not token["cost"] < work.status[0]["cutoff"]:
        return False
    if token["spelling"]:
        _start_word(work, token)
    token["history"], token["spelling"] = mix(token["history"], word), word + 1
    if token["unit"]:
        _write_waiting(work, token)
    elif not net.settings[0]["word_marks"]:
        _start_word(work, token)
    return True


@inline
def _arc_cost(net: Network, at: int) -> np.float32:
    """What the arc adds to a token's cost, apart from the frame and the word."""
    arc, settings = net.fst.arcs[at], net.settings[0]
    if settings["compose_lm"]:
        return arc["cost"] + settings["lm_weight"] * net.ahead[at]
    own = net.transition_cost[arc["ilabel"] // MARKS]
    return own + settings["lm_weight"] * (arc["cost"] - own)


@inline
def _take(net: Network, work: Work, token: Row, arc: Row, cost: np.float32) -> bool:
    """Move a new branch along an arc. Returns whether it is still within the beam."""
    own = arc["cost"]
    if not net.settings[0]["compose_lm"]:
        own = net.transition_cost[arc["ilabel"] // MARKS]
    token["state"], token["cost"] = arc["target"], cost
    token["graph"] += own
    token["lm"] += arc["cost"] - own
    if arc["ilabel"] & WORD_START:
        _start_word(work, token)
    alive = not arc["olabel"] or _say(net, work, token, int64(arc["olabel"]) - 1)
    if arc["ilabel"] and not arc["ilabel"] & PAUSE:
        token["end"] = work.status[0]["frame"] + 1
    return alive


@inline
def _pass_frame(net: Network, work: Work, scores: FloatArray) -> None:
    status, token, fst = work.status[0], work.stack[0], net.fst
    open_frame(work)
    for source in range(status["tokens"]):
        if source + 2 * _AHEAD < status["tokens"]:
            prefetch(fst.first_arc, int64(work.tokens[source + 2 * _AHEAD]["state"]))
            soon = int64(fst.first_arc[work.tokens[source + _AHEAD]["state"]])
            prefetch(fst.arcs, soon)
            prefetch(net.ahead, soon)
        work.stack[0] = work.tokens[source]
        while True:
            for at in range(fst.first_arc[token["state"]], fst.first_arc[token["state"] + 1]):
                arc, acoustic = fst.arcs[at], np.float32(0)
                if arc["ilabel"]:
                    acoustic = -scores[net.column[arc["ilabel"] // MARKS]]
                cost = token["cost"] + acoustic + _arc_cost(net, at)
                if not cost < status["cutoff"] + net.settings[0]["word_bonus"] * (
                    arc["olabel"] > 0
                ):
                    continue
                branch = branch_off(work)
                branch["acoustic"] += acoustic
                branch["outlook"] = net.settings[0]["foresight"] * acoustic
                if not _take(net, work, branch, arc, cost):
                    continue
                if arc["ilabel"]:
                    offer(net, work, branch)
                else:
                    keep(work, branch)
            if status["full"]:
                return
            if not take_next(work):
                break


@inline
def _drop_followers(net: Network, work: Work) -> None:
    """Tokens in one state of the graph have the same sounds ahead, so their beam is narrower."""
    status, mask = work.status[0], len(work.leaders) - 1
    for index in range(status["offers"]):
        token = work.offers[index]
        leader = work.leaders[token["state"] & mask]
        if leader["key"] != status["stamp"] or token["cost"] < leader["cost"]:
            leader["key"], leader["state"], leader["cost"] = (
                status["stamp"],
                token["state"],
                token["cost"],
            )
    for index in range(status["offers"]):
        token = work.offers[index]
        leader = work.leaders[token["state"] & mask]
        behind = token["cost"] > leader["cost"] + net.settings[0]["state_beam"]
        token["outlook"] = (
            np.inf if behind and leader["state"] == token["state"] else token["outlook"]
        )


@leaf
def advance(net: Network, work: Work, scores: FloatArray) -> int:
    """Search frames of scaled log-likelihoods, each with 0 as its best, and return how many.

    Fewer than all means that `status["full"]` names an array that must grow first.
    """
    status = work.status[0]
    for frame in range(len(scores)):
        records = status["records"]
        _pass_frame(net, work, scores[frame])
        if status["full"]:
            status["records"] = records
            return frame
        if status["offers"]:  # Otherwise every token is at a dead end, and waits there.
            if status["offers"] > net.settings[0]["min_active"]:
                _drop_followers(net, work)
            survive(net, work)
        status["frame"] += 1
    return len(scores)


@inline
def _pass_end(net: Network, work: Work) -> None:
    status, token, fst = work.status[0], work.stack[0], net.fst
    open_frame(work)
    for source in range(status["tokens"]):
        work.stack[0] = work.tokens[source]
        while not status["full"]:
            state = token["state"]
            for at in range(fst.first_arc[state], fst.first_arc[state + 1]):
                if not fst.arcs[at]["ilabel"] and not status["forced"]:
                    branch, cost = branch_off(work), token["cost"] + _arc_cost(net, at)
                    if _take(net, work, branch, fst.arcs[at], cost):
                        keep(work, branch)
            if status["forced"] or fst.final[state] < np.inf:
                if token["spelling"]:
                    _start_word(work, token)
                end_sentence(net, work, token, 0.0 if status["forced"] else fst.final[state])
                if token["cost"] < np.inf:
                    offer(net, work, token)
            if not take_next(work):
                break


@brief
def finish(net: Network, work: Work) -> int:
    """End the utterance. Returns its last record, or NONE if an array must grow first.

    If no token reaches a final state, every token is `forced` to end where it is.
    """
    status, records = work.status[0], work.status[0]["records"]
    status["beam"] = np.inf
    while True:
        _pass_end(net, work)
        if status["full"]:
            status["records"] = records
            return NONE
        if status["offers"] or status["forced"]:
            return int64(work.offers[0]["record"]) if status["offers"] else 0
        status["forced"] = True
