"""Lattice determinisation on words, by the weighted subset construction with epsilon removal.

A state of the result is a subset of the input's states. Each member has a residual: the part of its
cost that the result's arcs have not yet carried (Mohri, 1997). If the arcs have strings of
transition ids, the residual has the rest of the member's string too, and an arc of the result takes
the prefix that all members share (Povey et al., 2012).
"""

import heapq

import numpy as np

from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, LongArray, int64, kernel, mix_hash
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD, costs_to_end

_DELTA = 1e-3  # Residuals are rounded to multiples of this when subsets are compared.
_MEMBER = np.dtype(
    [(name, "i8") for name in ("state", "word", "arc", "source", "start", "end")]
    + [("residual", "f8", 4)]
)
"""A member of a subset, which `arc` from the state `source` has reached.

`residual` has the weighted cost, then the acoustic, LM and graph costs. The residual string is the
slice `start:end` of the result's ids.
"""
_MOST_IDS = 1 << 27


@kernel
def _subset_transitions(
    first_arc: IntArray,
    arcs: Array,
    cost: DoubleArray,
    subset: Array,
    residual: DoubleArray,
    back: LongArray,
) -> Array:
    """Return the members that `subset` reaches by one word or at the end, by word and state.

    Arcs without a word are followed first, which is the epsilon closure. `subset` [members] must be
    sorted by state. `residual` [states, 4] is scratch space, whose first column is infinite before
    and after the call. For each state of the closure, `back` [states, 2] gets the state and the arc
    before it on its best path, or -1 and the index of the member where that path begins. O(a log a)
    for the a arcs that leave the closure.
    """
    queue = [int64(member["state"]) for member in subset]
    for index, member in enumerate(subset):
        residual[member["state"]] = member["residual"]
        back[member["state"], 0], back[member["state"], 1] = -1, index
    found, count = np.empty(16, _MEMBER), 0
    while queue:
        state = heapq.heappop(queue)
        for at in range(first_arc[state], first_arc[state + 1]):
            arc, target = arcs[at], int64(arcs[at]["target"])
            if count == len(found):
                found = np.concatenate((found, found))
            new = found[count]
            new["state"], new["word"], new["arc"], new["source"] = target, arc["word"], at, state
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
                back[target, 0], back[target, 1] = state, at
        residual[state, 0] = np.inf
    return found[np.argsort((found["word"][:count] << 32) + found["state"][:count])]


@kernel
def _append_string(
    member: Array,
    before: Array,
    back: LongArray,
    arcs: Array,
    transitions: IntArray,
    ids: IntArray,
    used: int,
) -> IntArray:
    """Put the string of the path from the subset `before` to `member` at `ids[used:]`.

    The member gets that slice. The result is `ids`, or a longer copy. O(length of the string).
    """
    state, at, size = member["source"], member["arc"], 0
    while state >= 0:
        size += arcs[at]["end"] - arcs[at]["start"]
        state, at = back[state, 0], back[state, 1]
    origin, held = before[at]["start"], before[at]["end"] - before[at]["start"]
    member["start"], member["end"] = used, used + held + size
    while member["end"] > len(ids):
        ids = np.concatenate((ids, ids))
    for offset in range(held):
        ids[used + offset] = ids[origin + offset]
    state, at, place = member["source"], member["arc"], member["end"]
    while state >= 0:
        for index in range(arcs[at]["end"] - 1, arcs[at]["start"] - 1, -1):
            place -= 1
            ids[place] = transitions[index]
        state, at = back[state, 0], back[state, 1]
    return ids


@kernel
def _common_prefix(subset: Array, ids: IntArray) -> int:
    """Return how many ids all members' strings begin with. O(members * that number)."""
    origin, common = subset[0]["start"], subset[0]["end"] - subset[0]["start"]
    for member in subset[1:]:
        most, common = min(common, member["end"] - member["start"]), 0
        while common < most and ids[member["start"] + common] == ids[origin + common]:
            common += 1
    return common


@kernel
def determinize(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, transitions: IntArray, max_arcs: int
) -> tuple[IntArray, Array, IntArray]:
    """Return `first_arc`, `arcs` and the ids of a lattice with one path for each word sequence.

    That path has the three costs of the sequence's best path under `cost` [arcs]. If `transitions`
    is empty, an arc has the times of the best arc that it stands for. Otherwise each arc's `start`
    and `end` are a slice of `transitions`, those of the result are a slice of its ids, and each
    path has the string of that best path.

    The arrays are empty if the result has more than `max_arcs` arcs, its subsets 32 times as many
    members, or their strings over _MOST_IDS ids. The cost is one call of `_subset_transitions` for
    each state of the result. Without the limit, those can be exponentially many.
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
    back, ids = np.empty((len(backward), 2), np.int64), np.empty(1024, np.int32)
    done = used = 0
    while done < len(subsets):
        before, start = subsets[done], 0
        found = _subset_transitions(first_arc, arcs, cost, before, residual, back)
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
            if count == max_arcs or members > 32 * max_arcs or used > _MOST_IDS:
                return first_arc[:0], result[:0], ids[:0]
            origin, common = used, 0
            if len(transitions):
                for member in subset:
                    ids = _append_string(member, before, back, arcs, transitions, ids, used)
                    used = member["end"]
                common = _common_prefix(subset, ids)
            best = subset[
                np.argmin(np.array([m["residual"][0] + backward[m["state"]] for m in subset]))
            ]
            emitted, key = best["residual"].copy(), np.uint64(1)
            for member in subset:
                key = mix_hash(key, member["state"])
                for part in range(4):
                    member["residual"][part] -= emitted[part]
                    key = mix_hash(key, int64(np.rint(member["residual"][part] / _DELTA)))
                if len(transitions):
                    member["start"] += common
                    key = mix_hash(key, member["end"] - member["start"])
                    for index in range(member["start"], member["end"]):
                        key = mix_hash(key, int64(ids[index]))
            if key not in number:
                number[key] = len(subsets)
                subsets.append(subset)
            else:
                used = origin + common
            result[count], source[count] = arcs[best["arc"]], done
            new = result[count]
            new["acoustic"], new["lm"], new["graph"] = emitted[1], emitted[2], emitted[3]
            if len(transitions):
                new["start"], new["end"] = origin, origin + common
            new["target"], count = number[key], count + 1
        done += 1
    # A subset's lowest state rises along every arc, so sorting by it gives a topological order.
    place = np.argsort(np.argsort(np.array([each[0]["state"] for each in subsets])))
    for index in range(count):
        source[index], result[index]["target"] = (
            place[source[index]],
            place[result[index]["target"]],
        )
    first_arc, result = group_arcs(source[:count], result[:count], len(subsets))
    return first_arc, result, ids[:used]
