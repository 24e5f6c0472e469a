"""The paths of a lattice that agree with a sentence outside one stretch of it."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, kernel
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import NO_WORD


@kernel
def around_gap(
    first_arc: IntArray, arcs: Array, words: IntArray, gap: int
) -> tuple[IntArray, Array]:
    """The lattice of the paths that have `words`, with any others before `words[gap]`.

    Its states are pairs of a state and a number of words read. Only those with a way on are kept.
    O(arcs * words).
    """
    states = len(first_arc) - 1
    onward = np.zeros((states, len(words) + 1), np.bool_)
    onward[-1, -1] = True
    for state in range(states - 2, -1, -1):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            for read in range(len(words) + 1):
                if arc["word"] == NO_WORD or read == gap:
                    onward[state, read] |= onward[arc["target"], read]
                if read < len(words) and arc["word"] == words[read]:
                    onward[state, read] |= onward[arc["target"], read + 1]
    number = np.full(onward.shape, -1, np.int32)
    number[0, 0], count = 0, 0
    sources, taken, reads = [0][:0], [0][:0], [0][:0]
    for state in range(states):
        for read in range(len(words) + 1):
            if number[state, read] < 0:
                continue
            number[state, read], count = count, count + 1
            for at in range(first_arc[state], first_arc[state + 1]):
                word, target = arcs[at]["word"], arcs[at]["target"]
                for after in range(read, min(read + 1, len(words)) + 1):
                    fits = word == words[read] if after > read else word == NO_WORD or read == gap
                    if fits and onward[target, after]:
                        number[target, after] = 0
                        sources.append(count - 1)
                        taken.append(at)
                        reads.append(after)
    result = arcs[np.array(taken)]
    for index, read in enumerate(reads):
        result[index]["target"] = number[result[index]["target"], read]
    return group_arcs(np.array(sources, np.int32), result, count)
