"""Lattice expansion: composing a lattice with a back-off n-gram model."""

import numpy as np

from wfstlm_kernels.core.hashing import number_pair, pair_table
from wfstlm_kernels.core.jit import (
    Array,
    FloatArray,
    IntArray,
    LongArray,
    inline,
    int64,
    kernel,
    leaf,
    prefetch,
)
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.lattice.shortest_path import NO_WORD
from wfstlm_kernels.ngram.backoff_lookup import Trie, lookup, prefetch_value, start_state

_COPY = np.dtype([(name, "i4") for name in ("lm_state", "link", "number")])
_CACHE_ENTRY = np.dtype([("key", "i8"), ("logprob", "f4"), ("state", "i4")], align=True)
_CACHE_BITS = 9
_UNREACHED = -2


@inline
def _cached_lookup(trie: Trie, cache: Array, state: int, word: int) -> tuple[np.float32, int]:
    """Do `lookup` through `cache` [2 ** _CACHE_BITS], a direct-mapped cache. A hit is O(1).

    Hits are common, because a lattice has the same n-gram on many arcs that differ in their times.
    """
    key = (state + 2) << 32 | word
    entry = cache[(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _CACHE_BITS)]
    if entry["key"] != key:
        entry["key"] = key
        entry["logprob"], entry["state"] = lookup(trie, state, word)
        if entry["state"] >= 0:  # The next word will be searched for there.
            prefetch(trie.suffix, trie.first_child[entry["state"]])
            prefetch(trie.suffix, entry["state"])
            prefetch_value(trie, trie.backoff, trie.backoff_code, entry["state"])
    return entry["logprob"], int64(entry["state"])


@leaf
def _expand_into(
    first_arc: IntArray, arcs: Array, ids: IntArray, offset: FloatArray, trie: Trie,
    table: LongArray, cache: Array, copies: Array,
    new_first: IntArray, new_arcs: Array, origin: IntArray, cost: FloatArray,
) -> int:  # fmt: skip
    """Do the work of `expand_states` in its arrays, and return the number of states.

    The result is 0 if the arrays are too small. The first copy of state s is `copies[s]`. Its other
    copies, which the hash table `table` finds, are in a list linked to it. Copies get their numbers
    as they are visited, which keeps the states in topological order.
    """
    for word in ids:  # These reads would otherwise wait for memory one after another.
        prefetch(trie.logprob, word)
        prefetch(trie.backoff, word)
        prefetch(trie.first_child, word)
    size = len(first_arc) - 1
    for state in range(size):
        copies[state]["lm_state"], copies[state]["link"] = _UNREACHED, -1
    copies[0]["lm_state"] = start_state(trie)
    made, states, count = size, int64(0), int64(0)
    for state in range(size):
        copy = state if copies[state]["lm_state"] != _UNREACHED else -1
        while copy >= 0:
            copies[copy]["number"], states = states, states + 1
            before, last = int64(copies[copy]["lm_state"]), NO_WORD
            if count + first_arc[state + 1] - first_arc[state] > len(origin):
                return 0
            after, lm_cost = before, np.float32(0)
            for arc in range(np.uint64(first_arc[state]), np.uint64(first_arc[state + 1])):
                target, word = int64(arcs[arc]["target"]), int64(arcs[arc]["word"])
                if word == NO_WORD:
                    after, lm_cost = before, np.float32(0)
                    if target == size - 1:
                        logprob, after = _cached_lookup(trie, cache, before, END)
                        lm_cost = -logprob
                elif word != last:
                    logprob, after = _cached_lookup(trie, cache, before, int64(ids[word]))
                    lm_cost = offset[word] - logprob
                first, last = copies[np.uint64(target)], word
                first["lm_state"] = after if first["lm_state"] == _UNREACHED else first["lm_state"]
                if first["lm_state"] != after:
                    if 2 * (made - size) > len(table):
                        return 0
                    target = number_pair(table, target, after, made)
                    if target == made:
                        copies[made]["lm_state"], copies[made]["link"] = after, first["link"]
                        first["link"], made = made, made + 1
                new_arcs[count], origin[count], cost[count] = arcs[arc], arc, lm_cost
                new_arcs[count]["target"], count = target, count + 1
            new_first[states], copy = count, copies[copy]["link"]
    for arc in range(0 if states == made == size else count):
        new_arcs[arc]["target"] = copies[new_arcs[arc]["target"]]["number"]
    return states


@kernel
def expand_states(
    first_arc: IntArray, arcs: Array, ids: IntArray, offset: FloatArray, trie: Trie, capacity: int
) -> tuple[IntArray, Array, IntArray, FloatArray]:
    """Split each state of a lattice by the n-gram model's state, with exact back-off.

    `ids` and `offset` are [the lattice's words]: each word's id in the model, and what to add to
    its cost. The results are the new `first_arc` and `arcs`, and for each new arc the index of the
    arc that it copies and its cost under the model. All are empty if `capacity` arcs are too few.
    The cost is at most one look-up for each arc of the result.
    """
    new_first, new_arcs = np.empty(capacity + 2, np.int32), np.empty(capacity, arcs.dtype)
    origin, cost = np.empty(capacity, np.int32), np.empty(capacity, np.float32)
    new_first[0] = 0
    states = _expand_into(
        first_arc, arcs, ids, offset, trie, pair_table(max(capacity - len(arcs), 1)),
        np.zeros(1 << _CACHE_BITS, _CACHE_ENTRY), np.empty(len(first_arc) + capacity, _COPY),
        new_first, new_arcs, origin, cost,
    )  # fmt: skip
    count = new_first[states]
    return new_first[: states + (states > 0)], new_arcs[:count], origin[:count], cost[:count]
