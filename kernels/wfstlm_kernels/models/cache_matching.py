"""Finding a history's last words earlier in the history.

A history is a span of a text, oldest word first, and may start with BLANKs. An earlier word is in
the cache of order k + 1 if the k words before it are the history's last k. A word's weight there is
`weights[k, band[age], group[word]]`, where the latest word has the age 0.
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
def _orders(text: IntArray, start: int, stop: int, at: int, most: int) -> int:
    """How many caches hold the word at `at`."""
    order = 1
    while order < most and at - order >= start and text[at - order] == text[stop - order]:
        order += 1
    return order


@kernel
def weigh(
    text: IntArray, starts: LongArray, stops: LongArray, words: IntArray,
    band: ByteArray, group: ByteArray, weights: DoubleArray,
) -> tuple[DoubleArray, DoubleArray]:  # fmt: skip
    """Histories x orders: the weight of each one's word in `words`, and that of all words."""
    own, total = np.zeros((len(words), len(weights))), np.zeros((len(words), len(weights)))
    for row in range(len(words)):
        start, stop, unigrams = starts[row], stops[row], 0.0
        for at in range(start, stop):
            word = text[at]
            if word == BLANK:
                continue
            age, kind = band[stop - 1 - at], group[word]
            unigrams += weights[0, age, kind]
            orders = _orders(text, start, stop, at, len(weights))
            for order in range(1, orders):
                total[row, order] += weights[order, age, kind]
            if word == words[row]:
                for order in range(orders):
                    own[row, order] += weights[order, age, kind]
        total[row, 0] = unigrams
    return own, total


@kernel
def tally(
    text: IntArray, starts: LongArray, stops: LongArray, words: IntArray,
    band: ByteArray, group: ByteArray, shape: tuple[int, int, int],
) -> tuple[FloatArray, FloatArray]:  # fmt: skip
    """How often `weigh` would add each weight: by order, history and band, and then by group."""
    own = np.zeros((shape[0], len(words), shape[1]), np.float32)
    total = np.zeros((shape[0], len(words), shape[1], shape[2]), np.float32)
    for row in range(len(words)):
        start, stop = starts[row], stops[row]
        for at in range(start, stop):
            for order in range(_orders(text, start, stop, at, shape[0])):
                total[order, row, band[stop - 1 - at], group[text[at]]] += 1
                if text[at] == words[row]:
                    own[order, row, band[stop - 1 - at]] += 1
    return own, total


@kernel
def spread(
    windows: IntArray, scales: DoubleArray, band: ByteArray, group: ByteArray, weights: DoubleArray
) -> FloatArray:
    """The weight of each place in each history, summed over orders with the history's `scales`."""
    places, width = np.zeros(windows.shape, np.float32), windows.shape[1]
    for row in range(len(windows)):
        text = windows[row]
        for at in range(width):
            if text[at] != BLANK:
                for order in range(_orders(text, 0, width, at, len(weights))):
                    weight = weights[order, band[width - 1 - at], group[text[at]]]
                    places[row, at] += scales[row, order] * weight
    return places
