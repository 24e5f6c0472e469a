"""The sequence memoizer's predictions, from the arrays that `context_tree` describes.

A state is a node and the length of the history's longest suffix that occurs in the text, which may
end inside the node's edge. So `states` is batch x 2. With c customers at t tables, the discount d,
the concentration a and the thinning f,

    P(w) = (f (c_w - t_w) + (1 - d) t_w + (a + d t) P(w | parent)) / (a + t + f (c - t)).

Above the root, all words but `<s>` are equally likely. `words` is the size of the vocabulary.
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
def _coefficients(
    discount: float, concentration: float, thinning: float, customers: float, tables: float
) -> tuple[float, float, float]:
    """Return the factors of c_w - t_w, of t_w and of P(w | parent) in the module's formula."""
    if tables == 0:
        return 0.0, 0.0, 1.0
    scale = 1 / (concentration + tables + thinning * (customers - tables))
    return thinning * scale, (1 - discount) * scale, (concentration + discount * tables) * scale


@inline
def _coefficients_at(
    nodes: Array, schedule: DoubleArray, node: int, matched: int
) -> tuple[float, float, float]:
    """Return `_coefficients` at a node, for a state that has matched so many words.

    An ancestor of the state's node is shorter than `matched`, and so is matched in full.
    """
    length = int64(nodes[node]["length"])
    d, a, f = restaurant(schedule, parent_length(nodes, node), min(matched, length), length)
    return _coefficients(d, a, f, nodes[node]["customers"], nodes[node]["tables"])


@inline
def _advance(nodes: Array, slots: Array, node: int, matched: int, word: int) -> tuple[int, int]:
    """Return the state after `word`, following suffix links until a node has the word."""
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
    """Return log P(word | state). The walk to the root stops once the rest is negligible."""
    total, weight = _LEAST, 1.0
    while node != NONE and weight > _NEGLIGIBLE * total:
        per_customer, per_table, backoff = _coefficients_at(nodes, schedule, node, matched)
        at = find(nodes, slots, node, word)
        if at != NONE:
            slot = slots[at]
            total += weight * (
                per_customer * (slot["customers"] - slot["tables"]) + per_table * slot["tables"]
            )
        node, weight = int64(nodes[node]["parent"]), weight * backoff
    return math.log(total + (word != START) * weight / (words - 1))


@kernel
def step_states(
    nodes: Array, slots: Array, schedule: DoubleArray, words: int, states: IntArray, ids: IntArray
) -> tuple[FloatArray, IntArray]:
    """Return the log-probability of `ids[b]` in each state b, and the next states.

    A state costs O(ancestors of its node).
    """
    logprobs, after = np.empty(len(ids), np.float32), np.empty_like(states)
    for row in range(len(ids)):
        node, matched = int64(states[row, 0]), int64(states[row, 1])
        logprobs[row] = _logprob(nodes, slots, schedule, words, node, matched, ids[row])
        after[row, 0], after[row, 1] = _advance(nodes, slots, node, matched, ids[row])
    return logprobs, after


@kernel
def text_states(nodes: Array, slots: Array, ids: IntArray, starts: BoolArray) -> IntArray:
    """Return the state before each token. `starts` marks documents. Amortised O(1) a token."""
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
    """Return the next word's distribution in each state, as states x words.

    A state costs O(words + slots of its node and the ancestors).
    """
    rows = np.zeros((len(states), words), np.float32)
    for index in range(len(states)):
        row, node, weight = rows[index], int64(states[index, 0]), 1.0
        while node != NONE and weight > _LEAST:
            per_customer, per_table, backoff = _coefficients_at(
                nodes, schedule, node, int64(states[index, 1])
            )
            first = nodes[node]["first_slot"]
            for slot in slots[first : first + capacity(nodes[node]["dishes"])]:
                if slot["word"] != NONE:
                    direct = (
                        per_customer * (slot["customers"] - slot["tables"])
                        + per_table * slot["tables"]
                    )
                    row[slot["word"]] += weight * direct
            node, weight = int64(nodes[node]["parent"]), weight * backoff
        for word in range(words):
            row[word] += (word != START) * weight / (words - 1)
    return rows


@kernel
def running_sums(nodes: Array, slots: Array) -> FloatArray:
    """Return the running sums of c_w - t_w and of t_w within each node, as slots x 2. O(slots)."""
    sums = np.zeros((len(slots), 2), np.float32)
    for node in nodes:
        extra, tables = 0.0, 0.0
        for at in range(node["first_slot"], node["first_slot"] + capacity(node["dishes"])):
            if slots[at]["word"] != NONE:
                extra += slots[at]["customers"] - slots[at]["tables"]
                tables += slots[at]["tables"]
            sums[at, 0], sums[at, 1] = extra, tables
    return sums


@kernel
def draw_words(
    nodes: Array, slots: Array, schedule: DoubleArray, words: int, sums: FloatArray,
    states: IntArray, rng: np.random.Generator,
) -> IntArray:  # fmt: skip
    """Draw a word in each state. `sums` must be the tree's `running_sums`.

    A node is drawn on the way to the root, and then one of its slots by binary search, so a state
    costs O(ancestors + log slots).
    """
    drawn = np.empty(len(states), np.int32)
    for row in range(len(states)):
        node, word = int64(states[row, 0]), NONE
        while node != NONE and word == NONE:
            per_customer, per_table, backoff = _coefficients_at(
                nodes, schedule, node, int64(states[row, 1])
            )
            if rng.random() >= backoff:
                low = int64(nodes[node]["first_slot"])
                high = low + capacity(nodes[node]["dishes"]) - 1
                point = rng.random() * (per_customer * sums[high, 0] + per_table * sums[high, 1])
                while low < high:
                    middle = (low + high) // 2
                    if per_customer * sums[middle, 0] + per_table * sums[middle, 1] > point:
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
    """Gather the counts on which the probability of `ids[b]` in each state b depends.

    A word visits its state's node and the ancestors, at most `most` nodes in all. Returns the index
    of each word's first visit, followed by the number of visits; the three depths that `restaurant`
    takes, as visits x 3; and the counts c_w, t_w, c and t, as visits x 4. O(visits).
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
    """Apply `restaurant` to each row of `depths`. It and the result are rows x 3. O(rows)."""
    values = np.empty((len(depths), 3))
    for row in range(len(depths)):
        above, depth, length = int64(depths[row, 0]), int64(depths[row, 1]), int64(depths[row, 2])
        values[row, 0], values[row, 1], values[row, 2] = restaurant(schedule, above, depth, length)
    return values


@kernel
def likelihood(
    first: LongArray, kind: LongArray, counts: DoubleArray, values: DoubleArray, words: int
) -> tuple[float, DoubleArray]:
    """Return the log-likelihood of the words of `visits`, and its gradient by `values`.

    `values` is a result of `restaurants`, and visit i uses its row `kind[i]`. O(visits).
    """
    total, gradient, below = 0.0, np.zeros_like(values), np.empty(len(kind) + 1)
    for row in range(len(first) - 1):
        probability = 1 / (words - 1)
        for at in range(first[row + 1] - 1, first[row] - 1, -1):
            below[at] = probability
            d, a, f = values[kind[at], 0], values[kind[at], 1], values[kind[at], 2]
            per_customer, per_table, backoff = _coefficients(d, a, f, counts[at, 2], counts[at, 3])
            direct = per_customer * (counts[at, 0] - counts[at, 1]) + per_table * counts[at, 1]
            probability = direct + backoff * probability
        total += math.log(probability + _LEAST)
        weight = 1 / (probability + _LEAST)
        for at in range(first[row], first[row + 1]):
            d, a, f = values[kind[at], 0], values[kind[at], 1], values[kind[at], 2]
            tables, extra = counts[at, 3], counts[at, 2] - counts[at, 3]
            if tables > 0:
                weight /= a + tables + f * extra
                word_extra = counts[at, 0] - counts[at, 1]
                gradient[kind[at], 0] += weight * (tables * below[at] - counts[at, 1])
                gradient[kind[at], 1] += weight * (below[at] - probability)
                gradient[kind[at], 2] += weight * (word_extra - extra * probability)
                weight *= a + d * tables
            probability = below[at]
    return total, gradient
