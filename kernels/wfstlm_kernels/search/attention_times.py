"""Making the times of words from where an attention model looked."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, kernel


@kernel
def order_times(first_arc: IntArray, arcs: Array, longest: IntArray, frames: int) -> None:
    """Change a lattice's times so that its words follow one another within `frames`. O(arcs).

    Attention sometimes jumps about. `longest` (words + 1,) has the most frames that each word may
    last, since the next word's start is no sign of its end if a pause lies between them.
    """
    states = len(first_arc) - 1
    latest, time = np.full(states, frames, np.int32), np.zeros(states, np.int32)
    for state in range(states - 2, -1, -1):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            latest[state] = min(latest[state], latest[arc["target"]] - (arc["word"] >= 0))
    for state in range(states - 1):
        leaving = arcs[first_arc[state] : first_arc[state + 1]]
        for arc in leaving:
            time[state] = max(time[state], min(arc["start"], latest[state]))
        for arc in leaving:
            time[arc["target"]] = max(time[arc["target"]], time[state] + (arc["word"] >= 0))
    for state in range(states - 1):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            start, is_last = time[state], arc["target"] >= states - 2
            end = min(
                arc["end"], start + longest[arc["word"]], frames if is_last else time[arc["target"]]
            )
            arc["start"], arc["end"] = start, max(end, start + (arc["word"] >= 0))
            time[arc["target"]] = max(time[arc["target"]], arc["end"])
