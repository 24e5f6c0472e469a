"""Shortest paths, shortest distances and the forward-backward algorithm on lattices.

Every kernel of this folder takes a lattice as two arrays. `arcs` [arcs] holds LATTICE_ARC records,
sorted by source state. `first_arc` [states + 1] says that the arcs of state s are
`arcs[first_arc[s]:first_arc[s + 1]]`. States are in topological order: state 0 is the start and the
last state is the only final one. Unless a kernel says otherwise, the lattice must pass
`is_well_formed`.

`cost` [arcs] is one negated log score for each arc, as `arc_costs` gives. Where a kernel takes
`total`, false means the tropical semiring (the best path) and true the log semiring (the sum over
paths).
"""

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    BoolArray,
    DoubleArray,
    FloatArray,
    IntArray,
    brief,
    kernel,
)

NO_WORD = -1
LATTICE_ARC = np.dtype(
    [(name, "<i4") for name in ("target", "word", "start", "end")]
    + [(name, "<f4") for name in ("acoustic", "lm", "graph")]
)


@brief
def arc_costs(arcs: Array, lm_weight: float, word_bonus: float) -> DoubleArray:
    """Combine each arc's acoustic, graph and LM costs and word bonus into [arcs]. O(arcs)."""
    costs = np.empty(len(arcs))
    for index, arc in enumerate(arcs):
        costs[index] = np.float64(arc["acoustic"]) + arc["graph"] + lm_weight * arc["lm"]
        costs[index] -= word_bonus * (arc["word"] != NO_WORD)
    return costs


@kernel
def _semiring_plus(a: float, b: float, total: bool) -> float:
    """Add two costs in the tropical semiring, or with `total` in the log semiring. O(1)."""
    low, high = min(a, b), max(a, b)
    return low - np.log1p(np.exp(low - high)) if total and high < np.inf else low


@kernel
def costs_to_end(first_arc: IntArray, arcs: Array, cost: DoubleArray, total: bool) -> DoubleArray:
    """Return the backward costs [states], from each state to the final one. O(arcs).

    A state from which the final state cannot be reached gets infinity.
    """
    backward = np.full(len(first_arc) - 1, np.inf)
    backward[-1] = 0.0
    for state in range(len(backward) - 2, -1, -1):
        for arc in range(first_arc[state], first_arc[state + 1]):
            backward[state] = _semiring_plus(
                backward[state], cost[arc] + backward[arcs[arc]["target"]], total
            )
    return backward


@brief
def costs_through(first_arc: IntArray, arcs: Array, cost: DoubleArray, total: bool) -> DoubleArray:
    """Return, as [arcs], the cost of the paths through each arc less that of all paths.

    This is the forward-backward algorithm. With `total` the result is the arc's negated log
    posterior, and without it the margin by which the arc's best path loses. O(arcs).
    """
    backward = costs_to_end(first_arc, arcs, cost, total)
    forward, through = np.full(len(backward), np.inf), np.empty(len(arcs))
    forward[0] = 0.0
    for state in range(len(backward)):
        for arc in range(first_arc[state], first_arc[state + 1]):
            target = arcs[arc]["target"]
            forward[target] = _semiring_plus(forward[target], forward[state] + cost[arc], total)
            through[arc] = forward[state] + cost[arc] + backward[target] - backward[0]
    return through


@kernel
def connected_arcs(first_arc: IntArray, arcs: Array, allowed: BoolArray) -> BoolArray:
    """Mark, as [arcs], the arcs that lie on a complete path of `allowed` [arcs] arcs.

    The lattice may have dead ends. O(arcs).
    """
    loss = costs_through(first_arc, arcs, np.where(allowed, 0.0, np.inf), False)
    return loss == 0


@brief
def best_arcs(first_arc: IntArray, arcs: Array, cost: DoubleArray) -> tuple[Array, float]:
    """Return the arcs of the shortest path that have a word, and the path's cost. O(arcs)."""
    backward = costs_to_end(first_arc, arcs, cost, False)
    path = np.empty(len(backward), LATTICE_ARC)
    state = length = 0
    while state < len(backward) - 1:
        best = first_arc[state]
        for arc in range(best + 1, first_arc[state + 1]):
            if (
                cost[arc] + backward[arcs[arc]["target"]]
                < cost[best] + backward[arcs[best]["target"]]
            ):
                best = arc
        path[length], state = arcs[best], arcs[best]["target"]
        length += arcs[best]["word"] != NO_WORD
    return path[:length], backward[0]


@brief
def word_posteriors(arcs: Array, posterior: DoubleArray, path: Array) -> FloatArray:
    """Return, as [words], the confidence of each of the word arcs `path` [words].

    A word's confidence is the sum of `posterior` [arcs] over the arcs that have the same word and
    cover its middle frame. `path` must be in order of time. O(arcs * log words), plus a step for
    each middle frame that an arc covers.
    """
    middle = (path["start"] + path["end"] - 1) // 2
    confidence = np.zeros(len(path), np.float32)
    for index, arc in enumerate(arcs):
        place = np.searchsorted(middle, arc["start"])
        while place < len(path) and middle[place] < arc["end"]:
            confidence[place] += posterior[index] * (path[place]["word"] == arc["word"])
            place += 1
    return np.minimum(confidence, np.float32(1))


@brief
def is_well_formed(first_arc: IntArray, arcs: Array, words: int) -> bool:
    """Check that two arrays, which may hold anything, are a lattice over `words` words.

    Every arc must lead to a higher state and have finite costs. Every state but the final one must
    have an arc, and no arc into the final state may have a word. O(states + arcs).
    """
    last = len(first_arc) - 2
    if last < 1 or first_arc[0] != 0 or first_arc[last] != len(arcs) or first_arc[-1] != len(arcs):
        return False
    for state in range(last):
        if not first_arc[state] < first_arc[state + 1] <= len(arcs):
            return False
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            if not (state < arc["target"] <= last and NO_WORD <= arc["word"] < words):
                return False
            if not np.isfinite(arc["acoustic"] + arc["lm"] + arc["graph"]):
                return False
            if arc["target"] == last and arc["word"] != NO_WORD:
                return False
    return True


@kernel
def depths(first_arc: IntArray, arcs: Array) -> IntArray:
    """Return, as [states], the most arcs on any path to each state. O(arcs).

    No arc joins two states of one depth, so such states can be processed as a batch.
    """
    depth = np.zeros(len(first_arc) - 1, np.int32)
    for state in range(len(depth)):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            depth[arc["target"]] = max(depth[arc["target"]], depth[state] + 1)
    return depth


@brief
def blend_lm(arcs: Array, costs: FloatArray, shares: FloatArray) -> None:
    """Replace each arc's `lm` cost, in place, by a weighted sum of it and other models' costs.

    `costs` is [models, arcs]. `shares` [models + 1] has the weight of the old cost first. O(models
    * arcs).
    """
    for index, arc in enumerate(arcs):
        arc["lm"] *= shares[0]
        for row in range(len(costs)):
            arc["lm"] += shares[row + 1] * costs[row, index]
