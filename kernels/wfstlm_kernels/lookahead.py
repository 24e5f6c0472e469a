"""Language-model look-ahead for a lexicon graph."""

import numpy as np

from wfstlm_kernels.fst import FlatFst
from wfstlm_kernels.jit import FloatArray, kernel


@kernel
def lookahead_costs(fst: FlatFst, label_cost: FloatArray) -> FloatArray:
    """For each state, the cost of the cheapest word that it can write next.

    The cost is 0 at the start state and once the word is written. Every cycle must pass through
    the start state, and other states are numbered so that arcs lead upward. O(arcs).
    """
    ahead = np.zeros(len(fst.final), np.float32)
    for state in range(len(ahead) - 1, -1, -1):
        if state == fst.start:
            continue
        best = np.float32(np.inf)
        for arc in fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]]:
            best = min(best, label_cost[arc["olabel"]] if arc["olabel"] else ahead[arc["target"]])
        ahead[state] = best
    return ahead
