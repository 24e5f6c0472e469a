"""The search of CTC scores.

A token's last label is the state of the CTC topology: a blank or a repeat leaves the rest of the
token alone, and any other label reads its units in the graph.
"""

import numpy as np

from wfstlm_kernels.core.jit import (
    FloatArray,
    IntArray,
    LongArray,
    first_at_least,
    inline,
    int64,
    kernel,
    leaf,
)
from wfstlm_kernels.core.jit import mix_hash as mix
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, lookup, order_of, shorten, start_state
from wfstlm_kernels.search.lattice_records import LatticeArrays, make_lattice
from wfstlm_kernels.search.token_passing import (
    MAX_COST,
    NONE,
    SKIPPED,
    Network,
    Row,
    Work,
    begin,
    boost,
    branch_off,
    close_record,
    end_sentence,
    keep,
    new_record,
    offer,
    open_frame,
    pay_lm,
    predict,
    survive,
    take_next,
)

FINISH = 1 << 30  # The unit that ends an utterance.
LETTERS = 3  # The speller's id of unit 0.
_ADVANCE, _FINISH, WHOLE_UTTERANCES = range(3)  # The tasks of `search_utterances`.
_ONE_UTTERANCE = (np.array([0, 1 << 62]), 0.0, np.empty(0, np.float32), 0.0)  # It has no lattice.
_NO_FRAMES = np.empty((0, 0), np.float32)


@inline
def _read(net: Network, work: Work, token: Row, unit: int, starts_word: bool) -> None:
    """What reading a unit does apart from the graph: times, the word bonus and hotwords."""
    token["unit"] += 1
    if unit != GAP:
        if starts_word:
            token["start"], token["previous_end"] = work.status[0]["frame"], token["end"]
            token["cost"] -= net.settings[0]["word_bonus"]
            boost(net.hotwords, token, GAP)
        token["end"] = work.status[0]["frame"] + 1
        boost(net.hotwords, token, unit)


@inline
def _spell(net: Network, work: Work, token: Row, unit: int) -> None:
    """Add a unit to a word outside the graph; a gap ends the word."""
    starts_word = token["spelling"] == 0
    if starts_word:
        token["speller"], token["letter"] = start_state(net.speller), NONE
    logprob, token["speller"] = lookup(
        net.speller, int64(token["speller"]), END if unit == GAP else int64(unit) + LETTERS
    )
    pay_lm(net, token, -logprob)
    _read(net, work, token, unit, starts_word)
    if unit == GAP and token["cost"] < work.status[0]["cutoff"]:
        at = first_at_least(net.known, token["spelling"])
        if at < len(net.known) and net.known[at] == token["spelling"]:
            return  # The graph has this word, at the LM's own cost.
    if not keep(work, token):
        return
    token["letter"] = new_record(work, token["letter"], NONE, unit)
    work.records[token["letter"]]["lm"] = -logprob
    if unit == GAP:
        token["history"] = mix(token["history"] ^ token["spelling"], UNKNOWN)
        token["spelling"] = 0
        close_record(work, token, UNKNOWN, token["letter"])
    else:
        token["spelling"] = mix(token["spelling"], unit)


@inline
def _predict_or_skip(net: Network, work: Work, token: Row, word: int) -> bool:
    """Score a word with the n-gram, or skip it as a repetition and return true.

    A word that repeats the one before it is skipped if that costs less than the n-gram asks.
    Skipping keeps the n-gram's state and earns no word bonus. Its cost counts as the graph's, so
    that rescoring leaves it in place.
    """
    state, second_state = int64(token["lm_state"]), token["second_state"]
    cost, lm = token["cost"], token["lm"]
    predict(net, work, token, word)
    if not len(net.repetition_cost) or token["lm"] - lm <= net.repetition_cost[word]:
        return False
    if state == EMPTY or shorten(net.lm, state, order_of(net.lm, state) - 1) != net.lm_word[word]:
        return False
    paid = net.settings[0]["lm_weight"] * net.repetition_cost[word]
    token["lm_state"], token["second_state"], token["lm"] = state, second_state, lm
    token["cost"] = cost + paid + net.settings[0]["word_bonus"]
    token["graph"] += paid
    return True


@inline
def _follow(net: Network, work: Work, token: Row, arc: Row, unit: int) -> bool:
    """Take an arc with a new branch. Returns true if that leads out of the graph, to be spelled."""
    settings, source, word = net.settings[0], token["state"], arc["olabel"] - 1
    leaves = word == UNKNOWN and settings["unknown_branch"]
    if leaves and not (settings["open_vocabulary"] and GAP < unit < FINISH):
        return False
    token["state"] = arc["target"]
    pay_lm(net, token, arc["cost"] + settings["unknown_cost"] * leaves)
    if settings["compose_lm"]:
        token["cost"] += settings["lm_weight"] * (net.ahead[arc["target"]] - net.ahead[source])
    skipped = word != NONE and _predict_or_skip(net, work, token, word)
    if not leaves:
        if arc["ilabel"]:
            _read(net, work, token, unit, source < net.boundaries)
        if keep(work, token) and word != NONE:
            if not skipped:
                token["history"] = mix(token["history"], word)
            close_record(work, token, SKIPPED if skipped else word, NONE)
    return leaves


@inline
def _next_arc(fst: FlatFst, at: int, stop: int, unit: int) -> int:
    """The first arc from `at` that reads nothing or `unit`, or else `stop`."""
    if at < stop and 0 < fst.arcs[at]["ilabel"] <= unit:
        size = stop - at
        while size > 0:
            half = size >> 1
            at += (size - half) * (fst.arcs[at + half]["ilabel"] <= unit)
            size = half
    return at if at < stop and fst.arcs[at]["ilabel"] <= unit + 1 else stop


@inline
def _branch_out(net: Network, work: Work) -> None:
    """Stack every way in which the token in hand can move toward reading its next unit."""
    token, forced = work.stack[0], work.status[0]["forced"]
    unit, state = net.units[token["unit"]], token["state"]
    if forced or (unit == FINISH and net.fst.final[state] < np.inf):
        ended = branch_off(work)
        end_sentence(net, work, ended, 0.0 if forced else net.fst.final[state])
        keep(work, ended)
    if forced:
        return
    if unit == GAP and state < net.boundaries and not token["spelling"]:
        same = branch_off(work)  # Any number of gaps may part two words.
        same["unit"] += 1
        keep(work, same)
        return
    at, stop = int64(net.fst.first_arc[state]), int64(net.fst.first_arc[state + 1])
    spelling = token["spelling"] != 0
    at = _next_arc(net.fst, at, stop, unit)
    while spelling or at < stop:
        branch = branch_off(work)
        if spelling or _follow(net, work, branch, net.fst.arcs[at], unit):
            _spell(net, work, branch, unit)
        at, spelling = stop if spelling else _next_arc(net.fst, at + 1, stop, unit), False


@leaf
def _pass_labels(net: Network, work: Work, labels: IntArray, costs: FloatArray) -> None:
    """Let every token emit each label, as far as the beam allows, and gather the offers."""
    status, token, blank = work.status[0], work.stack[0], net.settings[0]["blank"]
    open_frame(work)
    for index in range(len(labels)):
        label, cost = labels[index], costs[index]
        first, stop = net.first_unit[label], net.first_unit[label + 1]
        for source in range(status["tokens"] if cost < status["cutoff"] else 0):
            if work.tokens[source]["cost"] + cost >= status["cutoff"]:
                continue
            work.stack[0] = work.tokens[source]
            repeat = label == token["label"]
            token["end"] += repeat and label != blank and token["end"] == status["frame"]
            token["label"], token["unit"] = label, stop if repeat else first
            token["cost"] += cost
            token["acoustic"] += cost
            while True:
                if token["unit"] == stop:
                    offer(net, work, token)
                else:
                    _branch_out(net, work)
                if status["full"]:
                    return
                if not take_next(work):
                    break


@inline
def _list_labels(net: Network, work: Work, row: FloatArray) -> int:
    """List the blank and the labels that may matter. The likeliest is first, to set a cutoff.

    With a label beam, a label must also be that near to the frame's likeliest.
    """
    blank, labels, costs = net.settings[0]["blank"], work.labels, work.label_costs
    labels[0], costs[0] = blank, min(-row[blank], np.float32(MAX_COST))
    count, limit = 1, costs[0] + work.status[0]["beam"]
    if net.settings[0]["label_beam"]:
        best = row[0]
        for score in row:
            best = max(best, score)
        limit = min(limit, net.settings[0]["label_beam"] - best)
    for label in range(len(row)):
        if -row[label] < limit and net.first_unit[label] < net.first_unit[label + 1]:
            place = 0 if -row[label] < costs[0] else count
            labels[count], costs[count] = labels[0], costs[0]
            labels[place], costs[place] = label, -row[label]
            count += 1
    return count


@inline
def _advance(net: Network, work: Work, scores: FloatArray) -> int:
    status = work.status[0]
    for frame in range(len(scores)):
        count, records = _list_labels(net, work, scores[frame]), status["records"]
        if count == 1 and status["resting"]:  # Surely a blank: nothing changes but the costs.
            for index in range(status["tokens"]):
                work.tokens[index]["acoustic"] += work.label_costs[0]
        else:
            _pass_labels(net, work, work.labels[:count], work.label_costs)
            if status["full"]:
                status["records"] = records
                return frame
            survive(net, work)
        status["frame"] += 1
    return len(scores)


@inline
def _finish(net: Network, work: Work) -> int:
    status, records = work.status[0], work.status[0]["records"]
    work.labels[0], work.label_costs[0], status["beam"] = len(net.first_unit) - 2, 0, np.inf
    while True:
        _pass_labels(net, work, work.labels[:1], work.label_costs)
        if status["full"]:
            status["records"] = records
            return NONE
        if status["offers"] or status["forced"]:
            return int64(work.offers[0]["record"]) if status["offers"] else 0
        status["forced"] = True


@kernel
def search_utterances(
    net: Network, work: Work, scores: FloatArray, task: int,
    first_frame: LongArray, lattice_beam: float, word_cost: FloatArray, unknown_penalty: float,
) -> tuple[int, list[LatticeArrays]]:  # fmt: skip
    """The work of `advance`, `finish` or `search_each`, as `task` says, and its result.

    As three kernels, they would each compile the whole search.
    """
    result, found = 0, []
    for index in range(len(first_frame) - 1):
        frames = scores[first_frame[index] : first_frame[index + 1]]
        if task == WHOLE_UTTERANCES:
            begin(net, work, lattice_beam)
        result = _advance(net, work, frames)
        if task == _ADVANCE or result < len(frames):
            break
        result = _finish(net, work)
        if task == _FINISH or result <= 0 or work.status[0]["forced"]:
            break
        found.append(make_lattice(work.records, result, lattice_beam, word_cost, unknown_penalty))
    return result, found


def advance(net: Network, work: Work, scores: FloatArray) -> int:
    """Search frames of log-probabilities, and return how many.

    Fewer than all means that `status["full"]` names an array that must grow first.
    """
    return search_utterances(net, work, scores, _ADVANCE, *_ONE_UTTERANCE)[0]


def finish(net: Network, work: Work) -> int:
    """End the utterance. Returns its last record, or NONE if an array must grow first.

    If no token reaches a final state, every token is `forced` to end where it is.
    """
    return search_utterances(net, work, _NO_FRAMES, _FINISH, *_ONE_UTTERANCE)[0]
