"""A class-factored output layer: P(word | h) = P(class | h) P(word | class, h).

The hidden vectors that need the same class are gathered, so that the weights of the class are read
once for them all. In every kernel, `hidden` is batch x size, with values from -1 to 1.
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
    """The weights of the layer. Its rows are the words, sorted by class.

    In the matrix `words`, each class starts a new panel.
    """

    classes: Matrix
    words: Matrix
    first_row: IntArray  # by class, then the number of rows
    first_panel: IntArray  # by class, then the number of panels
    word_of_row: IntArray


class Likely(NamedTuple):
    """The likely words of several distributions, with their probabilities.

    Distribution b has the items `start[b]:stop[b]` of `word` and `prob`.
    """

    start: LongArray
    stop: LongArray
    word: IntArray
    prob: FloatArray


@simd
def _exp(x: np.float32) -> np.float32:
    """Return exp(x) for x <= 0, within 1e-5, as a power of a Pade approximant, which vectorises."""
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
def softmax(logits: FloatArray) -> np.float32:
    """Replace logits by their probabilities, and return the log of the normaliser. O(logits)."""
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
    """Draw one of the first `count` indices of `probs`, given a uniform number. O(count)."""
    left = f32(uniform)
    for index in range(count):
        left -= probs[index]
        if left < 0:
            return index
    while probs[index] * count < 0.5:  # Mass left by rounding goes to a likely index.
        index -= 1
    return index


@kernel
def _class_logits(output: Output, hidden: FloatArray) -> tuple[Array, FloatArray]:
    """Return the hidden vectors as operands, and the class logits, each with ROWS spare rows."""
    operands = new_operands(output.classes, len(hidden) + ROWS)
    logits = np.empty((len(operands), len(output.classes.bias)), np.float32)
    for b in range(len(hidden)):
        encode(hidden[b], operands[b])
    for done in range(0, len(hidden), ROWS):
        multiply(output.classes, 0, len(output.classes.weight), operands[done:], 1, logits[done:])
    return operands, logits


@kernel
def _tile_buffers(output: Output) -> tuple[Array, FloatArray]:
    """Allocate ROWS operands, and their logits for the widest class."""
    widest = 0
    for cls in range(len(output.first_panel) - 1):
        widest = max(widest, output.first_panel[cls + 1] - output.first_panel[cls])
    return new_operands(output.words, ROWS), np.empty((ROWS, widest * PANEL), np.float32)


@kernel
def _by_class(classes: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """Sort items by class, and return the start of each class and the sorted items. O(items)."""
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
    """Fill a row of `logits` for each of up to ROWS `members`, and return the padded width."""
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
    """Return the log-probability of output row `rows[b]` for each hidden vector b.

    The row must be of class `classes[b]`. O(batch x size x (classes + words of the class)).
    """
    operands, class_logits = _class_logits(output, hidden)
    tile, logits = _tile_buffers(output)
    logprobs = np.empty(len(rows), np.float32)
    first, items = _by_class(classes, len(output.first_row) - 1)
    for cls in range(len(output.first_row) - 1):
        for done in range(first[cls], first[cls + 1], ROWS):
            members = items[done : min(done + ROWS, first[cls + 1])]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                chosen = class_logits[b, cls] + logits[slot, rows[b] - output.first_row[cls]]
                logprobs[b] = chosen - softmax(class_logits[b]) - softmax(logits[slot][:width])
    return logprobs


@kernel
def draw_rows(output: Output, hidden: FloatArray, uniform: DoubleArray) -> IntArray:
    """Draw an output row for each hidden vector: first a class, and then a row of that class.

    `uniform` is batch x 2, in [0, 1). O(batch x size x (classes + words of the class)).
    """
    operands, class_logits = _class_logits(output, hidden)
    tile, logits = _tile_buffers(output)
    rows, count = np.empty(len(hidden), np.int32), len(output.first_row) - 1
    for b in range(len(hidden)):
        softmax(class_logits[b])
        rows[b] = _pick(class_logits[b], count, uniform[b, 0])
    first, items = _by_class(rows, count)
    for cls in range(count):
        low, high = output.first_row[cls], output.first_row[cls + 1]
        for done in range(first[cls], first[cls + 1], ROWS):
            members = items[done : min(done + ROWS, first[cls + 1])]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                softmax(logits[slot][:width])
                rows[b] = low + _pick(logits[slot], high - low, uniform[b, 1])
    return rows


@kernel
def likely_words(output: Output, hidden: FloatArray, floors: FloatArray) -> Likely:
    """Return the words whose probability is at least `floors[b]`, for each hidden vector b.

    A class that is less likely than the floor is skipped, so the cost is
    O(batch x size x (classes + words of the classes that reach the floor)).
    """
    operands, class_probs = _class_logits(output, hidden)
    tile, logits = _tile_buffers(output)
    start, capacity, count = np.empty(len(hidden), np.int64), 0, len(output.first_row) - 1
    for b in range(len(hidden)):
        softmax(class_probs[b])
        start[b], capacity = capacity, capacity + 1
        for cls in range(count):
            size = output.first_row[cls + 1] - output.first_row[cls]
            capacity += int(min(f32(1.01) * class_probs[b, cls] / max(floors[b], f32(1e-37)), size))
    stop, words, probs = start.copy(), np.empty(capacity, np.int32), np.empty(capacity, np.float32)
    items = np.empty(len(hidden) + 1, np.int32)
    for cls in range(count):
        class_words, found = (
            output.word_of_row[output.first_row[cls] : output.first_row[cls + 1]],
            0,
        )
        for b in range(len(hidden)):
            items[found] = b
            found += class_probs[b, cls] >= floors[b]
        for done in range(0, found, ROWS):
            members = items[done : min(done + ROWS, found)]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                within, at, class_prob, floor = (
                    logits[slot],
                    np.uint64(stop[b]),
                    class_probs[b, cls],
                    floors[b],
                )
                softmax(within[:width])
                for i in range(len(class_words)):
                    words[at], probs[at] = class_words[i], class_prob * within[i]
                    at += np.uint64(class_prob * within[i] >= floor)
                stop[b] = at
    return Likely(start, stop, words, probs)


@kernel
def all_probabilities(output: Output, hidden: FloatArray) -> FloatArray:
    """Return the whole distributions, as batch x words. O(batch x size x words)."""
    operands, class_probs = _class_logits(output, hidden)
    tile, logits = _tile_buffers(output)
    probs = np.empty((len(hidden), len(output.word_of_row)), np.float32)
    for done in range(0, len(hidden), ROWS):
        members = np.arange(done, min(done + ROWS, len(hidden)), dtype=np.int32)
        for b in members:
            softmax(class_probs[b])
        for cls in range(len(output.first_row) - 1):
            class_words = output.word_of_row[output.first_row[cls] : output.first_row[cls + 1]]
            width = _word_logits(output, cls, operands, members, tile, logits)
            for slot, b in enumerate(members):
                within, row, class_prob = logits[slot], probs[b], class_probs[b, cls]
                softmax(within[:width])
                for i in range(len(class_words)):
                    row[np.uint32(class_words[i])] = class_prob * within[i]
    return probs
