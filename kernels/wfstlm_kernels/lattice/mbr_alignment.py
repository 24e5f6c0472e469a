"""The alignment of a whole lattice with one hypothesis, for minimum Bayes risk decoding.

The method is that of Xu, Povey, Mangu and Zhu (2011).
"""

import numpy as np

from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, inline, kernel
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_MATCH, _INSERT, _DELETE = range(3)
# An insertion costs slightly more than 1, so that a word fills an empty slot where it can.
_INSERTION_COST = 1.00001


@inline
def _edit_distance_row(
    before: DoubleArray, word: int, slots: IntArray, after: DoubleArray, edit: IntArray
) -> None:
    """Extend the edit distances `before` by an arc's word into `after`, noting each `edit`.

    All three are [slots + 1], and item q is for the first q slots. O(slots).
    """
    unplaced = _INSERTION_COST * (word != NO_WORD)
    after[0], edit[0] = before[0] + unplaced, _INSERT
    for q in range(1, len(after)):
        after[q], edit[q] = before[q - 1] + (word != slots[q - 1]), _MATCH
        if before[q] + unplaced < after[q]:
            after[q], edit[q] = before[q] + unplaced, _INSERT
        if after[q - 1] + (slots[q - 1] != NO_WORD) < after[q]:
            after[q], edit[q] = after[q - 1] + (slots[q - 1] != NO_WORD), _DELETE


@kernel
def slot_posteriors(
    first_arc: IntArray, arcs: Array, share: DoubleArray, slots: IntArray, words: int
) -> tuple[DoubleArray, float]:
    """Return the posterior of each word in each slot, and the expected number of errors.

    `slots` [slots] is the hypothesis, with NO_WORD for an empty slot. `share` [arcs] is each arc's
    part of the probability of reaching its target. The lattice's word ids must be below `words`.

    The first result is [slots, words + 1, 3]. Its last axis has the posterior, and the start and
    end frames weighted by it. Its last word stands for no word. O((arcs + words) * slots).
    """
    states, size = len(first_arc) - 1, len(slots) + 1
    distance, row, edit = np.zeros((states, size)), np.empty(size), np.empty(size, np.int32)
    for q in range(1, size):
        distance[0, q] = distance[0, q - 1] + (slots[q - 1] != NO_WORD)
    for state in range(states):
        for at in range(first_arc[state], first_arc[state + 1]):
            _edit_distance_row(distance[state], arcs[at]["word"], slots, row, edit)
            for q in range(size):
                distance[arcs[at]["target"], q] += share[at] * row[q]
    mass, found = np.zeros((states, size)), np.zeros((len(slots), words + 1, 3))
    mass[-1, -1] = 1
    for state in range(states - 1, -1, -1):
        for at in range(first_arc[state], first_arc[state + 1]):
            arc, passed = arcs[at], 0.0
            _edit_distance_row(distance[state], arc["word"], slots, row, edit)
            for q in range(size - 1, -1, -1):
                here, passed = passed + share[at] * mass[arc["target"], q], 0.0
                if edit[q] == _DELETE:
                    found[q - 1, NO_WORD, 0] += here
                    passed = here
                elif edit[q] == _INSERT:
                    mass[state, q] += here
                elif here:
                    mass[state, q - 1] += here
                    found[q - 1, arc["word"], 0] += here
                    found[q - 1, arc["word"], 1] += here * arc["start"]
                    found[q - 1, arc["word"], 2] += here * arc["end"]
    for q in range(1, size):
        found[q - 1, NO_WORD, 0] += mass[0, q:].sum()
    return found, distance[-1, -1]
