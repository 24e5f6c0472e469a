"""The best distinct word sequences of a lattice, and the prefixes that they share."""

import heapq

import numpy as np

from wfstlm_kernels.core.hashing import number_pair, pair_table
from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, int64, kernel
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import NO_WORD, costs_to_end


@kernel
def best_steps(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, wanted: int, room: int
) -> tuple[IntArray, IntArray, IntArray]:
    """A* search that takes only the first way to each pair of a state and a word sequence.

    Its steps form a tree, with step 0 at the root. Returns each step's previous step and arc, and
    the steps that end the best paths, best first. All are empty if `room` steps are too few.
    """
    rest = costs_to_end(first_arc, arcs, cost, False)
    previous, taken = np.empty(room, np.int32), np.empty(room, np.int32)
    prefix, paid = np.zeros(room, np.int32), np.zeros(room)
    prefixes, visits = pair_table(room), pair_table(room)
    ends = np.empty(min(wanted, room), np.int32)
    # Among equals the latest step goes first, so ties do not widen the search.
    leaving = range(int64(first_arc[1]))
    heap = [(cost[arc] + rest[arcs[arc]["target"]], 0, arc) for arc in leaving]
    heapq.heapify(heap)
    steps, found = 1, 0
    while heap and found < wanted:
        if steps == room:
            return previous[:0], taken[:0], ends[:0]
        _, before, arc = heapq.heappop(heap)
        state, words = arcs[arc]["target"], prefix[-before]
        if arcs[arc]["word"] != NO_WORD:
            words = number_pair(prefixes, words, arcs[arc]["word"], steps)
        if number_pair(visits, words, state, steps) != steps:
            continue
        previous[steps], taken[steps], prefix[steps] = -before, arc, words
        paid[steps] = paid[-before] + cost[arc]
        if state == len(rest) - 1:
            ends[found], found = steps, found + 1
        for onward in range(first_arc[state], first_arc[state + 1]):
            total = paid[steps] + cost[onward] + rest[arcs[onward]["target"]]
            heapq.heappush(heap, (np.round(total, 9), -steps, int64(onward)))
        steps += 1
    return previous[:steps], taken[:steps], ends[:found]


@kernel
def path_to(previous: IntArray, taken: IntArray, step: int) -> IntArray:
    """The arcs from the root to `step`."""
    path = []
    while step:
        path.append(taken[step])
        step = previous[step]
    return np.array(path[::-1], np.int32)


@kernel
def tree_of_steps(
    arcs: Array, previous: IntArray, taken: IntArray, ends: IntArray
) -> tuple[IntArray, Array]:
    """The lattice with exactly these paths: a tree, but for its one last state."""
    used = np.zeros(len(previous), np.bool_)
    for step in ends:
        while step and not used[step]:
            used[step], step = True, previous[step]
    steps = np.flatnonzero(used)
    used[ends] = False
    state = np.cumsum(used).astype(np.int32)
    last = state[-1] + 1
    tree = arcs[taken[steps]]
    for index, step in enumerate(steps):
        tree[index]["target"] = state[step] if used[step] else last
    return group_arcs(state[previous[steps]], tree, last + 1)


@kernel
def shared_prefixes(
    source: IntArray, target: IntArray, word: IntArray, prefix_at: IntArray
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Merge the equal word sequences of trees, whose arcs come in topological order.

    The first prefixes are empty, and `prefix_at` has one for each tree's first state. Returns the
    prefix that each arc completes (0 if it has no word), and each prefix's parent, last word and
    length.
    """
    table = pair_table(len(word))
    completes, count = np.zeros(len(word), np.int32), prefix_at.max() + 1
    parent, last, length = np.zeros((3, len(word) + count), np.int32)
    for arc in range(len(word)):
        prefix = before = prefix_at[source[arc]]
        if word[arc] != NO_WORD:
            prefix = completes[arc] = number_pair(table, before, word[arc], count)
            parent[prefix], last[prefix], length[prefix] = before, word[arc], length[before] + 1
            count += prefix == count
        prefix_at[target[arc]] = prefix
    return completes, parent[:count], last[:count], length[:count]
