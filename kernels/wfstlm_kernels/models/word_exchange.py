"""Clustering words by the exchange algorithm.

Each word in turn moves to the class that gives a class bigram model the highest likelihood. Up to a
constant, that is the sum of n log n over the counts of class pairs, less twice that over classes.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, IntArray, LongArray, inline, kernel, leaf


class Neighbours(NamedTuple):
    """For each word, the other words on one side of it, and how often each stands there."""

    first: LongArray
    word: IntArray
    times: LongArray


@inline
def _gain(table: DoubleArray, before: int, added: int) -> float:
    """Return what n log n grows by. `table` has its values for small n."""
    if before + added < len(table):
        return float(table[before + added] - table[before])
    return float((before + added) * np.log(before + added) - before * np.log(max(before, 1)))


@leaf
def _count_by_class(side: Neighbours, word: int, class_of: IntArray, counts: LongArray) -> None:
    for at in range(len(counts)):
        counts[at] = 0
    for at in range(side.first[word], side.first[word + 1]):
        counts[class_of[side.word[at]]] += side.times[at]


@leaf
def _add(pairs: LongArray, to: int, sides: LongArray, repeats: int, sign: int) -> None:
    """Add a word's pairs to the class `to`, or with a `sign` of -1 take them out."""
    for side in range(2):
        for other in range(sides.shape[1]):
            if sides[side, other]:
                pairs[side, other, to] += sign * sides[side, other]
                pairs[1 - side, to, other] += sign * sides[side, other]
        pairs[side, to, to] += sign * repeats


@kernel
def exchange(
    words: IntArray,
    counts: LongArray,
    repeats: LongArray,
    before: Neighbours,
    after: Neighbours,
    class_of: IntArray,
    pairs: LongArray,
    first_class: int,
    table: DoubleArray,
) -> None:
    """Move each of `words` to its best class from `first_class` on, in `class_of` and `pairs`.

    `repeats` counts how often each word follows itself. `pairs` has the counts of class bigrams,
    and then their transpose. A word costs O(classes x the classes of its neighbours).
    """
    classes = pairs.shape[1]
    sizes, sides = np.zeros(classes, np.int64), np.zeros((2, classes), np.int64)
    gains = np.zeros(classes)
    for word in range(len(counts)):
        sizes[class_of[word]] += counts[word]
    for word in words:
        _count_by_class(before, word, class_of, sides[0])
        _count_by_class(after, word, class_of, sides[1])
        best = class_of[word]
        _add(pairs, best, sides, repeats[word], -1)
        sizes[best] -= counts[word]
        for to in range(classes):
            within = pairs[0, to, to]
            gains[to] = _gain(table, within, sides[0, to] + sides[1, to] + repeats[word])
            gains[to] -= 2 * _gain(table, sizes[to], counts[word])
            # The loop below takes the pair within a class for two separate pairs.
            gains[to] -= _gain(table, within, sides[0, to]) + _gain(table, within, sides[1, to])
        for side in range(2):
            for other in range(classes):
                if sides[side, other]:
                    for to in range(classes):
                        gains[to] += _gain(table, pairs[side, other, to], sides[side, other])
        for to in range(first_class, classes):
            if gains[to] > gains[best] + 1e-6:
                best = to
        _add(pairs, best, sides, repeats[word], 1)
        sizes[best] += counts[word]
        class_of[word] = best
