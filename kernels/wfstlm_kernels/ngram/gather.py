"""Moving values between the columns of n-gram tables."""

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

AHEAD = 24


@leaf
def gather_block(block: Array, offset: int, index: IntArray, out: Array) -> None:
    """out[i] = values[index[i]] wherever that value is in `block`, which starts at `offset`."""
    for i in range(len(index)):
        prefetch(block, index[min(i + AHEAD, len(index) - 1)] - offset)
        at = index[i] - offset
        if 0 <= at < len(block):
            out[i] = block[at]


@leaf
def tally_block(block: IntArray, offset: int, index: IntArray) -> None:
    """Count how often `index` names each item of `block`, which starts at `offset`."""
    for i in range(len(index)):
        prefetch(block, index[min(i + AHEAD, len(index) - 1)] - offset)
        at = index[i] - offset
        if 0 <= at < len(block):
            block[at] += 1


@kernel
def rank_keys(keys: LongArray, order: LongArray) -> tuple[LongArray, IntArray]:
    """The distinct keys, and the rank of each key among them. `order` sorts `keys`."""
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
    """out[i] = offset + the number of sorted `values` below low + i."""
    at = first_at_least(values, low)
    for i in range(len(out)):
        while at < len(values) and values[at] < low + i:
            at += 1
        out[i] = offset + at
