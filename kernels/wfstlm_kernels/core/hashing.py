"""Hashing pairs of integers, as in a prefix tree or a product of automata, and spellings."""

import numpy as np

from wfstlm_kernels.core.jit import HashArray, IntArray, LongArray, inline, int64, kernel, mix_hash


@kernel
def pair_table(capacity: int) -> LongArray:
    """An empty table for up to `capacity` pairs."""
    rows = 16
    while rows < 2 * capacity:
        rows *= 2
    return np.full((rows, 2), -1, np.int64)


@inline
def number_pair(table: LongArray, first: int, second: int, fresh: int) -> int:
    """The number of a pair, which becomes `fresh` if it has none. Both are 32-bit."""
    key = (int64(first) << 32) + int64(second)
    at = int64(mix_hash(np.uint64(0), key) >> np.uint64(32)) & (len(table) - 1)
    while table[at, 1] >= 0:
        if table[at, 0] == key:
            return table[at, 1]
        at = (at + 1) & (len(table) - 1)
    table[at, 0], table[at, 1] = key, fresh
    return fresh


@kernel
def spelling_hashes(first_unit: LongArray, units: IntArray) -> HashArray:
    """The hash that the search gives to each spelling, which leaves out the closing gap."""
    hashes = np.zeros(len(first_unit) - 1, np.uint64)
    for entry in range(len(hashes)):
        for unit in units[first_unit[entry] : first_unit[entry + 1] - 1]:
            hashes[entry] = mix_hash(hashes[entry], unit)
    return hashes


@kernel
def number_pairs(table: LongArray, first: IntArray, second: IntArray, fresh: int) -> IntArray:
    """The number of each pair. New pairs are numbered in turn from `fresh`."""
    numbers = np.empty(len(first), np.int32)
    for index in range(len(first)):
        numbers[index] = number_pair(table, first[index], second[index], fresh)
        fresh += numbers[index] == fresh
    return numbers
