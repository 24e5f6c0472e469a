"""Build det(L o G) directly, in time nearly linear in its size.

G is already deterministic, so determinising L o G only shares the first units of the words that
leave one state: each state becomes a prefix tree, with costs pushed toward its root. Minimising
mostly shares the last units of the words that enter one state, so those tails are built once.
"""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray, inline, int64, kernel
from wfstlm_kernels.fst.flat_fst import ARC, GAP, FlatFst, set_arc


@inline
def _unit_at(first_unit: LongArray, units: IntArray, entry: int, depth: int) -> int:
    """Return the unit at `depth` in the pronunciation `entry`, or -1 past its end."""
    at = first_unit[entry] + depth
    return units[at] if at < first_unit[entry + 1] else -1


@kernel
def spell_arcs(
    g: FlatFst, first_entry: LongArray, entries: IntArray, first_unit: LongArray, units: IntArray,
    entry_cost: FloatArray, unspelled: int, log_semiring: bool, most_arcs: int,
) -> tuple[IntArray, Array, int]:  # fmt: skip
    """Replace each word of G by its pronunciations. States of G keep their numbers.

    Each state of G also gets a self-loop that reads the gap between words. The cost is linear in
    the units of the pronunciations on all arcs of G, plus a sort of each state's pronunciations.

    Args:
        g: The acceptor of words.
        first_entry: Shape (labels + 1,). The pronunciations of label l are
            `entries[first_entry[l]:first_entry[l + 1]]`.
        entries: Shape (pronunciations,). Pronunciations must be numbered in sorted order.
        first_unit: Shape (pronunciations + 1,). Pronunciation p is
            `units[first_unit[p]:first_unit[p + 1]]`.
        units: The units of all pronunciations, end to end.
        entry_cost: Shape (pronunciations,).
        unspelled: A label whose arcs are kept and read nothing, as arcs with no output are.
        log_semiring: Whether a branch costs what all its words do together, and not what the
            cheapest does. The cost of a whole word is the same either way.
        most_arcs: An upper bound on the arcs of the result, which is not checked.

    Returns:
        Each arc's source, the arcs, and the number of states. A state's arcs come in the order of
        their input labels.
    """
    source, arcs = np.empty(most_arcs, np.int32), np.empty(most_arcs, ARC)
    states, count = len(g.final), 0
    tail_entry, tail_length = np.full(states, -1, np.int32), np.zeros(states, np.int32)
    tail_head = np.arange(states, dtype=np.int32)
    tail_next = np.empty(most_arcs + states, np.int32)
    keys = np.empty(16, np.int64)  # A pronunciation times 2^32, plus the arc of G that has it.
    for root in range(len(g.final)):
        size = 0
        for arc in range(g.first_arc[root], g.first_arc[root + 1]):
            g_arc, label = g.arcs[arc], g.arcs[arc]["olabel"]
            if label == 0 or label == unspelled:
                source[count] = root
                set_arc(arcs, count, 0, label, g_arc["cost"], g_arc["target"])
                count += 1
            for index in range(first_entry[label], first_entry[label + 1]):
                if size == len(keys):
                    keys = np.concatenate((keys, keys))
                keys[size] = (int64(entries[index]) << 32) | arc
                size += 1
        source[count] = root
        set_arc(arcs, count, GAP + 1, 0, 0.0, root)
        count += 1
        keys[:size].sort()
        branches = [(int64(root), int64(0), int64(size), int64(0), 0.0)]
        while branches:
            state, low, stop, depth, pushed_cost = branches.pop()
            while low < stop:
                entry, g_arc = keys[low] >> 32, g.arcs[keys[low] & 0xFFFFFFFF]
                unit = _unit_at(first_unit, units, entry, depth)
                high, cheapest = low + 1, np.float64(g_arc["cost"] + entry_cost[entry])
                while unit >= 0 and high < stop:
                    if _unit_at(first_unit, units, keys[high] >> 32, depth) != unit:
                        break
                    cost = g.arcs[keys[high] & 0xFFFFFFFF]["cost"] + entry_cost[keys[high] >> 32]
                    gain = np.log1p(np.exp(-abs(cheapest - cost))) if log_semiring else 0.0
                    cheapest = min(cheapest, cost) - (gain if gain > 0 else 0.0)
                    high += 1
                label, target = g_arc["olabel"], g_arc["target"]
                units_left = first_unit[entry + 1] - first_unit[entry] - depth - 1
                if high - low > 1:
                    branches.append((states, low, high, depth + 1, cheapest))
                    label, target, states = 0, states, states + 1
                elif units_left > 0:
                    if tail_entry[target] != entry:
                        tail_entry[target], tail_length[target] = entry, 0
                        tail_head[target] = target
                    while tail_length[target] < units_left:
                        tail_length[target] += 1
                        before = units[first_unit[entry + 1] - tail_length[target]]
                        source[count], tail_next[states] = states, tail_head[target]
                        set_arc(arcs, count, before + 1, 0, 0.0, tail_head[target])
                        tail_head[target], states, count = states, states + 1, count + 1
                    surplus, target = tail_length[target] - units_left, tail_head[target]
                    for _ in range(surplus):
                        target = tail_next[target]
                source[count] = state
                set_arc(arcs, count, unit + 1, label, cheapest - pushed_cost, target)
                low, count = high, count + 1
    return source[:count], arcs[:count], states
