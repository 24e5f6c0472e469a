"""The intersection of a lattice with a deterministic one."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, int64, kernel
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD


@kernel
def intersect(
    first_arc: IntArray,
    arcs: Array,
    word: IntArray,
    other_first_arc: IntArray,
    other_arcs: Array,
    max_arcs: int,
) -> tuple[IntArray, Array, int]:
    """Keep the paths whose words the other lattice has, and add its costs to theirs.

    `word` [arcs] has each arc's word as the other lattice numbers it, or NO_WORD. The other lattice
    must be as `determinize` leaves it: a state has at most one arc for a word, and only arcs to the
    end have none.

    The results are the source of each arc, the arcs, and the final state, which is -1 if no path is
    left or there are over `max_arcs` arcs. The start is state 0. The states are in no order, and
    some are dead ends. O(arcs of the result * arcs of a state of the other lattice).
    """
    last, other_last = len(first_arc) - 2, len(other_first_arc) - 2
    pairs, number = [int64(0)], {int64(0): 0}
    source, result = np.empty(max_arcs, np.int32), np.empty(max_arcs, LATTICE_ARC)
    done, count, final = 0, 0, -1
    while done < len(pairs):
        state, other = pairs[done] >> 32, pairs[done] & 0xFFFFFFFF
        for at in range(first_arc[state], first_arc[state + 1]):
            if count == max_arcs:
                return source[:0], result[:0], -1
            result[count] = arcs[at]
            new, reached = result[count], other
            if word[at] != NO_WORD or new["target"] == last:
                reached = -1
                for match in other_arcs[other_first_arc[other] : other_first_arc[other + 1]]:
                    if match["word"] == word[at]:
                        reached = int64(match["target"])
                        new["acoustic"] += match["acoustic"]
                        new["lm"] += match["lm"]
                        new["graph"] += match["graph"]
                        break
            if reached >= 0:
                pair = (int64(new["target"]) << 32) + reached
                if pair not in number:
                    number[pair] = len(pairs)
                    pairs.append(pair)
                final = number[pair] if reached == other_last else final
                source[count], new["target"], count = done, number[pair], count + 1
        done += 1
    return source[:count], result[:count], final
