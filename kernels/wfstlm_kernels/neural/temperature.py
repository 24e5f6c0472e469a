"""Raising distributions to a power, and drawing from them."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray, kernel
from wfstlm_kernels.core.word_numbering import START


@kernel
def temper(rows: FloatArray, power: float) -> tuple[FloatArray, DoubleArray]:
    """Each row to the `power` and renormalised, and the log of what it was divided by.

    `<s>` is never a next word, however far its token probability would rise. Dividing by the
    largest of a row first keeps that one from underflowing. O(rows x words).
    """
    tempered, log_total = np.zeros(rows.shape, np.float32), np.empty(len(rows))
    for index in range(len(rows)):
        row, out = rows[index], tempered[index]
        largest, total = 1e-300, 0.0
        for word in range(len(row)):
            if word != START:
                largest = max(largest, row[word])
        for word in range(len(row)):
            if word != START and row[word] > 0:
                out[word] = np.float32(row[word] / largest) ** np.float32(power)
                total += out[word]
        for word in range(len(row)):
            out[word] /= total
        log_total[index] = power * np.log(largest) + np.log(total)
    return tempered, log_total


@kernel
def draw_columns(rows: FloatArray, uniform: DoubleArray) -> IntArray:
    """A column of each row, in proportion to its value. O(rows x words)."""
    columns = np.zeros(len(rows), np.int32)
    for index in range(len(rows)):
        row, total = rows[index], 0.0
        for value in row:
            total += value
        left = uniform[index] * total
        for column, value in enumerate(row):
            if value > 0:
                columns[index] = column
                left -= value
                if left < 0:
                    break
    return columns
