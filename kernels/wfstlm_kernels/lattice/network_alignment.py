"""Aligning two word networks, which is sclite's name for transcripts with alternatives.

A word network is an array of words in topological order. Word 0 is a start marker and the last an
end marker; word w may follow each of `before[first[w]:first[w + 1]]`.
"""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, inline, int64, kernel

WordNetwork = tuple[IntArray, FloatArray, IntArray, IntArray]
"""Word ids [n], the cost of leaving each unpaired [n], `first` [n + 1] and `before` [links]."""


@inline
def _cheapest(cost: FloatArray, rows: IntArray, columns: IntArray) -> tuple[int, int]:
    """Return the first cheapest cell of `cost` among `rows` and `columns`, which are not empty."""
    best = int64(rows[0]), int64(columns[0])
    for row in rows:
        for column in columns:
            if cost[row, column] < cost[best]:
                best = int64(row), int64(column)
    return best


@kernel
def align_networks(
    reference: WordNetwork, hypothesis: WordNetwork, substitution: float
) -> IntArray:
    """Return the cheapest alignment as [pairs, 2]: a place in each network, with 0 for a gap.

    Every word but the start marker must have a predecessor. Ties go to a pair, then an insertion,
    then the earlier alternative. With sums in single precision, that is the alignment that sclite
    chooses. Time and memory are O(product of the networks' sizes).
    """
    wanted, deletion, first_row, rows_before = reference
    found, insertion, first_column, columns_before = hypothesis
    cost = np.zeros((len(wanted) - 1, len(found) - 1), np.float32)
    move = np.zeros(cost.shape, np.uint8)  # Bit 0 takes a reference word, bit 1 a hypothesis word.
    for row in range(len(cost)):
        for column in range(int(row == 0), cost.shape[1]):
            paired = inserted = deleted = np.float32(np.inf)
            wrong = np.float32(substitution * (wanted[row] != found[column]))
            for left in range(first_column[column], first_column[column + 1]):
                inserted = min(inserted, cost[row, columns_before[left]] + insertion[column])
            for up in range(first_row[row], first_row[row + 1]):
                deleted = min(deleted, cost[rows_before[up], column] + deletion[row])
                for left in range(first_column[column], first_column[column + 1]):
                    paired = min(paired, cost[rows_before[up], columns_before[left]] + wrong)
            cost[row, column] = best = min(paired, inserted, deleted)
            move[row, column] = 3 if paired == best else 2 if inserted == best else 1
    pairs, size = np.empty((len(wanted) + len(found), 2), np.int32), 0
    row, column, taken = len(wanted) - 1, len(found) - 1, 3
    while taken:
        rows, columns = np.full(1, row, np.int32), np.full(1, column, np.int32)
        if taken & 1:
            rows = rows_before[first_row[row] : first_row[row + 1]]
        if taken & 2:
            columns = columns_before[first_column[column] : first_column[column + 1]]
        row, column = _cheapest(cost, rows, columns)
        taken = int64(move[row, column])
        pairs[size, 0], pairs[size, 1] = row if taken & 1 else 0, column if taken & 2 else 0
        size += 1
    return pairs[: size - 1][::-1].copy()
