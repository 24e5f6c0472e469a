"""Paths through lattices. States are in topological order, from state 0 to the last."""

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
    costs = np.empty(len(arcs))
    for index, arc in enumerate(arcs):
        costs[index] = np.float64(arc["acoustic"]) + arc["graph"] + lm_weight * arc["lm"]
        costs[index] -= word_bonus * (arc["word"] != NO_WORD)
    return costs


@kernel
def _either(a: float, b: float, total: bool) -> float:
    """The cost of two alternatives: that of the better one, or with `total` of their sum."""
    low, high = min(a, b), max(a, b)
    return low - np.log1p(np.exp(low - high)) if total and high < np.inf else low


@kernel
def costs_to_end(first_arc: IntArray, arcs: Array, cost: DoubleArray, total: bool) -> DoubleArray:
    """The cost from each state to the last. O(arcs)."""
    rest = np.full(len(first_arc) - 1, np.inf)
    rest[-1] = 0.0
    for state in range(len(rest) - 2, -1, -1):
        for arc in range(first_arc[state], first_arc[state + 1]):
            rest[state] = _either(rest[state], cost[arc] + rest[arcs[arc]["target"]], total)
    return rest


@brief
def costs_through(first_arc: IntArray, arcs: Array, cost: DoubleArray, total: bool) -> DoubleArray:
    """The cost of the paths through each arc, less that of all paths. O(arcs)."""
    rest = costs_to_end(first_arc, arcs, cost, total)
    before, through = np.full(len(rest), np.inf), np.empty(len(arcs))
    before[0] = 0.0
    for state in range(len(rest)):
        for arc in range(first_arc[state], first_arc[state + 1]):
            target = arcs[arc]["target"]
            before[target] = _either(before[target], before[state] + cost[arc], total)
            through[arc] = before[state] + cost[arc] + rest[target] - rest[0]
    return through


@kernel
def connected_arcs(first_arc: IntArray, arcs: Array, allowed: BoolArray) -> BoolArray:
    """The allowed arcs that lie on a whole path of allowed arcs."""
    loss = costs_through(first_arc, arcs, np.where(allowed, 0.0, np.inf), False)
    return loss == 0


@brief
def best_arcs(first_arc: IntArray, arcs: Array, cost: DoubleArray) -> tuple[Array, float]:
    """The arcs of the cheapest path that have a word, and the cost of the path. O(arcs)."""
    rest = costs_to_end(first_arc, arcs, cost, False)
    path = np.empty(len(rest), LATTICE_ARC)
    state = length = 0
    while state < len(rest) - 1:
        best = first_arc[state]
        for arc in range(best + 1, first_arc[state + 1]):
            if cost[arc] + rest[arcs[arc]["target"]] < cost[best] + rest[arcs[best]["target"]]:
                best = arc
        path[length], state = arcs[best], arcs[best]["target"]
        length += arcs[best]["word"] != NO_WORD
    return path[:length], rest[0]


@brief
def word_posteriors(arcs: Array, posterior: DoubleArray, path: Array) -> FloatArray:
    """For each arc of `path`, the total posterior of arcs with its word at its middle frame."""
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
    """Whether the arrays are a lattice: sorted, every state with a way on, and no word last."""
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
    """The most arcs on a path to each state, so that no arc joins two states of one depth."""
    depth = np.zeros(len(first_arc) - 1, np.int32)
    for state in range(len(depth)):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            depth[arc["target"]] = max(depth[arc["target"]], depth[state] + 1)
    return depth


@brief
def blend_lm(arcs: Array, costs: FloatArray, shares: FloatArray) -> None:
    """Make each `lm` cost a weighted sum of itself and of its column of `costs`."""
    for index, arc in enumerate(arcs):
        arc["lm"] *= shares[0]
        for row in range(len(costs)):
            arc["lm"] += shares[row + 1] * costs[row, index]
