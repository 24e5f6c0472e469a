"""Moving a compact lattice's transition ids towards its end, so that no label comes too late."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, kernel
from wfstlm_kernels.fst.compose_hcl import WORD_START
from wfstlm_kernels.lattice.shortest_path import NO_WORD


@kernel
def delayed_strings(
    first_arc: IntArray, arcs: Array, first: IntArray, marked: IntArray, most: int
) -> tuple[IntArray, IntArray]:
    """Return `first` and `marked` anew, so that each word's label comes before the next word.

    Arc i has the marked ids `marked[first[i]:first[i + 1]]`. Kaldi's `lattice-push` and
    `--minimize` move the ids that all paths from a state begin with to the arcs into it, often past
    several labels. This moves them back as far as is needed. `first` is empty if the arcs into a
    state do not end alike, or if there are over `most` ids. O(ids of the result and held back).
    """
    last = len(first_arc) - 2
    held, held_at = np.empty(most, np.int32), np.full(last + 1, -1, np.int64)
    held_size, allowed = np.zeros(last + 1, np.int64), np.ones(last + 1, np.int64)
    new_first, result = np.zeros(len(arcs) + 1, np.int32), np.empty(most, np.int32)
    used = 0
    for state in range(last):
        for at in range(first_arc[state], first_arc[state + 1]):
            target, waiting, cut = arcs[at]["target"], held_size[state], np.int64(new_first[at])
            end = cut + waiting + first[at + 1] - first[at]
            if end > most or used + end - cut > most:
                return new_first[:0], result[:0]
            for index in range(waiting):
                result[cut + index] = held[held_at[state] + index]
            for index in range(first[at + 1] - first[at]):
                result[cut + waiting + index] = marked[first[at] + index]
            starts = allowed[state] + (arcs[at]["word"] != NO_WORD)  # So many words may yet start.
            while cut < end and (starts or target == last or not result[cut] & WORD_START):
                starts, cut = starts - (result[cut] & WORD_START != 0), cut + 1
            new_first[at + 1] = cut
            if held_at[target] < 0:
                held_at[target], held_size[target], allowed[target] = used, end - cut, starts
                for index in range(cut, end):
                    held[used], used = result[index], used + 1
            if held_size[target] != end - cut:
                return new_first[:0], result[:0]
            for index in range(end - cut):
                if held[held_at[target] + index] != result[cut + index]:
                    return new_first[:0], result[:0]
    return new_first, result[: new_first[-1]]
