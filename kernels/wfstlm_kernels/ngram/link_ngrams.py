"""Turning n-grams given as rows of word ids into linked nodes."""

import numpy as np

from wfstlm_kernels.core.jit import BoolArray, IntArray, inline, int64, kernel, leaf, prefetch
from wfstlm_kernels.ngram.backoff_lookup import search

PREFETCH_DISTANCE = 16


@inline
def _compare(rows: IntArray, a: int, b: int) -> int:
    """Compare rows `a` and `b` lexicographically; a negative result puts `a` first. O(order)."""
    for column in range(rows.shape[1]):
        if rows[a, column] != rows[b, column]:
            return rows[a, column] - rows[b, column]
    return 0


@leaf
def ascends(rows: IntArray) -> bool:
    """Check that `rows` [n, order] are sorted and distinct. O(n * order)."""
    row = 1
    while row < len(rows) and _compare(rows, row - 1, row) < 0:
        row += 1
    return row >= len(rows)


@kernel
def sort_rows(rows: IntArray, words: int) -> IntArray:
    """Return the permutation [n] that sorts `rows` [n, order] stably, by radix sort.

    `rows` must be contiguous, with every id below `words`. There is one counting sort for each
    column, from the last to the first. O(order * (n + words)).
    """
    order = np.arange(len(rows), dtype=np.int32)
    flat, width = rows.reshape(-1), rows.shape[1]
    spare, keys = np.empty_like(order), np.empty_like(order)
    for column in range(width - 1, -1, -1):
        place = np.zeros(words + 1, np.int64)
        for i in range(len(order)):
            prefetch(flat, order[min(i + PREFETCH_DISTANCE, len(order) - 1)] * width + column)
            keys[i] = rows[order[i], column]
        for key in keys:
            place[key + 1] += 1
        place = np.cumsum(place)
        for i, key in enumerate(keys):
            prefetch(spare, place[keys[min(i + PREFETCH_DISTANCE, len(keys) - 1)]])
            spare[place[key]] = order[i]
            place[key] += 1
        order, spare = spare, order
    return order


@kernel
def take_rows(rows: IntArray, order: IntArray) -> IntArray:
    """Return `rows[order]`, where `rows` is contiguous [n, width] and `order` [n]. O(n * width)."""
    taken, flat, width = np.empty_like(rows), rows.reshape(-1), rows.shape[1]
    for i in range(len(order)):
        prefetch(flat, order[min(i + PREFETCH_DISTANCE, len(order) - 1)] * width)
        for column in range(width):
            taken[i, column] = rows[order[i], column]
    return taken


@kernel
def first_of_equals(rows: IntArray) -> BoolArray:
    """Mark, as [n], the sorted `rows` [n, order] that differ from the row before. O(n * order)."""
    first = np.ones(len(rows), np.bool_)
    for row in range(1, len(rows)):
        first[row] = _compare(rows, row - 1, row) != 0
    return first


@leaf
def find_prefixes(rows: IntArray, below: IntArray, parent: IntArray) -> None:
    """Fill `parent` [n] with the row of `below` that each of `rows` starts with, or -1.

    `rows` [n, order] and `below` [m, order - 1] must both be sorted. O((n + m) * order).
    """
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
    """Fill `out` [n] with the child of each `context` [n] that ends in `word` [n], or -1.

    `first_child` is [contexts + 1]. `last_word` [children] must ascend among siblings. O(n * log
    vocabulary).
    """
    for i in range(len(out)):
        prefetch(first_child, context[min(i + 2 * PREFETCH_DISTANCE, len(out) - 1)])
        upcoming = context[min(i + PREFETCH_DISTANCE, len(out) - 1)]
        prefetch(last_word, (int64(first_child[upcoming]) + first_child[upcoming + 1]) >> 1)
        out[i] = search(last_word, first_child[context[i]], first_child[context[i] + 1], word[i])
