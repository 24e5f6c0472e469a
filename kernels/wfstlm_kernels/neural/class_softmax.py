"""A class-factored output: P(word | h) = P(class | h) P(word | class, h).

Vectors that need the same class are gathered, so that its weights are read once for them all.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    DoubleArray,
    FloatArray,
    IntArray,
    LongArray,
    inline,
    kernel,
    leaf,
    simd,
)
from wfstlm_kernels.neural.packed_matmul import PANEL, ROWS, Matrix, encode, multiply, new_operands

f32 = np.float32


class Output(NamedTuple):
    """Rows are the words sorted by class. In `words`, each class starts a panel."""

    classes: Matrix
    words: Matrix
    first_row: IntArray  # by class, then the number of rows
    first_panel: IntArray  # the same
    word_of_row: IntArray


class Likely(NamedTuple):
    """Part of several distributions. Distribution b is `start[b]:stop[b]` of the other two."""

    start: LongArray
    stop: LongArray
    word: IntArray
    prob: FloatArray


@simd
def _exp(x: np.float32) -> np.float32:
    """exp of x <= 0 as a power of a Pade approximant: within 1e-5, and it vectorises."""
    y = max(x, f32(-64)) * f32(1 / 16)
    s = y * y
    even = ((s + f32(840)) * s + f32(75600)) * s + f32(665280)
    odd = ((f32(42) * s + f32(10080)) * s + f32(332640)) * y
    power = (even + odd) / (even - odd)
    power *= power
    power *= power
    power *= power
    return power * power


@simd
def _softmax(logits: FloatArray) -> np.float32:
    """Replace logits by probabilities, and return the logarithm of what they were divided by."""
    bits, top = logits.view(np.int32), np.int32(-(2**31))
    for i in range(len(bits)):  # Floats order as these integers do, whose maximum vectorises.
        top = max(top, np.int32(bits[i] ^ ((bits[i] >> 31) & 0x7FFFFFFF)))
    peak, total = np.int32(top ^ ((top >> 31) & 0x7FFFFFFF)).view(np.float32), f32(0)
    for i in range(len(logits)):
        logits[i] = _exp(logits[i] - peak)
        total += logits[i]
    for i in range(len(logits)):
        logits[i] /= total
    return peak + np.log(total)


@leaf
def _pick(probs: FloatArray, count: int, uniform: float) -> int:
    left = f32(uniform)
    for index in range(count):
        left -= probs[index]
        if left < 0:
            return index
    while probs[index] * count < 0.5:  # Rounding left a sliver over: give it to a likely one.
        index -= 1
    return index


@kernel
def _class_logits(output: Output, hidden: FloatArray) -> tuple[Array, FloatArray]:
    """The hidden vectors as operands, and the logits of the classes."""
    operands = new_operands(output.classes, len(hidden) + ROWS)
    logits = np.empty((len(operands), len(output.classes.bias)), np.float32)
    for b in range(len(hidden)):
        encode(hidden[b], operands[b])
    for done in range(0, len(hidden), ROWS):
        multiply(output.classes, 0, len(output.classes.weight), operands[done:], 1, logits[done:])
    return operands, logits


@kernel
def _tile_room(output: Output) -> tuple[Array, FloatArray]:
    widest = 0
    for cls in range(len(output.first_panel) - 1):
        widest = max(widest, output.first_panel[cls + 1] - output.first_panel[cls])
    return new_operands(output.words, ROWS), np.empty((ROWS, widest * PANEL), np.float32)


@kernel
def _by_class(classes: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """Where each class starts among the items sorted by class, and those items."""
    first, items = np.zeros(count + 2, np.int32), np.empty(len(classes), np.int32)
    for cls in classes:
        first[cls + 2] += 1
    for cls in range(count):
        first[cls + 2] += first[cls + 1]
    for item, cls in enumerate(classes):
        items[first[cls + 1]] = item
        first[cls + 1] += 1
    return first, items


@inline
def _word_logits(
    output: Output, cls: int, operands: Array, members: IntArray, tile: Array, logits: FloatArray
) -> int:
    """Fill a row of `logits` for each of up to ROWS members. Returns the padded width."""
    for slot, b in enumerate(members):
        source, target = operands[b], tile[slot]
        for i in range(len(source)):
            target[i] = source[i]
    low, high = output.first_panel[cls], output.first_panel[cls + 1]
    multiply(output.words, low, high, tile, 1, logits)
    return (high - low) * PANEL


@kernel
def row_logprobs(
    output: Output, hidden: FloatArray, classes: IntArray, rows: IntArray
) -> FloatArray:
    """The log-probability of output row `rows[b]`, which is of class `classes[b]`."""
    operands, class_logits = _class_logits(output, hidden)
    tile, logits = _tile_room(output)
    logprobs = np.empty(len(rows), np.float32)
    first, items = _by_class(classes, len(output.first_row) - 1)
    for cls in range(len(output.first_row) - 1):
        for done in range(first[cls], first[cls + 1], ROWS):
            members = items[done : min(done + ROWS, first[cls + 1])]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                chosen = class_logits[b, cls] + logits[slot, rows[b] - output.first_row[cls]]
                logprobs[b] = chosen - _softmax(class_logits[b]) - _softmax(logits[slot][:width])
    return logprobs


@kernel
def draw_rows(output: Output, hidden: FloatArray, uniform: DoubleArray) -> IntArray:
    """Draw a class and then a row of it, with two uniform numbers each."""
    operands, class_logits = _class_logits(output, hidden)
    tile, logits = _tile_room(output)
    rows, count = np.empty(len(hidden), np.int32), len(output.first_row) - 1
    for b in range(len(hidden)):
        _softmax(class_logits[b])
        rows[b] = _pick(class_logits[b], count, uniform[b, 0])
    first, items = _by_class(rows, count)
    for cls in range(count):
        low, high = output.first_row[cls], output.first_row[cls + 1]
        for done in range(first[cls], first[cls + 1], ROWS):
            members = items[done : min(done + ROWS, first[cls + 1])]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                _softmax(logits[slot][:width])
                rows[b] = low + _pick(logits[slot], high - low, uniform[b, 1])
    return rows


@kernel
def likely_words(output: Output, hidden: FloatArray, floors: FloatArray) -> Likely:
    """The words whose probability reaches `floors[b]`.

    A class that is less likely than the floor costs nothing.
    """
    operands, class_probs = _class_logits(output, hidden)
    tile, logits = _tile_room(output)
    start, room, count = np.empty(len(hidden), np.int64), 0, len(output.first_row) - 1
    for b in range(len(hidden)):
        _softmax(class_probs[b])
        start[b], room = room, room + 1
        for cls in range(count):
            size = output.first_row[cls + 1] - output.first_row[cls]
            room += int(min(f32(1.01) * class_probs[b, cls] / max(floors[b], f32(1e-37)), size))
    stop, words, probs = start.copy(), np.empty(room, np.int32), np.empty(room, np.float32)
    items = np.empty(len(hidden) + 1, np.int32)
    for cls in range(count):
        own, found = output.word_of_row[output.first_row[cls] : output.first_row[cls + 1]], 0
        for b in range(len(hidden)):
            items[found] = b
            found += class_probs[b, cls] >= floors[b]
        for done in range(0, found, ROWS):
            members = items[done : min(done + ROWS, found)]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                within, at, share, floor = (
                    logits[slot],
                    np.uint64(stop[b]),
                    class_probs[b, cls],
                    floors[b],
                )
                _softmax(within[:width])
                for i in range(len(own)):
                    words[at], probs[at] = own[i], share * within[i]
                    at += np.uint64(share * within[i] >= floor)
                stop[b] = at
    return Likely(start, stop, words, probs)


@kernel
def all_probabilities(output: Output, hidden: FloatArray) -> FloatArray:
    """Vectors x words."""
    operands, class_probs = _class_logits(output, hidden)
    tile, logits = _tile_room(output)
    probs = np.empty((len(hidden), len(output.word_of_row)), np.float32)
    for done in range(0, len(hidden), ROWS):
        members = np.arange(done, min(done + ROWS, len(hidden)), dtype=np.int32)
        for b in members:
            _softmax(class_probs[b])
        for cls in range(len(output.first_row) - 1):
            own = output.word_of_row[output.first_row[cls] : output.first_row[cls + 1]]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                within, row, share = logits[slot], probs[b], class_probs[b, cls]
                _softmax(within[:width])
                for i in range(len(own)):
                    row[np.uint32(own[i])] = share * within[i]
    return probs
