"""Aligning a whole lattice with one hypothesis, after Xu, Povey, Mangu and Zhu (2011)."""

import numpy as np

from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, inline, kernel
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_MATCH, _INSERT, _DELETE = range(3)
_NO_SLOT = 1.00001  # A word would rather fill an empty slot than take none.


@inline
def _along_arc(
    before: DoubleArray, word: int, slots: IntArray, after: DoubleArray, how: IntArray
) -> None:
    """One row of an edit distance. Item q is for the first q slots."""
    unplaced = _NO_SLOT * (word != NO_WORD)
    after[0], how[0] = before[0] + unplaced, _INSERT
    for q in range(1, len(after)):
        after[q], how[q] = before[q - 1] + (word != slots[q - 1]), _MATCH
        if before[q] + unplaced < after[q]:
            after[q], how[q] = before[q] + unplaced, _INSERT
        if after[q - 1] + (slots[q - 1] != NO_WORD) < after[q]:
            after[q], how[q] = after[q - 1] + (slots[q - 1] != NO_WORD), _DELETE


@kernel
def slot_posteriors(
    first_arc: IntArray, arcs: Array, share: DoubleArray, slots: IntArray, words: int
) -> tuple[DoubleArray, float]:
    """How likely each word is in each slot, and the expected errors. O(arcs * slots).

    `share` is each arc's part of the probability of reaching its target. The first result is slot x
    word x (probability, start, end), with times weighted by it. Its last word stands for none.
    """
    states, size = len(first_arc) - 1, len(slots) + 1
    distance, row, how = np.zeros((states, size)), np.empty(size), np.empty(size, np.int32)
    for q in range(1, size):
        distance[0, q] = distance[0, q - 1] + (slots[q - 1] != NO_WORD)
    for state in range(states):
        for at in range(first_arc[state], first_arc[state + 1]):
            _along_arc(distance[state], arcs[at]["word"], slots, row, how)
            for q in range(size):
                distance[arcs[at]["target"], q] += share[at] * row[q]
    mass, found = np.zeros((states, size)), np.zeros((len(slots), words + 1, 3))
    mass[-1, -1] = 1
    for state in range(states - 1, -1, -1):
        for at in range(first_arc[state], first_arc[state + 1]):
            arc, passed = arcs[at], 0.0
            _along_arc(distance[state], arc["word"], slots, row, how)
            for q in range(size - 1, -1, -1):
                here, passed = passed + share[at] * mass[arc["target"], q], 0.0
                if how[q] == _DELETE:
                    found[q - 1, NO_WORD, 0] += here
                    passed = here
                elif how[q] == _INSERT:
                    mass[state, q] += here
                elif here:
                    mass[state, q - 1] += here
                    found[q - 1, arc["word"], 0] += here
                    found[q - 1, arc["word"], 1] += here * arc["start"]
                    found[q - 1, arc["word"], 2] += here * arc["end"]
    for q in range(1, size):
        found[q - 1, NO_WORD, 0] += mass[0, q:].sum()
    return found, distance[-1, -1]
