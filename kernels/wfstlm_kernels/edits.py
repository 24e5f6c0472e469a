"""Edit distance between word sequences, and between a lattice and a word sequence."""

import numpy as np

from wfstlm_kernels.jit import Array, DoubleArray, IntArray, kernel
from wfstlm_kernels.lattice import NO_WORD, best_arcs

# One integer holds errors, insertions and deletions, so the least has the fewest errors and then
# the most substitutions.
_BITS = 21
_ERROR = 1 << 2 * _BITS
_INSERTION, _DELETION = _ERROR + (1 << _BITS), _ERROR + 1
MAX_LENGTH = (1 << _BITS - 1) - 1


@kernel
def count_edits(reference: IntArray, hypothesis: IntArray) -> tuple[int, int, int]:
    """Substitutions, deletions and insertions of a cheapest alignment. O(product of lengths)."""
    row = np.arange(len(reference) + 1) * _DELETION
    for word in hypothesis:
        diagonal = row[0]
        row[0] += _INSERTION
        for place in range(1, len(row)):
            paired = diagonal + _ERROR * (word != reference[place - 1])
            diagonal = row[place]
            row[place] = min(paired, diagonal + _INSERTION, row[place - 1] + _DELETION)
    mask = (1 << _BITS) - 1
    deletions, insertions = row[-1] & mask, (row[-1] >> _BITS) & mask
    return (row[-1] >> 2 * _BITS) - deletions - insertions, deletions, insertions


@kernel
def align_words(reference: IntArray, hypothesis: IntArray) -> IntArray:
    """For each reference word, its place in the hypothesis under `count_edits`, or -1."""
    cost = np.empty((len(hypothesis) + 1, len(reference) + 1), np.int64)
    cost[0] = np.arange(len(reference) + 1) * _DELETION
    for row, word in enumerate(hypothesis):
        above, own = cost[row], cost[row + 1]
        own[0] = above[0] + _INSERTION
        for place in range(1, len(own)):
            paired = above[place - 1] + _ERROR * (word != reference[place - 1])
            own[place] = min(paired, above[place] + _INSERTION, own[place - 1] + _DELETION)
    places, row, place = np.full(len(reference), -1, np.int32), len(hypothesis), len(reference)
    while row and place:
        wrong = hypothesis[row - 1] != reference[place - 1]
        if cost[row, place] == cost[row - 1, place - 1] + _ERROR * wrong:
            places[place - 1], row, place = row - 1, row - 1, place - 1
        elif cost[row, place] == cost[row - 1, place] + _INSERTION:
            row -= 1
        else:
            place -= 1
    return places


@kernel
def best_path_errors(
    first_arc: IntArray, arcs: Array, cost: DoubleArray, word_id: IntArray, reference: IntArray
) -> int:
    """The errors of the cheapest path, with `word_id` giving its words in the reference's ids."""
    path, _ = best_arcs(first_arc, arcs, cost)
    substitutions, deletions, insertions = count_edits(reference, word_id[path["word"]])
    return substitutions + deletions + insertions


@kernel
def closest_arcs(first_arc: IntArray, arcs: Array, reference: IntArray) -> IntArray:
    """The path with the fewest errors against `reference`. O(arcs * length)."""
    states, length = len(first_arc) - 1, len(reference)
    errors = np.empty((states, length + 1), np.int32)  # From this state and place to the end.
    errors[-1] = np.arange(length, -1, -1)
    for state in range(states - 2, -1, -1):
        row = errors[state]
        row[:] = 1 << 30
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            onward, word = errors[arc["target"]], arc["word"]
            for place in range(length + 1):
                row[place] = min(row[place], onward[place] + (word != NO_WORD))
                if word != NO_WORD and place < length:
                    row[place] = min(row[place], onward[place + 1] + (word != reference[place]))
        for place in range(length - 1, -1, -1):
            row[place] = min(row[place], row[place + 1] + 1)
    path = np.empty(states, np.int32)
    state = place = size = 0
    while state < states - 1:
        for index in range(first_arc[state], first_arc[state + 1]):
            target, word, goal = arcs[index]["target"], arcs[index]["word"], errors[state, place]
            paired = word != NO_WORD and place < length
            paired = paired and goal == errors[target, place + 1] + (word != reference[place])
            if paired or goal == errors[target, place] + (word != NO_WORD):
                path[size], state, place, size = index, target, place + paired, size + 1
                break
        else:
            place += 1  # A deletion.
    return path[:size]
