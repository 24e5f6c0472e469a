"""Growing a context tree and seating its customers: in one pass, and by Gibbs sampling.

A customer for the word w, at a node with c_w customers at t_w tables for it and t tables in all,
opens a table with probability x / (c_w - d t_w + x), where x = (a + d t) P(w | parent). That table
is a customer of the parent. The root has one table a word, so no count depends on the vocabulary.
"""

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    BoolArray,
    DoubleArray,
    IntArray,
    LongArray,
    inline,
    int64,
    kernel,
    prefetch,
)
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.context_tree import (
    NONE,
    ROOT,
    capacity,
    clear,
    find,
    parent_length,
    probe,
    restaurant,
)

# A ledger has the nodes and the slots in use, the node of the history, and for each size of run the
# first of a list of free ones.
NODES, SLOTS, HISTORY, _FREE, LEDGER = 0, 1, 2, 3, 40

_REACH = 32  # Ancestors that bear on a seat. Without a limit, a a a ... would take quadratic time.


@inline
def _free_list(size: int) -> int:
    index = _FREE
    while size > 1:
        size, index = size // 2, index + 1
    return index


@inline
def _new_run(slots: Array, ledger: LongArray, size: int) -> int:
    first = ledger[_free_list(size)]
    if first != NONE and size:
        ledger[_free_list(size)] = slots[first]["target"]
    else:
        first = ledger[SLOTS]
        ledger[SLOTS] += size
    clear(slots, first, size)
    return first


@inline
def _new_node(nodes: Array, ledger: LongArray, length: int, parent: int) -> int:
    node = nodes[ledger[NODES]]
    node["length"], node["parent"], node["first_slot"], node["dishes"] = length, parent, 0, 0
    node["customers"], node["tables"] = 0.0, 0.0
    ledger[NODES] += 1
    return ledger[NODES] - 1


@inline
def _add(nodes: Array, slots: Array, node: int, at: int, customers: float, tables: float) -> None:
    """The node's totals change by what the slot's counts do after rounding."""
    slot = slots[at]
    before = np.float64(slot["customers"]), np.float64(slot["tables"])
    slot["customers"] = before[0] + customers
    slot["tables"] = min(before[1] + tables, before[0] + customers)
    nodes[node]["customers"] += slot["customers"] - before[0]
    nodes[node]["tables"] += slot["tables"] - before[1]


@inline
def _new_dish(nodes: Array, slots: Array, ledger: LongArray, node: int, word: int) -> int:
    old, old_size = nodes[node]["first_slot"], capacity(nodes[node]["dishes"])
    nodes[node]["dishes"] += 1
    size = capacity(nodes[node]["dishes"])
    if size > old_size:
        first = _new_run(slots, ledger, size)
        nodes[node]["first_slot"] = first
        for at in range(old, old + old_size):
            if slots[at]["word"] != NONE:
                slots[probe(slots, first, size, slots[at]["word"])] = slots[at]
        if old_size:
            slots[old]["target"], ledger[_free_list(old_size)] = ledger[_free_list(old_size)], old
    slot = probe(slots, nodes[node]["first_slot"], size, word)
    slots[slot]["word"] = word
    return slot


@inline
def _split(
    nodes: Array, slots: Array, ledger: LongArray, schedule: DoubleArray, node: int, length: int
) -> int:
    """A new parent for `node`. It takes the old tables, and their pieces stay below."""
    above = parent_length(nodes, node)
    thinning = restaurant(schedule, above, length, int64(nodes[node]["length"]))[2]
    middle = _new_node(nodes, ledger, length, nodes[node]["parent"])
    nodes[node]["parent"], size = middle, capacity(nodes[node]["dishes"])
    old, new = nodes[node]["first_slot"], _new_run(slots, ledger, size)
    nodes[middle]["first_slot"], nodes[middle]["dishes"] = new, nodes[node]["dishes"]
    for offset in range(size):
        slot = slots[old + offset]
        if slot["word"] != NONE:
            tables = np.float64(slot["tables"])
            more = thinning * (slot["customers"] - tables)
            slots[new + offset]["word"] = slot["word"]
            slots[new + offset]["target"] = slot["target"]
            _add(nodes, slots, middle, new + offset, tables + more, tables)
            _add(nodes, slots, node, old + offset, 0.0, more)
    return middle


@inline
def _ancestors(nodes: Array, slots: Array, node: int, word: int, path: LongArray) -> int:
    """Fill `path` with nodes from `node` up and the word's slots. Returns how many."""
    count = 0
    while node != NONE and count < len(path):
        path[count, 0], path[count, 1] = node, find(nodes, slots, node, word)
        if path[count, 1] == NONE:
            break
        node, count = int64(nodes[node]["parent"]), count + 1
    return count


@inline
def _opening_odds(
    nodes: Array, slots: Array, schedule: DoubleArray, path: LongArray, odds: DoubleArray
) -> None:
    """For each node of `path`, the probability that a customer opens a table, and the discount."""
    probability = 0.0
    for index in range(len(path) - 1, -1, -1):
        node, slot = nodes[path[index, 0]], slots[path[index, 1]]
        above, length = parent_length(nodes, path[index, 0]), int64(node["length"])
        discount, concentration, _ = restaurant(schedule, above, length, length)
        old = slot["customers"] - discount * slot["tables"]
        new = (concentration + discount * node["tables"]) * probability
        odds[index, 0], odds[index, 1] = new / (old + new) if old > 0 else 1.0, discount
        if node["customers"] > 0:
            probability = (old + new) / (concentration + node["customers"])


@kernel
def grow(
    nodes: Array, slots: Array, ledger: LongArray, schedule: DoubleArray, depth: int,
    ids: IntArray, starts: BoolArray,
) -> int:  # fmt: skip
    """Add tokens until the slots run short, and return how many. Amortised O(1) each.

    `nodes` must have room for two a token. A document starts with the history `</s>`. In place of
    a random seat, a customer takes every seat in part, by its probability.
    """
    path, odds = np.empty((_REACH, 2), np.int64), np.empty((_REACH, 2))
    for position in range(len(ids)):
        word, last = ids[position], ledger[HISTORY]
        if starts[position]:
            last = int64(slots[find(nodes, slots, ROOT, END)]["target"])
        known, room = last, 0  # The longest context that the word has followed.
        while known != NONE and find(nodes, slots, known, word) == NONE:
            room += 2 * capacity(nodes[known]["dishes"] + 1)
            known = int64(nodes[known]["parent"])
        count = _ancestors(nodes, slots, known, word, path)
        for index in range(count):
            prefetch(nodes, int64(slots[path[index, 1]]["target"]))
        _opening_odds(nodes, slots, schedule, path[:count], odds)
        target = int64(slots[path[0, 1]]["target"]) if count else ROOT
        if ledger[SLOTS] + room + capacity(nodes[target]["dishes"]) > len(slots):
            return position
        share = 1.0
        for index in range(count):
            _add(nodes, slots, path[index, 0], path[index, 1], share, share * odds[index, 0])
            share *= odds[index, 0]
        reach = min(nodes[known]["length"] + 1, depth) if count else 0
        if nodes[target]["length"] > reach:
            middle, node = _split(nodes, slots, ledger, schedule, target, reach), known
            while node != NONE:
                slot = find(nodes, slots, node, word)
                if slot == NONE or slots[slot]["target"] != target:
                    break
                slots[slot]["target"], node = middle, int64(nodes[node]["parent"])
            target = middle
        length = min(nodes[last]["length"] + 1, depth)
        if length > reach:
            target = _new_node(nodes, ledger, length, target)
        while last != known:
            slot = _new_dish(nodes, slots, ledger, last, word)
            slots[slot]["target"] = target
            _add(nodes, slots, last, slot, 1.0, 1.0)
            last = int64(nodes[last]["parent"])
        ledger[HISTORY] = target
    return len(ids)


# Gibbs sampling lists, for each slot, the tables of two guests or more. A row of `big` is a size
# and the next row. `lists` has the first row of each slot, and last that of the free rows.


@inline
def _leave(lists: IntArray, big: IntArray, slot: int, guest: float) -> bool:
    """Take away the guest of this rank. Returns whether it sat alone."""
    before, table = NONE, int64(lists[slot])
    while table != NONE and guest >= big[table, 0]:
        guest, before, table = guest - big[table, 0], table, int64(big[table, 1])
    if table == NONE:
        return True
    big[table, 0] -= 1
    if big[table, 0] == 1:
        if before == NONE:
            lists[slot] = big[table, 1]
        else:
            big[before, 1] = big[table, 1]
        big[table, 1], lists[-1] = lists[-1], table
    return False


@inline
def _join(
    lists: IntArray, big: IntArray, slot: int, tables: float, weight: float, discount: float
) -> None:
    """Add a guest to the table at which the sum of size - discount passes `weight`."""
    table = int64(lists[slot])
    while table != NONE:
        weight, tables = weight - (big[table, 0] - discount), tables - 1
        if weight < 0 or tables < 1:
            big[table, 0] += 1
            return
        table = int64(big[table, 1])
    table = int64(lists[-1])
    lists[-1] = big[table, 1]
    big[table, 0], big[table, 1], lists[slot] = 2, lists[slot], table


@kernel
def sweep(
    nodes: Array, slots: Array, schedule: DoubleArray, ids: IntArray, starts: BoolArray,
    lists: IntArray, big: IntArray, seated: bool, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw a seat for each token of the tree's text, which first leaves its own if `seated`."""
    path, odds = np.empty((_REACH, 2), np.int64), np.empty((_REACH, 2))
    history = ROOT
    for position in range(len(ids)):
        word = ids[position]
        if starts[position]:
            history = int64(slots[find(nodes, slots, ROOT, END)]["target"])
        node = history if seated else NONE
        while node != NONE:
            slot = find(nodes, slots, node, word)
            alone = _leave(lists, big, slot, rng.random() * slots[slot]["customers"])
            _add(nodes, slots, node, slot, -1.0, -1.0 if alone else 0.0)
            node = int64(nodes[node]["parent"]) if alone else NONE
        node = history
        while node != NONE:
            count = _ancestors(nodes, slots, node, word, path)
            _opening_odds(nodes, slots, schedule, path[:count], odds)
            for index in range(count):
                node, slot, discount = path[index, 0], path[index, 1], odds[index, 1]
                if rng.random() >= odds[index, 0]:
                    tables = slots[slot]["tables"]
                    weight = rng.random() * (slots[slot]["customers"] - discount * tables)
                    _join(lists, big, slot, tables, weight, discount)
                    _add(nodes, slots, node, slot, 1.0, 0.0)
                    node = NONE
                    break
                _add(nodes, slots, node, slot, 1.0, 1.0)
                node = int64(nodes[node]["parent"])
        history = int64(slots[find(nodes, slots, history, word)]["target"])


@kernel
def recount(nodes: Array, slots: Array) -> None:
    """Set each node's totals to the sums of its slots."""
    for node in nodes:
        node["customers"], node["tables"] = 0.0, 0.0
        for at in range(node["first_slot"], node["first_slot"] + capacity(node["dishes"])):
            node["customers"] += slots[at]["customers"]
            node["tables"] += slots[at]["tables"]
