"""The best distinct word sequences of a lattice, and the prefixes that they share."""

import heapq

import numpy as np

from wfstlm_kernels.core.hashing import number_pair, pair_table
from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, int64, kernel
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import NO_WORD, costs_to_end


@kernel
def nbest_search(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, wanted: int, capacity: int
) -> tuple[IntArray, IntArray, IntArray]:
    """Find the `wanted` best distinct word sequences by A* search, with exact backward costs.

    The search takes only the first path to each pair of a state and a word sequence. A step extends
    a path by one arc, so the steps form a tree, with step 0 at the root. The results are each
    step's previous step [steps] and arc [steps], and the steps that end the best paths, best first.
    All are empty if `capacity` steps are too few. O(arcs + q log q), where q is the number of arcs
    that leave the states of the steps.
    """
    backward = costs_to_end(first_arc, arcs, cost, False)
    previous, taken = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
    prefix, forward = np.zeros(capacity, np.int32), np.zeros(capacity)
    prefixes, visits = pair_table(capacity), pair_table(capacity)
    ends = np.empty(min(wanted, capacity), np.int32)
    # Among equals the latest step goes first, so ties do not widen the search.
    leaving = range(int64(first_arc[1]))
    heap = [(cost[arc] + backward[arcs[arc]["target"]], 0, arc) for arc in leaving]
    heapq.heapify(heap)
    steps, found = 1, 0
    while heap and found < wanted:
        if steps == capacity:
            return previous[:0], taken[:0], ends[:0]
        _, before, arc = heapq.heappop(heap)
        state, words = arcs[arc]["target"], prefix[-before]
        if arcs[arc]["word"] != NO_WORD:
            words = number_pair(prefixes, words, arcs[arc]["word"], steps)
        if number_pair(visits, words, state, steps) != steps:
            continue
        previous[steps], taken[steps], prefix[steps] = -before, arc, words
        forward[steps] = forward[-before] + cost[arc]
        if state == len(backward) - 1:
            ends[found], found = steps, found + 1
        for next_arc in range(first_arc[state], first_arc[state + 1]):
            total = forward[steps] + cost[next_arc] + backward[arcs[next_arc]["target"]]
            heapq.heappush(heap, (np.round(total, 9), -steps, int64(next_arc)))
        steps += 1
    return previous[:steps], taken[:steps], ends[:found]


@kernel
def path_to(previous: IntArray, taken: IntArray, step: int) -> IntArray:
    """Return the indices of the arcs from the root to `step`. O(length of the path).

    `previous` and `taken`, both [steps], are the first two results of `nbest_search`.
    """
    path = []
    while step:
        path.append(taken[step])
        step = previous[step]
    return np.array(path[::-1], np.int32)


@kernel
def nbest_lattice(
    arcs: Array, previous: IntArray, taken: IntArray, ends: IntArray
) -> tuple[IntArray, Array]:
    """Return `first_arc` and `arcs` of the lattice with just the paths that `nbest_search` found.

    The last three arguments are the results of that search. The lattice is a tree, except that all
    paths share the final state. O(steps).
    """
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
    """Build one prefix tree of the word sequences of several tree-shaped lattices. O(arcs).

    `source`, `target` and `word` are [arcs], in topological order. The lowest prefix numbers stand
    for empty prefixes. `prefix_at` [states] must have one of those for each tree's start state, and
    is filled in for the other states.

    The results are the prefix that each arc completes [arcs], which is 0 if the arc has no word,
    and each prefix's parent, last word and length, all [prefixes].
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
