"""Beam search by token passing: what the searches of CTC and HMM graphs share.

A token is a hypothesis: a state of the graph, and the states of whatever is composed on the fly
(the n-gram, the hotwords, the speller). Epsilon arcs are followed only on the way to an arc that
reads something, so there is no closure.

Histories are records in one array, each after those that it points to. A word makes a record. When
two tokens meet, the loser is hung on a MERGE record, which is all that lattices cost.
"""

from typing import Any, NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, HashArray, IntArray, brief, inline, int64
from wfstlm_kernels.core.jit import mix_hash as mix
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst
from wfstlm_kernels.ngram.backoff_lookup import Trie, lookup, start_state

NONE = -1
MERGE = -2  # The `word` of a record that joins two histories.
SKIPPED = -3  # The `word` of a record for a repeated word that is left unwritten.
MAX_COST = 1000.0  # A label of probability 0 costs this, so some path always survives.

# Since `record`, the token has gathered the three costs. `cost` is the weighted total with
# look-ahead, less that of the best token.
TOKEN = np.dtype(
    [(name, "f4") for name in ("cost", "acoustic", "lm", "graph")]
    + [(name, "i4") for name in ("state", "lm_state", "label", "hot")]
    + [("history", "u8"), ("spelling", "u8")]  # hashes of the words, and of the letters so far
    + [(name, "i4") for name in ("speller", "letter", "record", "unit", "second_state")]
    + [(name, "i4") for name in ("start", "end", "previous_end")]  # frames
    + [("outlook", "f4")],  # a guess at what the next frames will cost, for pruning alone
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
    + [
        (name, "f4")
        for name in ("state_beam", "label_beam", "max_beam", "foresight", "second_share")
    ]
    + [(name, "i8") for name in ("min_active", "max_active", "blank")]
    + [
        (name, "?")
        for name in (
            "compose_lm",
            "unknown_branch",
            "open_vocabulary",
            "word_marks",
            "linear_topic",
        )
    ],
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
    """All that a search reads. Threads share it, unless it has a topic."""

    settings: Array
    first_unit: IntArray  # by label; one more label reads the end of the utterance
    units: IntArray
    column: IntArray  # for an HMM graph, by transition: its column of the scores
    transition_cost: FloatArray  # by transition, if a static graph's costs include it
    fst: FlatFst
    boundaries: int  # the states below this number lie between words
    ahead: FloatArray  # if the LM is composed: by state, or for an HMM graph its rise by arc
    lm: Trie
    lm_word: IntArray  # by word of the graph
    word_offset: FloatArray  # by word of the graph: added to its LM cost
    repetition_cost: FloatArray  # by word of the graph, or empty: the LM cost of skipping a repeat
    second_lm: Trie  # mixed with the first, if it has a share
    word_vectors: FloatArray  # by word of the LM
    topic: FloatArray  # of the document so far, or empty
    topic_cost: FloatArray  # by word of the LM: NaN until it is worked out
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
    leaders: Array  # a cache of this frame's best cost in each state of the graph; a power of two


@inline
def new_record(work: Work, previous: int, other: int, word: int) -> int:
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
def close_record(work: Work, token: Row, word: int, other: int) -> None:
    """Move the costs that `token` has gathered into a new record."""
    token["record"] = new_record(work, token["record"], other, word)
    record = work.records[token["record"]]
    record["start"], record["previous_end"] = token["start"], token["previous_end"]
    record["acoustic"], record["lm"], record["graph"] = (
        token["acoustic"],
        token["lm"],
        token["graph"],
    )
    token["acoustic"] = token["lm"] = token["graph"] = 0


@inline
def offer(net: Network, work: Work, new: Row) -> None:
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
            and old["second_state"] == new["second_state"]
        ):
            winner, loser = (new, old) if new["cost"] < old["cost"] else (old, new)
            extra = loser["cost"] - winner["cost"]
            # Another alignment of the same words is no alternative.
            if extra < status["lattice_beam"] and loser["history"] != winner["history"]:
                close_record(work, loser, MERGE, NONE)
                close_record(work, winner, MERGE, loser["record"])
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
def branch_off(work: Work) -> Row:
    """A copy of the token in hand, which `keep` may then put on the stack."""
    top = work.status[0]["depth"] + 1
    work.stack[top] = work.stack[0]
    return work.stack[top]


@inline
def keep(work: Work, token: Row) -> bool:
    status = work.status[0]
    if not token["cost"] < status["cutoff"]:
        return False
    if status["depth"] + 2 == len(work.stack):
        status["full"] |= FULL_STACK
        return False
    status["depth"] += 1
    return True


@inline
def take_next(work: Work) -> bool:
    """Take the top of the stack in hand, if there is one."""
    status = work.status[0]
    if not status["depth"]:
        return False
    work.stack[0] = work.stack[status["depth"]]
    status["depth"] -= 1
    return True


@inline
def open_frame(work: Work) -> None:
    status = work.status[0]
    status["stamp"] += 1
    status["offers"] = status["depth"] = status["full"] = 0
    status["cutoff"] = np.inf


@inline
def pay_lm(net: Network, token: Row, cost: float | np.float32) -> None:
    token["lm"] += cost
    token["cost"] += net.settings[0]["lm_weight"] * cost


@inline
def _topic_cost(net: Network, word: int) -> np.float32:
    if np.isnan(net.topic_cost[word]):
        product = np.float32(0)
        for axis in range(len(net.topic)):
            product += net.word_vectors[word, axis] * net.topic[axis]
        linear = net.settings[0]["linear_topic"]
        net.topic_cost[word] = -np.log(max(product, np.float32(1e-6))) if linear else -product
    return net.topic_cost[word]


@inline
def predict(net: Network, work: Work, token: Row, word: int) -> None:
    """Score a word of the graph with the n-gram, if that is composed on the fly."""
    if not net.settings[0]["compose_lm"]:
        return
    key = (int64(token["lm_state"]) + 2) << 32 | int64(net.lm_word[word])
    cached = work.cache[int64(mix(np.uint64(0), key) >> np.uint64(32)) & (len(work.cache) - 1)]
    if cached["key"] != key:
        logprob, state = lookup(net.lm, int64(token["lm_state"]), int64(net.lm_word[word]))
        cached["key"], cached["cost"], cached["state"] = key, -logprob, state
    token["lm_state"] = cached["state"]
    cost, share = np.float64(cached["cost"]), net.settings[0]["second_share"]
    if share:
        logprob, state = lookup(
            net.second_lm, int64(token["second_state"]), int64(net.lm_word[word])
        )
        token["second_state"] = state
        cost = -np.log((1 - share) * np.exp(-cost) + share * np.exp(np.float64(logprob)) + 1e-300)
    if len(net.topic):
        cost += _topic_cost(net, int64(net.lm_word[word]))
    pay_lm(net, token, np.float32(cost) + net.word_offset[word])


@inline
def boost(hot: Hotwords, token: Row, unit: int) -> None:
    if len(hot.advance) > 1:
        after = hot.after[token["hot"], hot.column[unit]]
        gain = hot.advance[after] - hot.advance[token["hot"]] + hot.reward[after]
        token["hot"] = after
        token["graph"] -= gain
        token["cost"] -= gain


@inline
def end_sentence(net: Network, work: Work, token: Row, final_cost: float) -> None:
    """End the sentence with a new branch. All such branches meet in one token."""
    pay_lm(net, token, final_cost)
    predict(net, work, token, END)
    boost(net.hotwords, token, GAP)
    token["graph"] += net.hotwords.advance[token["hot"]]
    token["cost"] += net.hotwords.advance[token["hot"]]
    token["state"] = token["lm_state"] = token["second_state"] = token["hot"] = token[
        "spelling"
    ] = 0
    token["start"] = token["previous_end"] = token["end"]
    token["unit"] = len(net.units)
    close_record(work, token, END, NONE)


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
def survive(net: Network, work: Work) -> None:
    """Keep the offers within the beam and the cap. Where the cap bites, the beam narrows to it.

    It widens likewise while it holds fewer than `min_active` tokens, up to any `max_beam`.
    """
    settings, status = net.settings[0], work.status[0]
    best = 0
    for index in range(status["offers"]):
        work.costs[index] = work.offers[index]["cost"] + work.offers[index]["outlook"]
        best = index if work.costs[index] < work.costs[best] else best
    base = work.costs[best]
    limit, status["beam"] = status["cutoff"], settings["beam"]
    if settings["min_active"]:
        within = 0
        for index in range(status["offers"]):
            within += work.costs[index] < base + settings["beam"]
        if within >= settings["min_active"]:
            limit = base + settings["beam"]
        elif status["offers"] > settings["min_active"]:
            limit = _kth_smallest(work.costs, status["offers"], settings["min_active"])
            status["beam"] = limit - base + 0.5
        else:
            limit = status["beam"] = np.float32(np.inf)
        if settings["max_beam"]:
            limit = min(limit, base + settings["max_beam"])
            status["beam"] = min(status["beam"], settings["max_beam"])
    if status["offers"] > settings["max_active"]:
        limit = min(limit, _kth_smallest(work.costs, status["offers"], settings["max_active"]))
        status["beam"] = min(status["beam"], limit - base + 0.5)
    work.tokens[0] = work.offers[best]
    count = 1
    for index in range(status["offers"]):
        if index != best and work.offers[index]["cost"] + work.offers[index]["outlook"] < limit:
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
    token["cost"] = token["acoustic"] = token["lm"] = token["graph"] = token["outlook"] = 0
    token["hot"] = token["history"] = token["spelling"] = token["unit"] = 0
    token["letter"] = NONE
    token["start"] = token["end"] = token["previous_end"] = 0
    token["state"], token["label"], token["record"] = net.fst.start, net.settings[0]["blank"], NONE
    token["lm_state"] = start_state(net.lm) if net.settings[0]["compose_lm"] else 0
    token["second_state"] = start_state(net.second_lm) if net.settings[0]["second_share"] else 0
    close_record(work, token, END, NONE)
