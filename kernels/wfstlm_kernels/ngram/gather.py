"""Gathering, counting and ranking over the columns of n-gram tables."""

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    IntArray,
    LongArray,
    first_at_least,
    kernel,
    leaf,
    prefetch,
)

PREFETCH_DISTANCE = 24


@leaf
def gather_block(block: Array, offset: int, index: IntArray, out: Array) -> None:
    """Set `out[i] = values[index[i]]` wherever that value is in `block`. O(n).

    `block` is the part of the column `values` that starts at `offset`. `index` and `out` are [n].
    """
    for i in range(len(index)):
        prefetch(block, index[min(i + PREFETCH_DISTANCE, len(index) - 1)] - offset)
        at = index[i] - offset
        if 0 <= at < len(block):
            out[i] = block[at]


@leaf
def tally_block(block: IntArray, offset: int, index: IntArray) -> None:
    """Add to each item of `block` the number of times that `index` [n] names it. O(n).

    `block` is the part of a histogram that starts at `offset`. Indices outside it are skipped.
    """
    for i in range(len(index)):
        prefetch(block, index[min(i + PREFETCH_DISTANCE, len(index) - 1)] - offset)
        at = index[i] - offset
        if 0 <= at < len(block):
            block[at] += 1


@kernel
def rank_keys(keys: LongArray, order: LongArray) -> tuple[LongArray, IntArray]:
    """Return the sorted distinct keys, and as [n] the rank of each key among them. O(n).

    `order` [n] must be the permutation that sorts `keys` [n].
    """
    distinct = np.empty(len(keys), np.int64)
    ranks = np.empty(len(keys), np.int32)
    count = 0
    for i in order:
        count += count == 0 or keys[i] != distinct[count - 1]
        distinct[count - 1] = keys[i]
        ranks[i] = count - 1
    return distinct[:count], ranks


@leaf
def first_positions(values: IntArray, low: int, offset: int, out: IntArray) -> None:
    """Set `out[i]` to `offset` plus the number of `values` that are below `low + i`.

    `values` [n] must be sorted. The cost is O(log n + len(out)), plus the values in that range.
    """
    at = first_at_least(values, low)
    for i in range(len(out)):
        while at < len(values) and values[at] < low + i:
            at += 1
        out[i] = offset + at
