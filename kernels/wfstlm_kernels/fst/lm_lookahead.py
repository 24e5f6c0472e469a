"""Language-model look-ahead for a lexicon graph."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, kernel
from wfstlm_kernels.fst.flat_fst import FlatFst


@kernel
def lookahead_costs(fst: FlatFst, label_cost: FloatArray) -> FloatArray:
    """Return, for each state, the cost of the cheapest word that can be written next.

    `label_cost` (labels,) must cover every output label of `fst`. The result has shape (states,),
    and is at most 0 where the graph can end without another word. States are relaxed from last to
    first until nothing changes. Each sweep is O(arcs), and few are needed if most arcs lead to a
    higher state.
    """
    lookahead = np.empty(len(fst.final), np.float32)
    for state in range(len(lookahead)):
        lookahead[state] = 0 if fst.final[state] < np.inf else np.inf
    changed = True
    while changed:
        changed = False
        for state in range(len(lookahead) - 1, -1, -1):
            best = lookahead[state]
            for arc in fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]]:
                best = min(
                    best, label_cost[arc["olabel"]] if arc["olabel"] else lookahead[arc["target"]]
                )
            changed |= best < lookahead[state]
            lookahead[state] = best
    return lookahead
