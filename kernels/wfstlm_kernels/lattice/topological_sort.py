"""Topological sorting of other tools' lattices, and the steps that unpack and time their arcs."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, LongArray, int64, kernel

FINAL = -1
"""The target of a row that holds its state's final weight."""

ROW = np.dtype(
    [(name, "<i4") for name in ("source", "target", "ilabel", "olabel", "frames")]
    + [("first", "<f4"), ("second", "<f4"), ("at", "<i4")]
)
"""An arc or a final weight. Kaldi's weights have two costs, and its compact ones a string too.

The string has `frames` transition ids, from the index `at` of an array that goes with the rows.
"""

_COLUMNS = ROW.itemsize // 4


@kernel
def _read_weight(data: IntArray, at: int, costs: int, compact: bool, row: IntArray) -> int:
    """Read the weight at `data[at]` into `row` [_COLUMNS], and return where it ends. O(1).

    The end may be past the data. It is -1 if the weight is damaged.
    """
    end = at + costs + compact
    if end > len(data):
        return end
    row[4] = data[end - 1] if compact else 0
    row[5], row[6] = data[at], data[at + 1] if costs == 2 else 0
    row[7] = end
    return end + int64(row[4]) if row[4] >= 0 else -1


@kernel
def unpack_rows(
    data: IntArray, state: int, states: int, costs: int, compact: bool
) -> tuple[IntArray, int, int]:
    """Unpack the complete states in a piece of an OpenFst vector FST. O(items).

    `data` [items] is the piece as 32-bit integers, and may hold anything. It begins with `state`,
    of `states` in all. A weight has `costs` floats, 1 or 2, and with `compact` a string of labels.

    The results are [rows, _COLUMNS] in the layout of ROW, whose strings lie in `data`; the number
    of the next state; and the number of items used, or -1 if a size or a target is impossible.
    """
    rows = np.empty((len(data) // 3 + 2, _COLUMNS), np.int32)
    used = whole = 0
    while state < states:
        count = whole
        rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = state, FINAL, 0, 0
        at = _read_weight(data, used, costs, compact, rows[count])
        if at < 0:
            return rows[:whole], state, -1
        if at + 2 > len(data):
            break
        if data[at] < 0 or data[at + 1] != 0:
            return rows[:whole], state, -1
        left, at = int64(data[at]), at + 2
        while left:
            count += 1
            end = _read_weight(data, at + 2, costs, compact, rows[count])
            if end >= len(data):
                return rows[:whole], state, used
            if end < 0 or not 0 <= data[end] < states:
                return rows[:whole], state, -1
            rows[count, 0], rows[count, 1] = state, data[end]
            rows[count, 2], rows[count, 3] = data[at], data[at + 1]
            left, at = left - 1, end + 1
        used, whole, state = at, count + 1, state + 1
    return rows[:whole], state, used


@kernel
def sorted_states(first_arc: IntArray, arcs: Array, start: int) -> IntArray:
    """Return the states that `start` leads to, in topological order, by depth-first search.

    The states may be numbered in any order, but every target must be a state. The result is empty
    if the search meets a cycle. O(states + arcs).
    """
    states = len(first_arc) - 1
    next_arc, mark = first_arc.copy(), np.zeros(states, np.uint8)  # 1 while open, 2 when done
    stack, order = np.empty(states, np.int32), np.empty(states, np.int32)
    stack[0], mark[start], depth, free = start, 1, 1, states
    while depth:
        state = stack[depth - 1]
        if next_arc[state] == first_arc[state + 1]:
            depth, free = depth - 1, free - 1
            order[free], mark[state] = state, 2
            continue
        target = arcs[next_arc[state]]["target"]
        next_arc[state] += 1
        if mark[target] == 1:
            return order[:0]
        if mark[target] == 0:
            stack[depth], mark[target] = target, 1
            depth += 1
    return order[free:]


@kernel
def state_times(first_arc: IntArray, arcs: Array, length: IntArray, least: IntArray) -> LongArray:
    """Return, as [states], the latest frame at which a path reaches each state. O(arcs).

    An arc takes `length` [arcs] frames and ends no sooner than `least` [arcs]. The states must be
    in topological order.
    """
    time = np.zeros(len(first_arc) - 1, np.int64)
    for state in range(len(time)):
        for arc in range(first_arc[state], first_arc[state + 1]):
            target = arcs[arc]["target"]
            time[target] = max(time[target], time[state] + length[arc], int64(least[arc]))
    return time


@kernel
def absorb_chains(rows: Array, heads: LongArray, next_row: LongArray) -> IntArray:
    """Merge into each of the rows `heads` the chain of rows that follows it, in place.

    `rows` [rows] holds ROW records. `next_row` [rows] has the next row of a chain, or -1 at its
    end, and no chain from a head may have a cycle. The result has the chains' input labels
    other than 0, which become the heads' strings. O(total length of the chains).
    """
    ids, used = np.empty(len(rows) + 1, np.int32), 0
    for head in heads:
        row, link = rows[head], next_row[head]
        row["at"], ids[used] = used, row["ilabel"]
        used += row["ilabel"] != 0
        while link >= 0:
            ids[used] = rows[link]["ilabel"]
            used += rows[link]["ilabel"] != 0
            row["target"] = rows[link]["target"]
            row["frames"] += rows[link]["frames"]
            row["first"] += rows[link]["first"]
            row["second"] += rows[link]["second"]
            link = next_row[link]
    return ids[:used]
