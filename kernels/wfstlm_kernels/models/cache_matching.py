"""The n-gram cache: finding the last words of a history earlier in that history.

A history is a span of a text, oldest word first, and may be padded with BLANKs at its start. An
earlier word is in the cache of order k + 1 if the k words before it are the history's last k. Its
weight there is `weights[k, band[age], group[word]]`, where the latest word has the age 0. So
`weights` is orders x bands x groups, `band` must cover the longest history, and `group` all words.
"""

import numpy as np

from wfstlm_kernels.core.jit import (
    ByteArray,
    DoubleArray,
    FloatArray,
    IntArray,
    LongArray,
    inline,
    kernel,
)

BLANK = -1


@inline
def _matching_orders(text: IntArray, start: int, stop: int, at: int, most: int) -> int:
    """Return how many orders of cache, at most `most`, hold the word at `at`. O(most)."""
    order = 1
    while order < most and at - order >= start and text[at - order] == text[stop - order]:
        order += 1
    return order


@kernel
def weigh(
    text: IntArray, starts: LongArray, stops: LongArray, words: IntArray,
    band: ByteArray, group: ByteArray, weights: DoubleArray,
) -> tuple[DoubleArray, DoubleArray]:  # fmt: skip
    """Sum the cache weights of the word `words[i]` after the history `text[starts[i]:stops[i]]`.

    Returns that sum and the sum over all words, each as histories x orders.
    O(histories x length x orders).
    """
    matched, total = np.zeros((len(words), len(weights))), np.zeros((len(words), len(weights)))
    for row in range(len(words)):
        start, stop, unigrams = starts[row], stops[row], 0.0
        for at in range(start, stop):
            word = text[at]
            if word == BLANK:
                continue
            age, kind = band[stop - 1 - at], group[word]
            unigrams += weights[0, age, kind]
            orders = _matching_orders(text, start, stop, at, len(weights))
            for order in range(1, orders):
                total[row, order] += weights[order, age, kind]
            if word == words[row]:
                for order in range(orders):
                    matched[row, order] += weights[order, age, kind]
        total[row, 0] = unigrams
    return matched, total


@kernel
def tally(
    text: IntArray, starts: LongArray, stops: LongArray, words: IntArray,
    band: ByteArray, group: ByteArray, shape: tuple[int, int, int],
) -> tuple[FloatArray, FloatArray]:  # fmt: skip
    """Count how often `weigh` would add each weight, for fitting weights of this `shape`.

    Returns the counts for each history's word, as orders x histories x bands, and those for all
    words, as orders x histories x bands x groups. The histories must have no BLANK.
    O(histories x length x orders).
    """
    matched = np.zeros((shape[0], len(words), shape[1]), np.float32)
    total = np.zeros((shape[0], len(words), shape[1], shape[2]), np.float32)
    for row in range(len(words)):
        start, stop = starts[row], stops[row]
        for at in range(start, stop):
            for order in range(_matching_orders(text, start, stop, at, shape[0])):
                total[order, row, band[stop - 1 - at], group[text[at]]] += 1
                if text[at] == words[row]:
                    matched[order, row, band[stop - 1 - at]] += 1
    return matched, total


@kernel
def spread(
    windows: IntArray, scales: DoubleArray, band: ByteArray, group: ByteArray, weights: DoubleArray
) -> FloatArray:
    """Return the weight of each position of each history, summed over the orders.

    `windows` and the result are histories x length. `scales`, histories x orders, multiplies the
    weights of each order. O(histories x length x orders).
    """
    places, width = np.zeros(windows.shape, np.float32), windows.shape[1]
    for row in range(len(windows)):
        text = windows[row]
        for at in range(width):
            if text[at] != BLANK:
                for order in range(_matching_orders(text, 0, width, at, len(weights))):
                    weight = weights[order, band[width - 1 - at], group[text[at]]]
                    places[row, at] += scales[row, order] * weight
    return places
