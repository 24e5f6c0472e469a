"""Composing a lattice with an acceptor that is determinised on demand (Mohri, 1997).

The acceptor G may have epsilon arcs, and several paths for a word sequence. A subset lists the
states that some words reach, each with its residual: what its cheapest path costs beyond the cost
that has been given out so far. So each path of the result has the cost of G's cheapest path.
"""

import numba
import numpy as np
from numba.typed import Dict

from wfstlm_kernels.core.jit import (
    Array,
    DoubleArray,
    FloatArray,
    IntArray,
    inline,
    int64,
    kernel,
    mix_hash,
)
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_STEPS = 8192  # Subsets are equal if their residuals agree to one part in this many.

Members = list[tuple[int, float]]


@inline
def _first_arc_from(g: FlatFst, state: int, label: int) -> int:
    """Return the first arc of `state` whose label is at least `label`. O(log arcs)."""
    low, high = int64(g.first_arc[state]), int64(g.first_arc[state + 1])
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if g.arcs[middle]["ilabel"] < label else (low, middle)
    return low


@kernel
def _follow(g: FlatFst, state: int, cost: float, label: int, queue: Members) -> None:
    """Add to `queue` where the arcs with `label` lead from `state`, which is reached at `cost`."""
    for arc in range(_first_arc_from(g, state, label), _first_arc_from(g, state, label + 1)):
        queue.append((int64(g.arcs[arc]["target"]), cost + g.arcs[arc]["cost"]))


@kernel
def _add_closure(
    g: FlatFst, epsilon: int, queue: Members, given: float, best: DoubleArray, members: Members
) -> np.uint64:
    """Append the epsilon closure of `queue` to `members`, with `given` taken off each cost.

    The result is a hash of those members that does not depend on their order.
    """
    first, head = len(members), 0
    while head < len(queue):
        (state, cost), head = queue[head], head + 1
        if cost < best[state]:
            if best[state] == np.inf:
                members.append((state, 0.0))
            best[state] = cost
            _follow(g, state, cost, epsilon, queue)
    key = np.uint64(0)
    for index in range(first, len(members)):
        state = members[index][0]
        residual, best[state] = best[state] - given, np.inf
        members[index] = (state, residual)
        key += mix_hash(mix_hash(np.uint64(0), state), int64(np.floor(residual * _STEPS + 0.5)))
    return key


@kernel
def expand_by_acceptor(
    first_arc: IntArray, arcs: Array, label: IntArray, g: FlatFst, epsilon: int,
    best: DoubleArray, most_arcs: int,
) -> tuple[IntArray, Array, FloatArray]:  # fmt: skip
    """Split each state of a lattice by G's subset, and return the new `first_arc`, arcs and costs.

    `label` [the lattice's words] has each word's label in G. The arcs of each state of G must be
    sorted by label, and those labelled `epsilon` must form no cycle. `best` [G's states] is working
    space, which is infinite before and after. An arc whose word G cannot read costs infinity. Where
    G cannot end, as in a partial result, ending is free. All results are empty if they would pass
    `most_arcs`. Each arc of the result takes a few binary searches for each state of its subset.
    """
    size = len(first_arc) - 1
    queue, members = [(int64(g.start), 0.0)], [(0, 0.0)][:0]
    subset_of, copy_of = Dict.empty(numba.uint64, numba.int64), Dict.empty(numba.int64, numba.int64)
    subset_of[_add_closure(g, epsilon, queue, 0.0, best, members)] = 0
    first_member = [0, len(members)]
    # A copy of a state is its subset and the state's previous copy. Copies get their numbers as
    # they are visited, which keeps the states in topological order.
    copies, last_copy = [(0, -1)], np.full(size, -1, np.int64)
    last_copy[0] = 0
    number, new_first, made = [0], [0], [(0, 0, 0.0)][:0]
    for state in range(size):
        copy = last_copy[state]
        while copy >= 0:
            number[copy] = len(new_first) - 1
            subset, copy = copies[copy]
            low, high = first_member[subset], first_member[subset + 1]
            for arc in range(first_arc[state], first_arc[state + 1]):
                target, word = int64(arcs[arc]["target"]), arcs[arc]["word"]
                after, cost = subset, 0.0
                if target == size - 1:
                    after, cost = 0, np.inf
                    for index in range(low, high):
                        cost = min(cost, members[index][1] + g.final[members[index][0]])
                    cost = cost if cost < np.inf else 0.0
                elif word != NO_WORD:
                    queue.clear()
                    for index in range(low, high):
                        _follow(g, members[index][0], members[index][1], int64(label[word]), queue)
                    cost = np.inf
                    for _, reached in queue:
                        cost = min(cost, reached)
                    if cost < np.inf:
                        key = _add_closure(g, epsilon, queue, cost, best, members)
                        if key not in subset_of:
                            subset_of[key] = len(first_member) - 1
                            first_member.append(len(members))
                        del members[first_member[-1] :]
                        after = subset_of[key]
                pair = target << 32 | after
                if pair not in copy_of:
                    copy_of[pair] = len(copies)
                    copies.append((after, last_copy[target]))
                    number.append(0)
                    last_copy[target] = copy_of[pair]
                made.append((int64(arc), copy_of[pair], cost))
            if len(made) > most_arcs or len(members) > 4 * most_arcs:
                return first_arc[:0], arcs[:0], np.empty(0, np.float32)
            new_first.append(len(made))
    new_arcs, costs = np.empty(len(made), arcs.dtype), np.empty(len(made), np.float32)
    for index, (origin, target, cost) in enumerate(made):
        new_arcs[index], costs[index] = arcs[origin], cost
        new_arcs[index]["target"] = number[target]
    return np.array(new_first, np.int32), new_arcs, costs
