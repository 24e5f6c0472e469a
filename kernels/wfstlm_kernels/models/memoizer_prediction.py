"""Predicting with a context tree.

A state is a node and the length of the history's longest suffix that the text has, which may end
inside the node's edge. With c customers at t tables, discount d, concentration a and thinning f,

    P(w) = (f (c_w - t_w) + (1 - d) t_w + (a + d t) P(w | parent)) / (a + t + f (c - t)).

Above the root, all words but `<s>` are equally likely.
"""

import math

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    BoolArray,
    DoubleArray,
    FloatArray,
    IntArray,
    LongArray,
    inline,
    int64,
    kernel,
)
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.models.context_tree import NONE, ROOT, capacity, find, parent_length, restaurant
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO

_NEGLIGIBLE = 1e-10
_LEAST = math.exp(LOG_ZERO)


@inline
def _shares(
    discount: float, concentration: float, thinning: float, customers: float, tables: float
) -> tuple[float, float, float]:
    """The probability for each guest after a table's first, for each table, and for the parent."""
    if tables == 0:
        return 0.0, 0.0, 1.0
    scale = 1 / (concentration + tables + thinning * (customers - tables))
    return thinning * scale, (1 - discount) * scale, (concentration + discount * tables) * scale


@inline
def _shares_at(
    nodes: Array, schedule: DoubleArray, node: int, matched: int
) -> tuple[float, float, float]:
    """An ancestor of the state's node is shorter than `matched`, and so is matched in full."""
    length = int64(nodes[node]["length"])
    d, a, f = restaurant(schedule, parent_length(nodes, node), min(matched, length), length)
    return _shares(d, a, f, nodes[node]["customers"], nodes[node]["tables"])


@inline
def _advance(nodes: Array, slots: Array, node: int, matched: int, word: int) -> tuple[int, int]:
    while node != NONE:
        slot = find(nodes, slots, node, word)
        if slot != NONE:
            target = int64(slots[slot]["target"])
            return target, min(min(matched, nodes[node]["length"]) + 1, nodes[target]["length"])
        node = int64(nodes[node]["parent"])
    return ROOT, 0


@inline
def _logprob(
    nodes: Array, slots: Array, schedule: DoubleArray, words: int, node: int, matched: int,
    word: int,
) -> float:  # fmt: skip
    total, weight = _LEAST, 1.0
    while node != NONE and weight > _NEGLIGIBLE * total:
        guest, table, rest = _shares_at(nodes, schedule, node, matched)
        at = find(nodes, slots, node, word)
        if at != NONE:
            slot = slots[at]
            total += weight * (
                guest * (slot["customers"] - slot["tables"]) + table * slot["tables"]
            )
        node, weight = int64(nodes[node]["parent"]), weight * rest
    return math.log(total + (word != START) * weight / (words - 1))


@kernel
def step_states(
    nodes: Array, slots: Array, schedule: DoubleArray, words: int, states: IntArray, ids: IntArray
) -> tuple[FloatArray, IntArray]:
    logprobs, after = np.empty(len(ids), np.float32), np.empty_like(states)
    for row in range(len(ids)):
        node, matched = int64(states[row, 0]), int64(states[row, 1])
        logprobs[row] = _logprob(nodes, slots, schedule, words, node, matched, ids[row])
        after[row, 0], after[row, 1] = _advance(nodes, slots, node, matched, ids[row])
    return logprobs, after


@kernel
def text_states(nodes: Array, slots: Array, ids: IntArray, starts: BoolArray) -> IntArray:
    """The state before each token. Amortised O(1) each."""
    states, node, matched = np.empty((len(ids), 2), np.int32), ROOT, 0
    for position in range(len(ids)):
        if starts[position]:
            node, matched = _advance(nodes, slots, ROOT, 0, END)
        states[position, 0], states[position, 1] = node, matched
        node, matched = _advance(nodes, slots, node, matched, ids[position])
    return states


@kernel
def distributions(
    nodes: Array, slots: Array, schedule: DoubleArray, words: int, states: IntArray
) -> FloatArray:
    """States x words."""
    rows = np.zeros((len(states), words), np.float32)
    for index in range(len(states)):
        row, node, weight = rows[index], int64(states[index, 0]), 1.0
        while node != NONE and weight > _LEAST:
            guest, table, rest = _shares_at(nodes, schedule, node, int64(states[index, 1]))
            first = nodes[node]["first_slot"]
            for slot in slots[first : first + capacity(nodes[node]["dishes"])]:
                if slot["word"] != NONE:
                    own = guest * (slot["customers"] - slot["tables"]) + table * slot["tables"]
                    row[slot["word"]] += weight * own
            node, weight = int64(nodes[node]["parent"]), weight * rest
        for word in range(words):
            row[word] += (word != START) * weight / (words - 1)
    return rows


@kernel
def running_sums(nodes: Array, slots: Array) -> FloatArray:
    """Slots x 2: within each node, the sums so far of later guests and of tables."""
    sums = np.zeros((len(slots), 2), np.float32)
    for node in nodes:
        guests, tables = 0.0, 0.0
        for at in range(node["first_slot"], node["first_slot"] + capacity(node["dishes"])):
            if slots[at]["word"] != NONE:
                guests += slots[at]["customers"] - slots[at]["tables"]
                tables += slots[at]["tables"]
            sums[at, 0], sums[at, 1] = guests, tables
    return sums


@kernel
def draw_words(
    nodes: Array, slots: Array, schedule: DoubleArray, words: int, sums: FloatArray,
    states: IntArray, rng: np.random.Generator,
) -> IntArray:  # fmt: skip
    """A word for each state: a node on the way up, then a binary search among its slots."""
    drawn = np.empty(len(states), np.int32)
    for row in range(len(states)):
        node, word = int64(states[row, 0]), NONE
        while node != NONE and word == NONE:
            guest, table, rest = _shares_at(nodes, schedule, node, int64(states[row, 1]))
            if rng.random() >= rest:
                low = int64(nodes[node]["first_slot"])
                high = low + capacity(nodes[node]["dishes"]) - 1
                point = rng.random() * (guest * sums[high, 0] + table * sums[high, 1])
                while low < high:
                    middle = (low + high) // 2
                    if guest * sums[middle, 0] + table * sums[middle, 1] > point:
                        high = middle
                    else:
                        low = middle + 1
                word = int64(slots[low]["word"])
            node = int64(nodes[node]["parent"])
        if word == NONE:
            word = int64(rng.random() * (words - 1))
            word += word >= START
        drawn[row] = word
    return drawn


@kernel
def visits(
    nodes: Array, slots: Array, states: IntArray, ids: IntArray, most: int
) -> tuple[LongArray, IntArray, DoubleArray]:
    """What the probability of each word depends on, from the `most` lowest nodes of its state.

    Returns each word's first visit, and for each visit the three depths of `restaurant` and the
    counts c_w, t_w, c and t.
    """
    first = np.zeros(len(ids) + 1, np.int64)
    for row in range(len(ids)):
        node, count = int64(states[row, 0]), 0
        while node != NONE and count < most:
            node, count = int64(nodes[node]["parent"]), count + 1
        first[row + 1] = first[row] + count
    depths, counts = np.empty((first[-1], 3), np.int32), np.zeros((first[-1], 4))
    for row in range(len(ids)):
        node = int64(states[row, 0])
        for at in range(first[row], first[row + 1]):
            length, slot = nodes[node]["length"], find(nodes, slots, node, ids[row])
            depths[at, 0], depths[at, 2] = parent_length(nodes, node), length
            depths[at, 1] = min(states[row, 1], length)
            if slot != NONE:
                counts[at, 0], counts[at, 1] = slots[slot]["customers"], slots[slot]["tables"]
            counts[at, 2], counts[at, 3] = nodes[node]["customers"], nodes[node]["tables"]
            node = int64(nodes[node]["parent"])
    return first, depths, counts


@kernel
def restaurants(schedule: DoubleArray, depths: IntArray) -> DoubleArray:
    """`restaurant` for each row."""
    values = np.empty((len(depths), 3))
    for row in range(len(depths)):
        above, depth, length = int64(depths[row, 0]), int64(depths[row, 1]), int64(depths[row, 2])
        values[row, 0], values[row, 1], values[row, 2] = restaurant(schedule, above, depth, length)
    return values


@kernel
def likelihood(
    first: LongArray, kind: LongArray, counts: DoubleArray, values: DoubleArray, words: int
) -> tuple[float, DoubleArray]:
    """The log-likelihood of `visits`, and its gradient by `values`, which has a row a `kind`."""
    total, gradient, below = 0.0, np.zeros_like(values), np.empty(len(kind) + 1)
    for row in range(len(first) - 1):
        probability = 1 / (words - 1)
        for at in range(first[row + 1] - 1, first[row] - 1, -1):
            below[at] = probability
            d, a, f = values[kind[at], 0], values[kind[at], 1], values[kind[at], 2]
            guest, table, rest = _shares(d, a, f, counts[at, 2], counts[at, 3])
            own = guest * (counts[at, 0] - counts[at, 1]) + table * counts[at, 1]
            probability = own + rest * probability
        total += math.log(probability + _LEAST)
        weight = 1 / (probability + _LEAST)
        for at in range(first[row], first[row + 1]):
            d, a, f = values[kind[at], 0], values[kind[at], 1], values[kind[at], 2]
            tables, guests = counts[at, 3], counts[at, 2] - counts[at, 3]
            if tables > 0:
                weight /= a + tables + f * guests
                own_guests = counts[at, 0] - counts[at, 1]
                gradient[kind[at], 0] += weight * (tables * below[at] - counts[at, 1])
                gradient[kind[at], 1] += weight * (below[at] - probability)
                gradient[kind[at], 2] += weight * (own_guests - guests * probability)
                weight *= a + d * tables
            probability = below[at]
    return total, gradient
