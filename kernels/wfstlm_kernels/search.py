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
from wfstlm_kernels.jit import Array, FloatArray, HashArray, IntArray, inline, leaf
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
    + [("resting", "?")],  # every token is in a blank
    align=True,
)
SETTINGS = np.dtype(
    [
        (name, "f4")
        for name in ("beam", "lm_weight", "word_bonus", "unknown_cost", "spelling_weight")
    ]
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
def _offer(work: Work, index: int) -> None:
    """Enter `stack[index]` among this frame's tokens, or let it meet the one in its place."""
    status, new = work.status[0], work.stack[index]
    key = mix(new["spelling"], (np.int64(new["state"]) << 32) + new["lm_state"])
    key = mix(key, (np.int64(new["hot"]) << 32) + new["label"])
    mask = len(work.slots) - 1
    at = np.int64(key >> np.uint64(32)) & mask
    status["cutoff"] = min(status["cutoff"], new["cost"] + status["beam"])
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
def _pay_lm(net: Network, token: Row, cost: float) -> None:
    token["lm"] += cost
    token["cost"] += net.settings[0]["lm_weight"] * cost


@inline
def _predict(net: Network, work: Work, token: Row, word: int) -> None:
    """Score a word of the graph with the n-gram, if that is composed on the fly."""
    if not net.settings[0]["compose_lm"]:
        return
    key = (np.int64(token["lm_state"]) + 2) << 32 | np.int64(net.lm_word[word])
    cached = work.cache[np.int64(mix(np.uint64(0), key) >> np.uint64(32)) & (len(work.cache) - 1)]
    if cached["key"] != key:
        logprob, state = lookup(net.lm, np.int64(token["lm_state"]), np.int64(net.lm_word[word]))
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
        net.speller, np.int64(token["speller"]), END if unit == GAP else np.int64(unit) + LETTERS
    )
    cost = -logprob * net.settings[0]["spelling_weight"]
    _pay_lm(net, token, cost)
    _read(net, work, token, unit, starts_word)
    if unit == GAP and token["cost"] < work.status[0]["cutoff"]:
        at = np.searchsorted(net.known, token["spelling"])
        if at < len(net.known) and net.known[at] == token["spelling"]:
            return  # The graph has this word, at the LM's own cost.
    if not _keep(work, token):
        return
    token["letter"] = _new_record(work, token["letter"], NONE, unit)
    work.records[token["letter"]]["lm"] = cost
    if unit == GAP:
        token["history"] = mix(token["history"] ^ token["spelling"], UNKNOWN)
        token["spelling"] = 0
        _close(work, token, UNKNOWN, token["letter"])
    else:
        token["spelling"] = mix(token["spelling"], unit)


@inline
def _follow(net: Network, work: Work, arc: Row, unit: int) -> None:
    """Take an arc with a copy of the token in hand."""
    settings, source, word = net.settings[0], work.stack[0]["state"], arc["olabel"] - 1
    spelled = word == UNKNOWN and settings["unknown_branch"]
    if spelled and (not settings["open_vocabulary"] or unit == GAP or unit == FINISH):
        return
    token = _branch(work)
    token["state"] = arc["target"]
    _pay_lm(net, token, arc["cost"] + settings["unknown_cost"] * spelled)
    if settings["compose_lm"]:
        token["cost"] += settings["lm_weight"] * (net.ahead[arc["target"]] - net.ahead[source])
    if word != NONE:
        _predict(net, work, token, word)
    if spelled:
        _spell(net, work, token, unit)
        return
    if arc["ilabel"]:
        _read(net, work, token, unit, source < net.boundaries)
    if _keep(work, token) and word != NONE:
        token["history"] = mix(token["history"], word)
        _close(work, token, word, NONE)


@inline
def _end(net: Network, work: Work, final_cost: float) -> None:
    """End the sentence with a copy of the token in hand. All such copies meet in one token."""
    token = _branch(work)
    _pay_lm(net, token, final_cost)
    _predict(net, work, token, END)
    _boost(net.hotwords, token, GAP)
    token["graph"] += net.hotwords.advance[token["hot"]]
    token["cost"] += net.hotwords.advance[token["hot"]]
    token["state"] = token["lm_state"] = token["hot"] = token["spelling"] = 0
    token["start"] = token["previous_end"] = token["end"]
    _close(work, token, END, NONE)
    _offer(work, work.status[0]["depth"] + 1)


@leaf
def _extend(net: Network, work: Work, label: int) -> None:
    """Offer every way in which the token in hand can read the units of `label`."""
    fst, status, token = net.fst, work.status[0], work.stack[0]
    token["unit"] = net.first_unit[label]
    while not status["full"]:
        unit, state = net.units[token["unit"]], token["state"]
        if token["spelling"]:
            _spell(net, work, _branch(work), unit)
        elif unit == GAP and state < net.boundaries:  # Any number of gaps may part two words.
            same = _branch(work)
            same["unit"] += 1
            _keep(work, same)
        else:
            at, stop = np.int64(fst.first_arc[state]), np.int64(fst.first_arc[state + 1])
            while at < stop and fst.arcs[at]["ilabel"] == 0:
                _follow(net, work, fst.arcs[at], unit)
                at += 1
            size = stop - at
            while size > 0:  # Find the first arc that reads the unit or a later one.
                half = size >> 1
                at += (size - half) * (fst.arcs[at + half]["ilabel"] <= unit)
                size = half
            while at < stop and fst.arcs[at]["ilabel"] == unit + 1:
                _follow(net, work, fst.arcs[at], unit)
                at += 1
            if unit == FINISH and fst.final[state] < np.inf:
                _end(net, work, fst.final[state])
        while status["depth"] and work.stack[status["depth"]]["unit"] == net.first_unit[label + 1]:
            _offer(work, status["depth"])
            status["depth"] -= 1
        if not status["depth"]:
            return
        work.stack[0] = work.stack[status["depth"]]
        status["depth"] -= 1


@leaf
def _pass_label(net: Network, work: Work, label: int, cost: np.float32) -> None:
    """Let every token within the beam emit `label`."""
    status, token = work.status[0], work.stack[0]
    blank = label == net.settings[0]["blank"]
    for index in range(status["tokens"]):
        if work.tokens[index]["cost"] + cost < status["cutoff"]:
            work.stack[0] = work.tokens[index]
            token["cost"] += cost
            token["acoustic"] += cost
            if not blank and label != token["label"]:
                token["label"] = label
                _extend(net, work, label)
                continue
            if not blank and token["end"] == status["frame"]:  # The word's last label goes on.
                token["end"] += 1
            token["label"] = label
            _offer(work, 0)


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


@inline
def _open_frame(work: Work) -> None:
    status = work.status[0]
    status["stamp"] += 1
    status["offers"] = status["depth"] = status["full"] = 0
    status["cutoff"] = np.inf


@leaf
def begin(net: Network, work: Work, lattice_beam: float) -> None:
    """Start an utterance. Record 0 is the empty history."""
    status, token = work.status[0], work.tokens[0]
    status["frame"] = status["records"] = 0
    status["tokens"], status["resting"] = 1, True
    status["beam"], status["lattice_beam"] = net.settings[0]["beam"], lattice_beam
    token["cost"] = token["acoustic"] = token["lm"] = token["graph"] = 0
    token["hot"] = token["history"] = token["spelling"] = 0
    token["start"] = token["end"] = token["previous_end"] = 0
    token["state"], token["label"], token["record"] = net.fst.start, net.settings[0]["blank"], NONE
    token["lm_state"] = start_state(net.lm) if net.settings[0]["compose_lm"] else 0
    _close(work, token, END, NONE)


@leaf
def advance(net: Network, work: Work, scores: FloatArray) -> int:
    """Search frames of log-probabilities, and return how many.

    Fewer than all means that `status["full"]` names an array that must grow first.
    """
    status, blank = work.status[0], np.int64(net.settings[0]["blank"])
    for frame in range(len(scores)):
        row, records = scores[frame], status["records"]
        blank_cost = min(-row[blank], np.float32(MAX_COST))
        best, best_cost = blank, np.float32(np.inf)
        for label in range(len(row)):
            if -row[label] < best_cost and net.first_unit[label] < net.first_unit[label + 1]:
                best, best_cost = label, -row[label]
        if status["resting"] and best_cost >= blank_cost + status["beam"]:
            for index in range(status["tokens"]):  # Surely a blank: nothing changes but the costs.
                work.tokens[index]["acoustic"] += blank_cost
        else:
            # The likeliest labels go first and set a tight cutoff for the rest.
            _open_frame(work)
            if best_cost < blank_cost:
                _pass_label(net, work, best, best_cost)
            _pass_label(net, work, blank, blank_cost)
            for label in range(len(row)):
                if -row[label] < status["cutoff"] and (label != best or best_cost >= blank_cost):
                    if net.first_unit[label] < net.first_unit[label + 1]:
                        _pass_label(net, work, label, -row[label])
            if status["full"]:
                status["records"] = records
                return frame
            _survive(net, work)
        status["frame"] += 1
    return len(scores)


@leaf
def finish(net: Network, work: Work) -> tuple[int, bool]:
    """End the utterance. Returns its last record, and whether a final state was reached.

    If none was, every token ends where it is. The record is NONE if an array must grow first.
    """
    status, records = work.status[0], work.status[0]["records"]
    _open_frame(work)
    status["beam"], label = np.inf, len(net.first_unit) - 2
    for index in range(status["tokens"]):
        work.stack[0] = work.tokens[index]
        work.stack[0]["label"] = label
        _extend(net, work, label)
    complete = status["offers"] > 0
    if not complete:
        for index in range(status["tokens"]):
            work.stack[0] = work.tokens[index]
            work.stack[0]["label"] = label
            _end(net, work, 0.0)
    if status["full"]:
        status["records"] = records
        return NONE, False
    return np.int64(work.offers[0]["record"]), complete
