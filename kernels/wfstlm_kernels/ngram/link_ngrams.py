"""Turning n-grams given as rows of word ids into linked nodes."""

import numpy as np

from wfstlm_kernels.core.jit import BoolArray, IntArray, inline, int64, kernel, leaf, prefetch
from wfstlm_kernels.ngram.backoff_lookup import search

AHEAD = 16


@inline
def _compare(rows: IntArray, a: int, b: int) -> int:
    for column in range(rows.shape[1]):
        if rows[a, column] != rows[b, column]:
            return rows[a, column] - rows[b, column]
    return 0


@leaf
def ascends(rows: IntArray) -> bool:
    """Whether the rows are sorted and distinct."""
    row = 1
    while row < len(rows) and _compare(rows, row - 1, row) < 0:
        row += 1
    return row >= len(rows)


@kernel
def sort_rows(rows: IntArray, words: int) -> IntArray:
    """The stable lexicographic order of the rows: a counting sort on each column, last first."""
    order = np.arange(len(rows), dtype=np.int32)
    flat, width = rows.reshape(-1), rows.shape[1]
    spare, keys = np.empty_like(order), np.empty_like(order)
    for column in range(width - 1, -1, -1):
        place = np.zeros(words + 1, np.int64)
        for i in range(len(order)):
            prefetch(flat, order[min(i + AHEAD, len(order) - 1)] * width + column)
            keys[i] = rows[order[i], column]
        for key in keys:
            place[key + 1] += 1
        place = np.cumsum(place)
        for i, key in enumerate(keys):
            prefetch(spare, place[keys[min(i + AHEAD, len(keys) - 1)]])
            spare[place[key]] = order[i]
            place[key] += 1
        order, spare = spare, order
    return order


@kernel
def take_rows(rows: IntArray, order: IntArray) -> IntArray:
    taken, flat, width = np.empty_like(rows), rows.reshape(-1), rows.shape[1]
    for i in range(len(order)):
        prefetch(flat, order[min(i + AHEAD, len(order) - 1)] * width)
        for column in range(width):
            taken[i, column] = rows[order[i], column]
    return taken


@kernel
def first_of_equals(rows: IntArray) -> BoolArray:
    """Which sorted rows differ from the row before."""
    first = np.ones(len(rows), np.bool_)
    for row in range(1, len(rows)):
        first[row] = _compare(rows, row - 1, row) != 0
    return first


@leaf
def find_prefixes(rows: IntArray, below: IntArray, parent: IntArray) -> None:
    """The row of `below` that each row starts with, or -1. Both are sorted."""
    candidate = 0
    for row in range(len(rows)):
        parent[row] = -1
        while candidate < len(below):
            column = 0
            while column < below.shape[1] and below[candidate, column] == rows[row, column]:
                column += 1
            if column == below.shape[1]:
                parent[row] = candidate
            elif below[candidate, column] < rows[row, column]:
                candidate += 1
                continue
            break


@leaf
def find_children(
    first_child: IntArray, last_word: IntArray, context: IntArray, word: IntArray, out: IntArray
) -> None:
    """The child of each context by each word, or -1."""
    for i in range(len(out)):
        prefetch(first_child, context[min(i + 2 * AHEAD, len(out) - 1)])
        soon = context[min(i + AHEAD, len(out) - 1)]
        prefetch(last_word, (int64(first_child[soon]) + first_child[soon + 1]) >> 1)
        out[i] = search(last_word, first_child[context[i]], first_child[context[i] + 1], word[i])
