"""Lattice determinisation on words, by the weighted subset construction with epsilon removal.

A state of the result is a subset of the input's states. Each member has a residual: the part of its
cost that the result's arcs have not yet carried (Mohri, 1997).
"""

import heapq

import numpy as np

from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, int64, kernel, mix_hash
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD, costs_to_end

_DELTA = 1e-3  # Residuals are rounded to multiples of this when subsets are compared.
_MEMBER = np.dtype([("state", "i8"), ("word", "i8"), ("arc", "i8"), ("residual", "f8", 4)])
"""A member of a subset. `residual` has the weighted cost, then the acoustic, LM and graph costs."""


@kernel
def _subset_transitions(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, subset: Array, residual: DoubleArray
) -> Array:
    """Return the members that `subset` reaches by one word or at the end, by word and state.

    Arcs without a word are followed first, which is the epsilon closure. `subset` [members] must be
    sorted by state. `residual` [states, 4] is scratch space, whose first column is infinite before
    and after the call. O(a log a) for the a arcs that leave the closure.
    """
    queue = [int64(member["state"]) for member in subset]
    for member in subset:
        residual[member["state"]] = member["residual"]
    found, count = np.empty(16, _MEMBER), 0
    while queue:
        state = heapq.heappop(queue)
        for at in range(first_arc[state], first_arc[state + 1]):
            arc, target = arcs[at], int64(arcs[at]["target"])
            if count == len(found):
                found = np.concatenate((found, found))
            new = found[count]
            new["state"], new["word"], new["arc"] = target, arc["word"], at
            new["residual"][0], new["residual"][1] = (
                residual[state, 0] + cost[at],
                residual[state, 1] + arc["acoustic"],
            )
            new["residual"][2], new["residual"][3] = (
                residual[state, 2] + arc["lm"],
                residual[state, 3] + arc["graph"],
            )
            if arc["word"] != NO_WORD or target == len(residual) - 1:
                count += 1
            elif new["residual"][0] < residual[target, 0]:
                if residual[target, 0] == np.inf:
                    heapq.heappush(queue, target)
                residual[target] = new["residual"]
        residual[state, 0] = np.inf
    return found[np.argsort((found["word"][:count] << 32) + found["state"][:count])]


@kernel
def determinize(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, max_arcs: int
) -> tuple[IntArray, Array]:
    """Return `first_arc` and `arcs` of a lattice with one path for each word sequence.

    That path has the three costs of the sequence's best path under `cost` [arcs]. An arc has the
    times of the best arc that it stands for. Both arrays are empty if the result has more than
    `max_arcs` arcs, or its subsets 32 times as many members. The cost is one call of
    `_subset_transitions` for each state of the result. Without the limit, those can be
    exponentially many.
    """
    backward = costs_to_end(first_arc, arcs, cost, False)
    residual = np.full((len(backward), 4), np.inf)
    subsets, number = [np.zeros(1, _MEMBER)], {np.uint64(0): 0}
    source, result, count, members = (
        np.empty(max_arcs, np.int32),
        np.empty(max_arcs, LATTICE_ARC),
        0,
        0,
    )
    done = 0
    while done < len(subsets):
        found, start = _subset_transitions(first_arc, arcs, cost, subsets[done], residual), 0
        while start < len(found):
            group, size = found[start:], 0
            word = group[0]["word"]
            while start < len(found) and found[start]["word"] == word:
                if not size or group[size - 1]["state"] != found[start]["state"]:
                    group[size], size = found[start], size + 1
                elif found[start]["residual"][0] < group[size - 1]["residual"][0]:
                    group[size - 1] = found[start]
                start += 1
            subset, members = group[:size].copy(), members + size
            if count == max_arcs or members > 32 * max_arcs:
                return first_arc[:0], result[:0]
            best = subset[
                np.argmin(np.array([m["residual"][0] + backward[m["state"]] for m in subset]))
            ]
            emitted, key = best["residual"].copy(), np.uint64(1)
            for member in subset:
                key = mix_hash(key, member["state"])
                for part in range(4):
                    member["residual"][part] -= emitted[part]
                    key = mix_hash(key, int64(np.rint(member["residual"][part] / _DELTA)))
            if key not in number:
                number[key] = len(subsets)
                subsets.append(subset)
            result[count], source[count] = arcs[best["arc"]], done
            new = result[count]
            new["acoustic"], new["lm"], new["graph"] = emitted[1], emitted[2], emitted[3]
            new["target"], count = number[key], count + 1
        done += 1
    # A subset's lowest state rises along every arc, so sorting by it gives a topological order.
    place = np.argsort(np.argsort(np.array([each[0]["state"] for each in subsets])))
    for index in range(count):
        source[index], result[index]["target"] = (
            place[source[index]],
            place[result[index]["target"]],
        )
    return group_arcs(source[:count], result[:count], len(subsets))
