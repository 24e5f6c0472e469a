"""Raising distributions to a power, and drawing from them."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray, kernel
from wfstlm_kernels.core.word_numbering import START


@kernel
def temper(rows: FloatArray, power: float) -> tuple[FloatArray, DoubleArray]:
    """Raise each distribution to the `power` and renormalise it. O(rows x words).

    `rows` is rows x words. Returns the new rows and the log of each one's normaliser. `<s>` gets
    zero, since a small power would inflate its nominal probability. Each row is first divided by
    its largest value, so that this value cannot underflow.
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
    """Draw a column of each row, in proportion to its value. O(rows x columns).

    The values must not be negative. `uniform` has a number in [0, 1) for each row.
    """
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
