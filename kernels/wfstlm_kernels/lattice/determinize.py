"""Word-level determinisation of a lattice, by subsets of states with the costs that they owe."""

import heapq

import numpy as np

from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, int64, kernel, mix_hash
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD, costs_to_end

_GRAIN = 1e-3  # Subsets whose costs differ by less are one.
_MEMBER = np.dtype([("state", "i8"), ("word", "i8"), ("arc", "i8"), ("owed", "f8", 4)])
"""`owed` is the weighted cost, and then the acoustic, LM and graph costs."""


@kernel
def _leaving(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, subset: Array, owed: DoubleArray
) -> Array:
    """Where a subset gets with one word, or at the end, sorted by word and state.

    `owed` is scratch by state, whose first column is infinite before and after.
    """
    waiting = [int64(member["state"]) for member in subset]
    for member in subset:
        owed[member["state"]] = member["owed"]
    found, count = np.empty(16, _MEMBER), 0
    while waiting:
        state = heapq.heappop(waiting)
        for at in range(first_arc[state], first_arc[state + 1]):
            arc, target = arcs[at], int64(arcs[at]["target"])
            if count == len(found):
                found = np.concatenate((found, found))
            new = found[count]
            new["state"], new["word"], new["arc"] = target, arc["word"], at
            new["owed"][0], new["owed"][1] = (
                owed[state, 0] + cost[at],
                owed[state, 1] + arc["acoustic"],
            )
            new["owed"][2], new["owed"][3] = (
                owed[state, 2] + arc["lm"],
                owed[state, 3] + arc["graph"],
            )
            if arc["word"] != NO_WORD or target == len(owed) - 1:
                count += 1
            elif new["owed"][0] < owed[target, 0]:
                if owed[target, 0] == np.inf:
                    heapq.heappush(waiting, target)
                owed[target] = new["owed"]
        owed[state, 0] = np.inf
    return found[np.argsort((found["word"][:count] << 32) + found["state"][:count])]


@kernel
def determinize(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, room: int
) -> tuple[IntArray, Array]:
    """One path for each word sequence, with the three costs of its cheapest.

    An arc has the times of the best arc that it stands for. The arrays are empty if the result has
    more than `room` arcs, or its subsets 32 times as many members.
    """
    rest = costs_to_end(first_arc, arcs, cost, False)
    owed = np.full((len(rest), 4), np.inf)
    subsets, number = [np.zeros(1, _MEMBER)], {np.uint64(0): 0}
    source, result, count, members = np.empty(room, np.int32), np.empty(room, LATTICE_ARC), 0, 0
    done = 0
    while done < len(subsets):
        found, start = _leaving(first_arc, arcs, cost, subsets[done], owed), 0
        while start < len(found):
            own, size = found[start:], 0
            word = own[0]["word"]
            while start < len(found) and found[start]["word"] == word:
                if not size or own[size - 1]["state"] != found[start]["state"]:
                    own[size], size = found[start], size + 1
                elif found[start]["owed"][0] < own[size - 1]["owed"][0]:
                    own[size - 1] = found[start]
                start += 1
            subset, members = own[:size].copy(), members + size
            if count == room or members > 32 * room:
                return first_arc[:0], result[:0]
            best = subset[np.argmin(np.array([m["owed"][0] + rest[m["state"]] for m in subset]))]
            paid, key = best["owed"].copy(), np.uint64(1)
            for member in subset:
                key = mix_hash(key, member["state"])
                for part in range(4):
                    member["owed"][part] -= paid[part]
                    key = mix_hash(key, int64(np.rint(member["owed"][part] / _GRAIN)))
            if key not in number:
                number[key] = len(subsets)
                subsets.append(subset)
            result[count], source[count] = arcs[best["arc"]], done
            new = result[count]
            new["acoustic"], new["lm"], new["graph"] = paid[1], paid[2], paid[3]
            new["target"], count = number[key], count + 1
        done += 1
    # A subset's lowest state rises along every arc.
    place = np.argsort(np.argsort(np.array([each[0]["state"] for each in subsets])))
    for index in range(count):
        source[index], result[index]["target"] = (
            place[source[index]],
            place[result[index]["target"]],
        )
    return group_arcs(source[:count], result[:count], len(subsets))
