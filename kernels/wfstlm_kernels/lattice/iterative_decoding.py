"""The neighbourhood that iterative decoding searches: paths that vary one part of a sentence."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, kernel
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import NO_WORD


@kernel
def paths_with_gap(
    first_arc: IntArray, arcs: Array, words: IntArray, gap: int
) -> tuple[IntArray, Array]:
    """Return `first_arc` and `arcs` of the paths that read `words[:gap]`, anything, `words[gap:]`.

    `words` [n] are ids of the lattice's words, `gap` is from 0 to n, and at least one path must
    match. A state of the result is a pair of a state and a number of words read. Only states on a
    complete path are kept. O(arcs * n).
    """
    states = len(first_arc) - 1
    coaccessible = np.zeros((states, len(words) + 1), np.bool_)
    coaccessible[-1, -1] = True
    for state in range(states - 2, -1, -1):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            for read in range(len(words) + 1):
                if arc["word"] == NO_WORD or read == gap:
                    coaccessible[state, read] |= coaccessible[arc["target"], read]
                if read < len(words) and arc["word"] == words[read]:
                    coaccessible[state, read] |= coaccessible[arc["target"], read + 1]
    number = np.full(coaccessible.shape, -1, np.int32)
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
                    if fits and coaccessible[target, after]:
                        number[target, after] = 0
                        sources.append(count - 1)
                        taken.append(at)
                        reads.append(after)
    result = arcs[np.array(taken)]
    for index, read in enumerate(reads):
        result[index]["target"] = number[result[index]["target"], read]
    return group_arcs(np.array(sources, np.int32), result, count)
