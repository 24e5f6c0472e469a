"""Edit distance between word sequences, and between a lattice and a word sequence."""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, LongArray, kernel
from wfstlm_kernels.lattice.shortest_path import NO_WORD

# One integer holds the numbers of errors, insertions and deletions, from its high bits to its low.
# So the smallest such integer has the fewest errors, and among those the most substitutions.
_BITS = 21
_ERROR = 1 << 2 * _BITS
_INSERTION, _DELETION = _ERROR + (1 << _BITS), _ERROR + 1
MAX_LENGTH = (1 << _BITS - 1) - 1


@kernel
def _next_costs(above: LongArray, row: LongArray, reference: IntArray, word: int) -> None:
    """Fill `row`, the row of the Levenshtein table that follows `above` when `word` is read.

    `reference` is [m] and both rows are [m + 1]; they may be one array. Item i of a row is the cost
    against the first i reference words. O(m).
    """
    diagonal = above[0]
    left = row[0] = diagonal + _INSERTION
    for place in range(1, len(row)):
        paired = diagonal + _ERROR * (word != reference[place - 1])
        diagonal = above[place]
        left = row[place] = min(min(paired, diagonal + _INSERTION), left + _DELETION)


@kernel
def count_edits(reference: IntArray, hypothesis: IntArray) -> tuple[int, int, int]:
    """Return the substitutions, deletions and insertions of a cheapest alignment.

    `reference` [m] and `hypothesis` [n] are word ids, and m + n must be at most MAX_LENGTH. It
    takes O(m n) time and O(m) memory.
    """
    row = np.arange(len(reference) + 1) * _DELETION
    for word in hypothesis:
        _next_costs(row, row, reference, word)
    mask = (1 << _BITS) - 1
    deletions, insertions = row[-1] & mask, (row[-1] >> _BITS) & mask
    return (row[-1] >> 2 * _BITS) - deletions - insertions, deletions, insertions


@kernel
def align_words(reference: IntArray, hypothesis: IntArray) -> IntArray:
    """Return, as [m], the place in the hypothesis of each reference word, or -1 if it is deleted.

    The alignment is one that `count_edits` counts. `reference` [m] and `hypothesis` [n] are word
    ids, and m + n must be at most MAX_LENGTH. A first pass keeps every sqrt(n)-th row of the table
    as a checkpoint, and the traceback computes the rows after each checkpoint again. That takes O(m
    n) time and O(m sqrt(n)) memory.
    """
    stride = int(np.sqrt(len(hypothesis))) + 1
    checkpoints = np.empty((len(hypothesis) // stride + 1, len(reference) + 1), np.int64)
    checkpoints[0] = np.arange(len(reference) + 1) * _DELETION
    for block in range(1, len(checkpoints)):
        checkpoints[block] = checkpoints[block - 1]
        for word in hypothesis[(block - 1) * stride : block * stride]:
            _next_costs(checkpoints[block], checkpoints[block], reference, word)
    cost = np.empty((stride + 1, len(reference) + 1), np.int64)
    places, place = np.full(len(reference), -1, np.int32), len(reference)
    for block in range(len(checkpoints) - 1, -1, -1):
        words = hypothesis[block * stride : (block + 1) * stride]
        cost[0], row = checkpoints[block], len(words)
        for index, word in enumerate(words):
            _next_costs(cost[index], cost[index + 1][: place + 1], reference, word)
        while row and place:
            wrong = words[row - 1] != reference[place - 1]
            if cost[row, place] == cost[row - 1, place - 1] + _ERROR * wrong:
                places[place - 1], row, place = block * stride + row - 1, row - 1, place - 1
            elif cost[row, place] == cost[row - 1, place] + _INSERTION:
                row -= 1
            else:
                place -= 1
    return places


@kernel
def oracle_arcs(first_arc: IntArray, arcs: Array, reference: IntArray) -> IntArray:
    """Return the indices of the arcs on the path with the fewest errors against `reference`.

    `reference` [m] holds ids of the lattice's words, or any higher id for a word that the lattice
    lacks. It takes O(arcs * m) time and O(states * m) memory.
    """
    states, length = len(first_arc) - 1, len(reference)
    # `errors` has the fewest errors from each state and place in the reference to the end.
    errors = np.empty((states, length + 1), np.int32)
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
            place += 1  # No arc fits, so the reference word is deleted.
    return path[:size]
