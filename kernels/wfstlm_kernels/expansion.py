"""Composing a lattice with an n-gram."""

import numpy as np

from wfstlm_kernels.hashing import number_pair, pair_table
from wfstlm_kernels.jit import Array, FloatArray, IntArray, LongArray, inline, int64, kernel, leaf
from wfstlm_kernels.lattice import NO_WORD
from wfstlm_kernels.trie import Trie, lookup, start_state
from wfstlm_kernels.words import END

_COPY = np.dtype([(name, "i4") for name in ("lm_state", "link", "number")])
_LOOKED_UP = np.dtype([("key", "i8"), ("logprob", "f4"), ("state", "i4")], align=True)
_CACHE_BITS = 9


@inline
def _cached(trie: Trie, cache: Array, state: int, word: int) -> tuple[np.float32, int]:
    """A lattice has the same n-gram on many arcs, which differ in their times."""
    key = (state + 2) << 32 | word
    entry = cache[(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _CACHE_BITS)]
    if entry["key"] != key:
        entry["key"] = key
        entry["logprob"], entry["state"] = lookup(trie, state, word)
    return entry["logprob"], int64(entry["state"])


@leaf
def _fill(
    first_arc: IntArray, arcs: Array, ids: IntArray, offset: FloatArray, trie: Trie,
    table: LongArray, cache: Array, head: IntArray, copies: Array,
    new_first: IntArray, new_arcs: Array, origin: IntArray, cost: FloatArray,
) -> int:  # fmt: skip
    """Returns the number of states, or 0 if there is no room.

    The copies of a state are a linked list from `head`. They get their numbers as they are visited.
    Most states have one, so `table` is asked only for the others.
    """
    copies[0]["lm_state"], copies[0]["link"], head[0] = start_state(trie), -1, 0
    made, further, states, count = 1, 0, 0, 0
    for state in range(len(head)):
        copy = head[state]
        while copy >= 0:
            copies[copy]["number"], states = states, states + 1
            for arc in range(first_arc[state], first_arc[state + 1]):
                if count == len(origin):
                    return 0
                onward, word = arcs[arc]["target"], arcs[arc]["word"]
                after, cost[count] = int64(copies[copy]["lm_state"]), 0
                if word != NO_WORD or onward == len(head) - 1:
                    logprob, after = _cached(
                        trie, cache, after, END if word == NO_WORD else int64(ids[word])
                    )
                    cost[count] = -logprob if word == NO_WORD else offset[word] - logprob
                target = head[onward]
                if target < 0:
                    target, head[onward], copies[made]["link"] = made, made, -1
                elif copies[target]["lm_state"] != after:
                    if 2 * further > len(table):
                        return 0
                    first, target = target, number_pair(table, onward, after, made)
                    if target == made:
                        copies[made]["link"], copies[first]["link"] = copies[first]["link"], made
                        further += 1
                if target == made:
                    copies[made]["lm_state"], made = after, made + 1
                new_arcs[count], origin[count] = arcs[arc], arc
                new_arcs[count]["target"], count = target, count + 1
            new_first[states], copy = count, copies[copy]["link"]
    for arc in range(count):
        new_arcs[arc]["target"] = copies[new_arcs[arc]["target"]]["number"]
    return states


@kernel
def expand_states(
    first_arc: IntArray, arcs: Array, ids: IntArray, offset: FloatArray, trie: Trie, room: int
) -> tuple[IntArray, Array, IntArray, FloatArray]:
    """Split each state by the n-gram's state, with exact back-off. O(arcs of the result).

    `ids` and `offset` are by word: the n-gram's id, and what to add to its cost. Returns
    `first_arc`, the arcs, and each one's origin and cost. All are empty if `room` arcs are too few.
    """
    new_first, new_arcs = np.empty(room + 2, np.int32), np.empty(room, arcs.dtype)
    origin, cost = np.empty(room, np.int32), np.empty(room, np.float32)
    new_first[0] = 0
    states = _fill(
        first_arc, arcs, ids, offset, trie, pair_table(max(room - len(arcs), 1)),
        np.zeros(1 << _CACHE_BITS, _LOOKED_UP), np.full(len(first_arc) - 1, -1, np.int32),
        np.empty(room + 1, _COPY), new_first, new_arcs, origin, cost,
    )  # fmt: skip
    count = new_first[states]
    return new_first[: states + (states > 0)], new_arcs[:count], origin[:count], cost[:count]
