"""Growing a context tree and seating its customers, in one pass or by Gibbs sampling.

Each node is a Chinese restaurant with a discount d and a concentration a. Let it have c_w customers
at t_w tables for the word w, and t tables in all. A new customer for w opens a table with
probability x / (c_w - d t_w + x), where x = (a + d t) P(w | parent), and that table is then a
customer of the parent. The root has one table for each word, so no count depends on the size of the
vocabulary. `context_tree` describes `nodes`, `slots` and `schedule`.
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

# The array `allocator` has LEDGER items. It holds the numbers of nodes and of slots that are in
# use, the node of the current history, and the head of a free list for each size of a run of slots.
NODES, SLOTS, HISTORY, _FREE, LEDGER = 0, 1, 2, 3, 40

# Only this many ancestors affect a seating, or the text "a a a ..." would take quadratic time.
_MAX_ANCESTORS = 32


@inline
def _free_list(size: int) -> int:
    """Return the index in `allocator` of the free list for runs of `size` slots."""
    index = _FREE
    while size > 1:
        size, index = size // 2, index + 1
    return index


@inline
def _new_run(slots: Array, allocator: LongArray, size: int) -> int:
    """Allocate and clear a run of `size` slots, and return its first slot."""
    first = allocator[_free_list(size)]
    if first != NONE and size:
        allocator[_free_list(size)] = slots[first]["target"]
    else:
        first = allocator[SLOTS]
        allocator[SLOTS] += size
    clear(slots, first, size)
    return first


@inline
def _new_node(nodes: Array, allocator: LongArray, length: int, parent: int) -> int:
    """Allocate a node without dishes, and return it."""
    node = nodes[allocator[NODES]]
    node["length"], node["parent"], node["first_slot"], node["dishes"] = length, parent, 0, 0
    node["customers"], node["tables"] = 0.0, 0.0
    allocator[NODES] += 1
    return allocator[NODES] - 1


@inline
def _add(nodes: Array, slots: Array, node: int, at: int, customers: float, tables: float) -> None:
    """Add customers and tables to a slot.

    The node's totals change by as much as the slot's float32 counts do, so they stay their sums.
    """
    slot = slots[at]
    before = np.float64(slot["customers"]), np.float64(slot["tables"])
    slot["customers"] = before[0] + customers
    slot["tables"] = min(before[1] + tables, before[0] + customers)
    nodes[node]["customers"] += slot["customers"] - before[0]
    nodes[node]["tables"] += slot["tables"] - before[1]


@inline
def _new_dish(nodes: Array, slots: Array, allocator: LongArray, node: int, word: int) -> int:
    """Insert a word into a node's hash table, which doubles when full, and return its slot."""
    old, old_size = nodes[node]["first_slot"], capacity(nodes[node]["dishes"])
    nodes[node]["dishes"] += 1
    size = capacity(nodes[node]["dishes"])
    if size > old_size:
        first = _new_run(slots, allocator, size)
        nodes[node]["first_slot"] = first
        for at in range(old, old + old_size):
            if slots[at]["word"] != NONE:
                slots[probe(slots, first, size, slots[at]["word"])] = slots[at]
        if old_size:
            slots[old]["target"], allocator[_free_list(old_size)] = (
                allocator[_free_list(old_size)],
                old,
            )
    slot = probe(slots, nodes[node]["first_slot"], size, word)
    slots[slot]["word"] = word
    return slot


@inline
def _split(
    nodes: Array, slots: Array, allocator: LongArray, schedule: DoubleArray, node: int, length: int
) -> int:
    """Insert a parent of this `length` above `node`, and return it.

    The new parent takes over the tables. The fragments into which they break stay in `node`.
    """
    above = parent_length(nodes, node)
    thinning = restaurant(schedule, above, length, int64(nodes[node]["length"]))[2]
    middle = _new_node(nodes, allocator, length, nodes[node]["parent"])
    nodes[node]["parent"], size = middle, capacity(nodes[node]["dishes"])
    old, new = nodes[node]["first_slot"], _new_run(slots, allocator, size)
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
    """Fill rows of `path` with the nodes from `node` up, and the word's slot in each.

    It stops at a node that lacks the word, and returns the number of rows.
    """
    count = 0
    while node != NONE and count < len(path):
        path[count, 0], path[count, 1] = node, find(nodes, slots, node, word)
        if path[count, 1] == NONE:
            break
        node, count = int64(nodes[node]["parent"]), count + 1
    return count


@inline
def _new_table_probabilities(
    nodes: Array, slots: Array, schedule: DoubleArray, path: LongArray, seating: DoubleArray
) -> None:
    """Give each node of `path` a row of `seating`: the probability of a new table, and d."""
    probability = 0.0
    for index in range(len(path) - 1, -1, -1):
        node, slot = nodes[path[index, 0]], slots[path[index, 1]]
        above, length = parent_length(nodes, path[index, 0]), int64(node["length"])
        discount, concentration, _ = restaurant(schedule, above, length, length)
        old = slot["customers"] - discount * slot["tables"]
        new = (concentration + discount * node["tables"]) * probability
        seating[index, 0], seating[index, 1] = new / (old + new) if old > 0 else 1.0, discount
        if node["customers"] > 0:
            probability = (old + new) / (concentration + node["customers"])


@kernel
def grow(
    nodes: Array, slots: Array, allocator: LongArray, schedule: DoubleArray, depth: int,
    ids: IntArray, starts: BoolArray,
) -> int:  # fmt: skip
    """Add tokens to the tree until the slots run short, and return how many were added.

    `starts` marks the first token of each document, whose history is `</s>`. No context gets longer
    than `depth`. `nodes` must have room for two more nodes a token. A customer is not seated at
    random, but adds its expected counts. Amortised O(1) a token.
    """
    path, seating = np.empty((_MAX_ANCESTORS, 2), np.int64), np.empty((_MAX_ANCESTORS, 2))
    for position in range(len(ids)):
        word, last = ids[position], allocator[HISTORY]
        if starts[position]:
            last = int64(slots[find(nodes, slots, ROOT, END)]["target"])
        known, room = last, 0  # `known` becomes the longest context that the word has followed.
        while known != NONE and find(nodes, slots, known, word) == NONE:
            room += 2 * capacity(nodes[known]["dishes"] + 1)
            known = int64(nodes[known]["parent"])
        count = _ancestors(nodes, slots, known, word, path)
        for index in range(count):
            prefetch(nodes, int64(slots[path[index, 1]]["target"]))
        _new_table_probabilities(nodes, slots, schedule, path[:count], seating)
        target = int64(slots[path[0, 1]]["target"]) if count else ROOT
        if allocator[SLOTS] + room + capacity(nodes[target]["dishes"]) > len(slots):
            return position
        share = 1.0
        for index in range(count):
            _add(nodes, slots, path[index, 0], path[index, 1], share, share * seating[index, 0])
            share *= seating[index, 0]
        reach = min(nodes[known]["length"] + 1, depth) if count else 0
        if nodes[target]["length"] > reach:
            middle, node = _split(nodes, slots, allocator, schedule, target, reach), known
            while node != NONE:
                slot = find(nodes, slots, node, word)
                if slot == NONE or slots[slot]["target"] != target:
                    break
                slots[slot]["target"], node = middle, int64(nodes[node]["parent"])
            target = middle
        length = min(nodes[last]["length"] + 1, depth)
        if length > reach:
            target = _new_node(nodes, allocator, length, target)
        while last != known:
            slot = _new_dish(nodes, slots, allocator, last, word)
            slots[slot]["target"] = target
            _add(nodes, slots, last, slot, 1.0, 1.0)
            last = int64(nodes[last]["parent"])
        allocator[HISTORY] = target
    return len(ids)


# Gibbs sampling keeps a linked list for each slot, of its tables with two customers or more. A row
# of `table_pool` holds a table's size and the next row. `first_table` has the first row of each
# slot, and as its last item the first free row.


@inline
def _leave(first_table: IntArray, table_pool: IntArray, slot: int, customer: float) -> bool:
    """Remove the customer of this rank from a slot, and return whether it sat alone."""
    before, table = NONE, int64(first_table[slot])
    while table != NONE and customer >= table_pool[table, 0]:
        customer, before, table = (
            customer - table_pool[table, 0],
            table,
            int64(table_pool[table, 1]),
        )
    if table == NONE:
        return True
    table_pool[table, 0] -= 1
    if table_pool[table, 0] == 1:
        if before == NONE:
            first_table[slot] = table_pool[table, 1]
        else:
            table_pool[before, 1] = table_pool[table, 1]
        table_pool[table, 1], first_table[-1] = first_table[-1], table
    return False


@inline
def _join(
    first_table: IntArray,
    table_pool: IntArray,
    slot: int,
    tables: float,
    weight: float,
    discount: float,
) -> None:
    """Seat a customer at the table at which the running sum of size - discount passes `weight`."""
    table = int64(first_table[slot])
    while table != NONE:
        weight, tables = weight - (table_pool[table, 0] - discount), tables - 1
        if weight < 0 or tables < 1:
            table_pool[table, 0] += 1
            return
        table = int64(table_pool[table, 1])
    table = int64(first_table[-1])
    first_table[-1] = table_pool[table, 1]
    table_pool[table, 0], table_pool[table, 1], first_table[slot] = 2, first_table[slot], table


@kernel
def sweep(
    nodes: Array, slots: Array, schedule: DoubleArray, ids: IntArray, starts: BoolArray,
    first_table: IntArray, table_pool: IntArray, seated: bool, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Run one Gibbs sweep: draw a seat for each token, which first leaves its seat if `seated`.

    `ids` and `starts` must be the text that the tree was grown from. `first_table` has an item for
    each slot and one more, and `table_pool` is (tokens + 1) x 2. A token costs O(ancestors visited
    + tables of its slots).
    """
    path, seating = np.empty((_MAX_ANCESTORS, 2), np.int64), np.empty((_MAX_ANCESTORS, 2))
    history = ROOT
    for position in range(len(ids)):
        word = ids[position]
        if starts[position]:
            history = int64(slots[find(nodes, slots, ROOT, END)]["target"])
        node = history if seated else NONE
        while node != NONE:
            slot = find(nodes, slots, node, word)
            alone = _leave(first_table, table_pool, slot, rng.random() * slots[slot]["customers"])
            _add(nodes, slots, node, slot, -1.0, -1.0 if alone else 0.0)
            node = int64(nodes[node]["parent"]) if alone else NONE
        node = history
        while node != NONE:
            count = _ancestors(nodes, slots, node, word, path)
            _new_table_probabilities(nodes, slots, schedule, path[:count], seating)
            for index in range(count):
                node, slot, discount = path[index, 0], path[index, 1], seating[index, 1]
                if rng.random() >= seating[index, 0]:
                    tables = slots[slot]["tables"]
                    weight = rng.random() * (slots[slot]["customers"] - discount * tables)
                    _join(first_table, table_pool, slot, tables, weight, discount)
                    _add(nodes, slots, node, slot, 1.0, 0.0)
                    node = NONE
                    break
                _add(nodes, slots, node, slot, 1.0, 1.0)
                node = int64(nodes[node]["parent"])
        history = int64(slots[find(nodes, slots, history, word)]["target"])


@kernel
def recount(nodes: Array, slots: Array) -> None:
    """Set each node's totals to the sums of its slots. O(slots)."""
    for node in nodes:
        node["customers"], node["tables"] = 0.0, 0.0
        for at in range(node["first_slot"], node["first_slot"] + capacity(node["dishes"])):
            node["customers"] += slots[at]["customers"]
            node["tables"] += slots[at]["tables"]
