"""Language-model look-ahead for a lexicon graph."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, kernel
from wfstlm_kernels.fst.flat_fst import FlatFst


@kernel
def lookahead_costs(fst: FlatFst, label_cost: FloatArray) -> FloatArray:
    """For each state, the cost of the cheapest word that it can write next.

    The cost is 0 where the graph can end without one. Each sweep is O(arcs), and few are needed if
    most arcs lead upward.
    """
    ahead = np.empty(len(fst.final), np.float32)
    for state in range(len(ahead)):
        ahead[state] = 0 if fst.final[state] < np.inf else np.inf
    changed = True
    while changed:
        changed = False
        for state in range(len(ahead) - 1, -1, -1):
            best = ahead[state]
            for arc in fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]]:
                best = min(
                    best, label_cost[arc["olabel"]] if arc["olabel"] else ahead[arc["target"]]
                )
            changed |= best < ahead[state]
            ahead[state] = best
    return ahead
