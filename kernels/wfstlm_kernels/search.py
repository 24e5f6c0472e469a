"""Beam search by token passing.

A token is a hypothesis: a state of the graph, the last acoustic label, and the states of whatever
is composed on the fly (the n-gram, the hotwords, the speller). The last label is the state of the
CTC topology: a blank or a repeat leaves the rest of the token alone, and any other label reads its
units in the graph. Epsilon arcs are followed only on the way to a unit, so there is no closure.

Histories are records in one array, each after those that it points to. A word makes a record. When
two tokens meet, the loser is hung on a MERGE record, which is all that lattices cost.
"""

from typing import Any, NamedTuple

import numpy as np

from wfstlm_kernels.fst import GAP, FlatFst
from wfstlm_kernels.jit import Array, FloatArray, HashArray, IntArray, brief, inline, int64, leaf
from wfstlm_kernels.jit import mix_hash as mix
from wfstlm_kernels.trie import Trie, lookup, start_state
from wfstlm_kernels.words import END, UNKNOWN

NONE = -1
MERGE = -2  # The `word` of a record that joins two histories.
FINISH = 1 << 30  # The unit that ends an utterance.
LETTERS = 3  # The speller's id of unit 0.
MAX_COST = 1000.0  # A label of probability 0 costs this, so some path always survives.

# Since `record`, the token has gathered the three costs. `cost` is the weighted total with
# look-ahead, less that of the best token.
TOKEN = np.dtype(
    [(name, "f4") for name in ("cost", "acoustic", "lm", "graph")]
    + [(name, "i4") for name in ("state", "lm_state", "label", "hot")]
    + [("history", "u8"), ("spelling", "u8")]  # hashes of the words, and of the letters so far
    + [(name, "i4") for name in ("speller", "letter", "record", "unit")]
    + [(name, "i4") for name in ("start", "end", "previous_end", "unused")],  # frames
    align=True,
)
# `other` is the losing history of a MERGE, which costs `extra` more, or a spelled word's last
# letter. A letter is a record too, with its unit as `word`.
RECORD = np.dtype(
    [(name, "i4") for name in ("previous", "other", "word", "start", "previous_end")]
    + [(name, "f4") for name in ("acoustic", "lm", "graph", "extra")],
    align=True,
)
SLOT = np.dtype([("stamp", "i8"), ("token", "i8")], align=True)
CACHED = np.dtype([("key", "i8"), ("cost", "f4"), ("state", "i4")], align=True)
STATUS = np.dtype(
    [(name, "i8") for name in ("frame", "stamp", "tokens", "offers", "records", "depth", "full")]
    + [(name, "f4") for name in ("beam", "cutoff", "lattice_beam")]
    + [("resting", "?"), ("forced", "?")],  # all tokens are in a blank; all states are final
    align=True,
)
SETTINGS = np.dtype(
    [(name, "f4") for name in ("beam", "lm_weight", "word_bonus", "unknown_cost")]
    + [(name, "i8") for name in ("max_active", "blank")]
    + [(name, "?") for name in ("compose_lm", "unknown_branch", "open_vocabulary")],
    align=True,
)
FULL_TOKENS, FULL_RECORDS, FULL_STACK = 1, 2, 4

Row = Any  # One item of an array with fields.


class Hotwords(NamedTuple):
    """An automaton over units. Boosts are paid out along a phrase, and taken back if it fails."""

    column: IntArray  # by unit
    after: IntArray  # state x column
    advance: FloatArray  # by state: paid so far for unfinished phrases
    at_risk: FloatArray  # by state: that, and any penalty that falls due if the word ends here
    reward: FloatArray  # by state: the boosts of the phrases that end there


class Network(NamedTuple):
    """All that a search reads. Threads share it."""

    settings: Array
    first_unit: IntArray  # by label; one more label reads the end of the utterance
    units: IntArray
    fst: FlatFst
    boundaries: int  # the states below this number lie between words
    ahead: FloatArray  # by state, if the LM is composed
    lm: Trie
    lm_word: IntArray  # by word of the graph
    word_offset: FloatArray  # by word of the graph: added to its LM cost
    speller: Trie
    known: HashArray  # sorted hashes of the spellings that the graph has
    hotwords: Hotwords


class Work(NamedTuple):
    """All that a search writes."""

    status: Array
    tokens: Array  # the survivors of the last frame, the best first
    offers: Array  # the tokens of this frame; as long as `tokens`
    slots: Array  # hash table of `offers`, twice as long; a power of two
    costs: FloatArray  # as long as `tokens`
    stack: Array  # item 0 is the token in hand, and the rest wait for their turn
    labels: IntArray  # those of this frame to try; room for all
    label_costs: FloatArray
    records: Array
    cache: Array  # of LM look-ups; a power of two


@inline
def _new_record(work: Work, previous: int, other: int, word: int) -> int:
    status = work.status[0]
    if status["records"] == len(work.records) - 1:
        status["full"] |= FULL_RECORDS
        return len(work.records) - 1  # A spare item, to be written and never read.
    record = work.records[status["records"]]
    record["previous"], record["other"], record["word"] = previous, other, word
    record["extra"] = 0
    status["records"] += 1
    return status["records"] - 1


@inline
def _close(work: Work, token: Row, word: int, other: int) -> None:
    """Move the costs that `token` has gathered into a new record."""
    token["record"] = _new_record(work, token["record"], other, word)
    record = work.records[token["record"]]
    record["start"], record["previous_end"] = token["start"], token["previous_end"]
    record["acoustic"], record["lm"], record["graph"] = (
        token["acoustic"],
        token["lm"],
        token["graph"],
    )
    token["acoustic"] = token["lm"] = token["graph"] = 0


@inline
def _offer(net: Network, work: Work, new: Row) -> None:
    """Enter a token among this frame's, or let it meet the one that has its place."""
    status = work.status[0]
    key = mix(new["spelling"], (int64(new["state"]) << 32) + new["lm_state"])
    key = mix(key, (int64(new["hot"]) << 32) + new["label"])
    mask = len(work.slots) - 1
    at = int64(key >> np.uint64(32)) & mask
    # A boost that may yet be taken back keeps its token in the beam, but pushes no other out.
    earned = new["cost"] + net.hotwords.at_risk[new["hot"]]
    status["cutoff"] = min(status["cutoff"], earned + status["beam"])
    while work.slots[at]["stamp"] == status["stamp"]:
        place = work.slots[at]["token"]
        old = work.offers[place]
        if (
            old["state"] == new["state"]
            and old["lm_state"] == new["lm_state"]
            and old["label"] == new["label"]
            and old["spelling"] == new["spelling"]
            and old["hot"] == new["hot"]
        ):
            winner, loser = (new, old) if new["cost"] < old["cost"] else (old, new)
            extra = loser["cost"] - winner["cost"]
            # Another alignment of the same words is no alternative.
            if extra < status["lattice_beam"] and loser["history"] != winner["history"]:
                _close(work, loser, MERGE, NONE)
                _close(work, winner, MERGE, loser["record"])
                work.records[winner["record"]]["extra"] = extra
            if new["cost"] < old["cost"]:
                work.offers[place] = new
            return
        at = (at + 1) & mask
    if status["offers"] == len(work.offers):
        status["full"] |= FULL_TOKENS
        return
    work.slots[at]["stamp"], work.slots[at]["token"] = status["stamp"], status["offers"]
    work.offers[status["offers"]] = new
    status["offers"] += 1


@inline
def _branch(work: Work) -> Row:
    """A copy of the token in hand, which `_keep` may then put on the stack."""
    top = work.status[0]["depth"] + 1
    work.stack[top] = work.stack[0]
    return work.stack[top]


@inline
def _keep(work: Work, token: Row) -> bool:
    status = work.status[0]
    if not token["cost"] < status["cutoff"]:
        return False
    if status["depth"] + 2 == len(work.stack):
        status["full"] |= FULL_STACK
        return False
    status["depth"] += 1
    return True


@inline
def _pay_lm(net: Network, token: Row, cost: float | np.float32) -> None:
    token["lm"] += cost
    token["cost"] += net.settings[0]["lm_weight"] * cost


@inline
def _predict(net: Network, work: Work, token: Row, word: int) -> None:
    """Score a word of the graph with the n-gram, if that is composed on the fly."""
    if not net.settings[0]["compose_lm"]:
        return
    key = (int64(token["lm_state"]) + 2) << 32 | int64(net.lm_word[word])
    cached = work.cache[int64(mix(np.uint64(0), key) >> np.uint64(32)) & (len(work.cache) - 1)]
    if cached["key"] != key:
        logprob, state = lookup(net.lm, int64(token["lm_state"]), int64(net.lm_word[word]))
        cached["key"], cached["cost"], cached["state"] = key, -logprob, state
    token["lm_state"] = cached["state"]
    _pay_lm(net, token, cached["cost"] + net.word_offset[word])


@inline
def _boost(hot: Hotwords, token: Row, unit: int) -> None:
    if len(hot.advance) > 1:
        after = hot.after[token["hot"], hot.column[unit]]
        gain = hot.advance[after] - hot.advance[token["hot"]] + hot.reward[after]
        token["hot"] = after
        token["graph"] -= gain
        token["cost"] -= gain


@inline
def _read(net: Network, work: Work, token: Row, unit: int, starts_word: bool) -> None:
    """What reading a unit does apart from the graph: times, the word bonus and hotwords."""
    token["unit"] += 1
    if unit != GAP:
        if starts_word:
            token["start"], token["previous_end"] = work.status[0]["frame"], token["end"]
            token["cost"] -= net.settings[0]["word_bonus"]
            _boost(net.hotwords, token, GAP)
        token["end"] = work.status[0]["frame"] + 1
        _boost(net.hotwords, token, unit)


@inline
def _spell(net: Network, work: Work, token: Row, unit: int) -> None:
    """Add a unit to a word outside the graph; a gap ends the word."""
    starts_word = token["spelling"] == 0
    if starts_word:
        token["speller"], token["letter"] = start_state(net.speller), NONE
    logprob, token["speller"] = lookup(
        net.speller, int64(token["speller"]), END if unit == GAP else int64(unit) + LETTERS
    )
    _pay_lm(net, token, -logprob)
    _read(net, work, token, unit, starts_word)
    if unit == GAP and token["cost"] < work.status[0]["cutoff"]:
        at = np.searchsorted(net.known, token["spelling"])
        if at < len(net.known) and net.known[at] == token["spelling"]:
            return  # The graph has this word, at the LM's own cost.
    if not _keep(work, token):
        return
    token["letter"] = _new_record(work, token["letter"], NONE, unit)
    work.records[token["letter"]]["lm"] = -logprob
    if unit == GAP:
        token["history"] = mix(token["history"] ^ token["spelling"], UNKNOWN)
        token["spelling"] = 0
        _close(work, token, UNKNOWN, token["letter"])
    else:
        token["spelling"] = mix(token["spelling"], unit)


@inline
def _follow(net: Network, work: Work, token: Row, arc: Row, unit: int) -> bool:
    """Take an arc with a new branch. Returns true if that leads out of the graph, to be spelled."""
    settings, source, word = net.settings[0], token["state"], arc["olabel"] - 1
    leaves = word == UNKNOWN and settings["unknown_branch"]
    if leaves and not (settings["open_vocabulary"] and GAP < unit < FINISH):
        return False
    token["state"] = arc["target"]
    _pay_lm(net, token, arc["cost"] + settings["unknown_cost"] * leaves)
    if settings["compose_lm"]:
        token["cost"] += settings["lm_weight"] * (net.ahead[arc["target"]] - net.ahead[source])
    if word != NONE:
        _predict(net, work, token, word)
    if not leaves:
        if arc["ilabel"]:
            _read(net, work, token, unit, source < net.boundaries)
        if _keep(work, token) and word != NONE:
            token["history"] = mix(token["history"], word)
            _close(work, token, word, NONE)
    return leaves


@inline
def _end(net: Network, work: Work, token: Row, final_cost: float) -> None:
    """End the sentence with a new branch. All such branches meet in one token."""
    _pay_lm(net, token, final_cost)
    _predict(net, work, token, END)
    _boost(net.hotwords, token, GAP)
    token["graph"] += net.hotwords.advance[token["hot"]]
    token["cost"] += net.hotwords.advance[token["hot"]]
    token["state"] = token["lm_state"] = token["hot"] = token["spelling"] = 0
    token["start"] = token["previous_end"] = token["end"]
    token["unit"] = len(net.units)
    _close(work, token, END, NONE)
    _keep(work, token)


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
        _end(net, work, _branch(work), 0.0 if forced else net.fst.final[state])
    if forced:
        return
    if unit == GAP and state < net.boundaries and not token["spelling"]:
        same = _branch(work)  # Any number of gaps may part two words.
        same["unit"] += 1
        _keep(work, same)
        return
    at, stop = int64(net.fst.first_arc[state]), int64(net.fst.first_arc[state + 1])
    spelling = token["spelling"] != 0
    at = _next_arc(net.fst, at, stop, unit)
    while spelling or at < stop:
        branch = _branch(work)
        if spelling or _follow(net, work, branch, net.fst.arcs[at], unit):
            _spell(net, work, branch, unit)
        at, spelling = stop if spelling else _next_arc(net.fst, at + 1, stop, unit), False


@leaf
def _pass_labels(net: Network, work: Work, labels: IntArray, costs: FloatArray) -> None:
    """Let every token emit each label, as far as the beam allows, and gather the offers."""
    status, token, blank = work.status[0], work.stack[0], net.settings[0]["blank"]
    status["stamp"] += 1
    status["offers"] = status["depth"] = status["full"] = 0
    status["cutoff"] = np.inf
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
                    _offer(net, work, token)
                else:
                    _branch_out(net, work)
                if status["full"]:
                    return
                if not status["depth"]:
                    break
                work.stack[0] = work.stack[status["depth"]]
                status["depth"] -= 1


@inline
def _kth_smallest(values: FloatArray, count: int, k: int) -> np.float32:
    """Hoare's selection over the first `count` values, which it reorders."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[k], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < k else low), (right if k < left else high)
    return values[k]


@inline
def _survive(net: Network, work: Work) -> None:
    """Keep the offers within the beam and the cap. Where the cap bites, the beam narrows to it."""
    settings, status = net.settings[0], work.status[0]
    best = 0
    for index in range(status["offers"]):
        work.costs[index] = work.offers[index]["cost"]
        best = index if work.costs[index] < work.costs[best] else best
    base = work.costs[best]
    limit, status["beam"] = status["cutoff"], settings["beam"]
    if status["offers"] > settings["max_active"]:
        limit = min(limit, _kth_smallest(work.costs, status["offers"], settings["max_active"]))
        status["beam"] = min(settings["beam"], limit - base + 0.5)
    work.tokens[0] = work.offers[best]
    count = 1
    for index in range(status["offers"]):
        if index != best and work.offers[index]["cost"] < limit:
            work.tokens[count] = work.offers[index]
            count += 1
    status["tokens"], status["resting"] = count, True
    for index in range(count):
        work.tokens[index]["cost"] -= base
        status["resting"] &= work.tokens[index]["label"] == settings["blank"]


@brief
def begin(net: Network, work: Work, lattice_beam: float) -> None:
    """Start an utterance. Record 0 is the empty history."""
    status, token = work.status[0], work.tokens[0]
    status["frame"] = status["records"] = 0
    status["tokens"], status["resting"], status["forced"] = 1, True, False
    status["beam"], status["lattice_beam"] = net.settings[0]["beam"], lattice_beam
    token["cost"] = token["acoustic"] = token["lm"] = token["graph"] = 0
    token["hot"] = token["history"] = token["spelling"] = 0
    token["start"] = token["end"] = token["previous_end"] = 0
    token["state"], token["label"], token["record"] = net.fst.start, net.settings[0]["blank"], NONE
    token["lm_state"] = start_state(net.lm) if net.settings[0]["compose_lm"] else 0
    _close(work, token, END, NONE)


@inline
def _list_labels(net: Network, work: Work, row: FloatArray) -> int:
    """List the blank and the labels that may matter. The likeliest is first, to set a cutoff."""
    blank, labels, costs = net.settings[0]["blank"], work.labels, work.label_costs
    labels[0], costs[0] = blank, min(-row[blank], np.float32(MAX_COST))
    count, limit = 1, costs[0] + work.status[0]["beam"]
    for label in range(len(row)):
        if -row[label] < limit and net.first_unit[label] < net.first_unit[label + 1]:
            place = 0 if -row[label] < costs[0] else count
            labels[count], costs[count] = labels[0], costs[0]
            labels[place], costs[place] = label, -row[label]
            count += 1
    return count


@leaf
def advance(net: Network, work: Work, scores: FloatArray) -> int:
    """Search frames of log-probabilities, and return how many.

    Fewer than all means that `status["full"]` names an array that must grow first.
    """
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
            _survive(net, work)
        status["frame"] += 1
    return len(scores)


@brief
def finish(net: Network, work: Work) -> int:
    """End the utterance. Returns its last record, or NONE if an array must grow first.

    If no token reaches a final state, every token is `forced` to end where it is.
    """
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
