"""The compact context tree of a sequence memoizer (Wood et al., 2009), stored in two arrays.

The tree is formed by the suffix links of a suffix automaton. A node stands for the contexts that
end at the same positions of the text, which are the suffixes of its longest context that are longer
than its parent's. Node 0 is the empty context. A node is also a Chinese restaurant. Its dishes are
the words that have followed it, and so the automaton's transitions. They are kept in a small hash
table, which is a run of slots. `nodes` is an array of NODE, and `slots` an array of SLOT.

A `schedule` is depths x 2, with two rows or more. A row holds the sum of the log discounts down to
its depth, and the concentration there.
"""

import math

import numpy as np

from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, inline, int64, kernel
from wfstlm_kernels.core.word_numbering import END

NODE = np.dtype(
    [
        ("length", "i4"),  # of the longest context
        ("parent", "i4"),
        ("first_slot", "i4"),
        ("dishes", "i4"),
        ("customers", "f8"),
        ("tables", "f8"),
    ]
)
SLOT = np.dtype([("word", "i4"), ("target", "i4"), ("customers", "f4"), ("tables", "f4")])

ROOT, NONE = 0, -1


@inline
def capacity(dishes: int) -> int:
    """Return the number of slots for so many dishes, which is zero or a power of two.

    A run that is larger than a cache line is at most 3/4 full.
    """
    size = int64(min(dishes, 1))
    while (size if size <= 4 else size - size // 4) < dishes:
        size *= 2
    return size


@inline
def probe(slots: Array, first: int, size: int, word: int) -> int:
    """Return the slot of a run that has `word` or would take it, or NONE if the run is full."""
    at = (int64(word) * 0x9E3779B1) >> 16
    for offset in range(size):
        slot = first + ((at + offset) & (size - 1))
        if slots[slot]["word"] == word or slots[slot]["word"] == NONE:
            return slot
    return NONE


@inline
def find(nodes: Array, slots: Array, node: int, word: int) -> int:
    """Return the slot of a word at a node, or NONE. Expected O(1)."""
    slot = probe(slots, nodes[node]["first_slot"], capacity(nodes[node]["dishes"]), word)
    return slot if slot != NONE and slots[slot]["word"] == word else NONE


@inline
def clear(slots: Array, first: int, size: int) -> None:
    """Empty a run of slots."""
    for index in range(first, first + size):
        slot = slots[index]
        slot["word"], slot["target"], slot["customers"], slot["tables"] = NONE, ROOT, 0.0, 0.0


@inline
def parent_length(nodes: Array, node: int) -> int:
    """Return the length of the parent's longest context, or -1 for the root."""
    return -1 if node == ROOT else int64(nodes[nodes[node]["parent"]]["length"])


@inline
def _log_product(schedule: DoubleArray, depth: int) -> float:
    """Return the sum of the log discounts down to `depth`.

    Past the last row of the schedule, the log discount falls off as 1 / depth.
    """
    last = len(schedule) - 1
    if depth <= last:
        return schedule[depth, 0] if depth >= 0 else 0.0
    slope = last * (schedule[last, 0] - schedule[last - 1, 0])
    return schedule[last, 0] + slope * math.log(depth / last)


@inline
def restaurant(
    schedule: DoubleArray, above: int, depth: int, length: int
) -> tuple[float, float, float]:
    """Return the discount, concentration and thinning at `depth` on an edge of the tree. O(1).

    The edge leads from the depth `above` to the depth `length`. A chain of Pitman-Yor processes is
    itself such a process, whose discount d is the product of theirs. Cutting the edge above its
    node, with the discount e left below the cut, breaks each table into fragments, which are the
    customers at the cut. The second customer of a table forms a separate fragment with probability
    e (1 - d) / (1 - d e). This is the thinning, and it is used for every customer after the first.
    """
    reached, top = _log_product(schedule, depth), min(above + 1, len(schedule) - 1)
    discount = math.exp(reached - _log_product(schedule, above))
    concentration = schedule[top, 1] * math.exp(reached - _log_product(schedule, top))
    if depth >= length:
        return discount, concentration, 1.0
    below = math.exp(_log_product(schedule, length) - reached)
    return discount, concentration, below * (1 - discount) / (1 - discount * below)


@kernel
def copy_renumbered(nodes: Array, slots: Array, new_id: IntArray, into: Array) -> int:
    """Copy the dishes of `nodes` from `slots` to `into`, with the word ids `new_id[old id]`.

    The nodes are updated in place. `into` must be as long as `slots`. Returns the number of slots
    that are used. O(slots).
    """
    used = 0
    for node in nodes:
        size = capacity(node["dishes"])
        clear(into, used, size)
        for old in range(node["first_slot"], node["first_slot"] + size):
            if slots[old]["word"] != NONE:
                word = new_id[slots[old]["word"]]
                new = probe(into, used, size, word)
                into[new] = slots[old]
                into[new]["word"] = word
        node["first_slot"] = used
        used += size
    return used


@kernel
def is_sound(nodes: Array, slots: Array, words: int, depth: int) -> bool:
    """Return whether a tree from a file is safe for the kernels. O(nodes + slots).

    Every link must stay inside the arrays, parents must be shorter, and the counts must add up.
    """
    if len(nodes) == 0 or nodes[ROOT]["length"] != 0 or nodes[ROOT]["parent"] != NONE:
        return False
    used = 0
    for index in range(len(nodes)):
        node = nodes[index]
        first, size = int64(node["first_slot"]), capacity(node["dishes"])
        used += size
        if index != ROOT and not 0 <= node["parent"] < len(nodes):
            return False
        if not parent_length(nodes, index) < node["length"] <= depth or node["dishes"] < 0:
            return False
        if first < 0 or first + size > len(slots) or used > len(slots):
            return False
        dishes, customers, tables = 0, 0.0, 0.0
        for at in range(first, first + size):
            slot = slots[at]
            if slot["word"] == NONE:
                continue
            if not (0 <= slot["word"] < words and 0 <= slot["target"] < len(nodes)):
                return False
            if not 0 < slot["tables"] <= slot["customers"] < np.inf:
                return False
            if probe(slots, first, size, slot["word"]) != at:
                return False
            dishes += 1
            customers += slot["customers"]
            tables += slot["tables"]
        error = abs(customers - node["customers"]) + abs(tables - node["tables"])
        if dishes != node["dishes"] or not error <= 1e-6 * customers:
            return False
    return find(nodes, slots, ROOT, END) != NONE
