"""Refining LSA's word vectors by stochastic gradient descent on a contrastive loss.

The loss at a position is the cross-entropy of its true word among some candidates, each of which
has a probability in proportion to exp(its output vector . the topic).
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import BoolArray, FloatArray, IntArray, LongArray, kernel, leaf, simd
from wfstlm_kernels.models.lsa import SHRINKAGE, dot


class Table(NamedTuple):
    """Rows of parameters, with what AdaGrad keeps for each."""

    values: FloatArray
    gradient: FloatArray  # Its shape is that of `values`.
    touched: BoolArray  # by row: whether it has a gradient
    squares: FloatArray  # by row: the sum of its earlier gradients' squares
    learning_rate: float


@simd
def _blend(target: FloatArray, kept: np.float32, source: FloatArray, added: np.float32) -> None:
    for i in range(len(target)):
        target[i] = kept * target[i] + added * source[i]


@leaf
def _update(table: Table, first: int) -> None:
    """Take a step in the touched rows from `first` on, and clear their gradients."""
    for row in range(first, len(table.values)):
        if table.touched[row]:
            gradient, table.touched[row] = table.gradient[row], False
            table.squares[row] += dot(gradient, gradient)
            step = np.float32(-table.learning_rate / np.sqrt(table.squares[row]))
            _blend(table.values[row], np.float32(1), gradient, step)
            _blend(gradient, np.float32(0), gradient, np.float32(0))


@leaf
def _contrast(
    outputs: Table, rows: IntArray, topic: FloatArray, odds: FloatArray, slope: FloatArray
) -> None:
    """Add one position's gradient to the candidates' `rows`, and put the topic's in `slope`."""
    one, highest, total = np.float32(1), np.float32(-np.inf), np.float32(0)
    for j in range(len(rows)):
        odds[j] = dot(outputs.values[rows[j]], topic)
        highest = max(highest, odds[j])
    for j in range(len(rows)):
        odds[j] = np.exp(odds[j] - highest)
        total += odds[j]
    for j in range(len(rows)):
        error = np.float32(odds[j] / total - (j == 0))
        _blend(slope, np.float32(j > 0), outputs.values[rows[j]], error)
        _blend(outputs.gradient[rows[j]], one, topic, error)
        outputs.touched[rows[j]] = True


@kernel
def descend(
    rows: IntArray,
    candidates: IntArray,
    batches: LongArray,
    rates: FloatArray,
    inputs: Table,
    outputs: Table,
    sharpness: Table,
) -> None:
    """Take one step for each batch. Row 0 of `inputs` and `outputs` stays as it is.

    `rows` has the row of each token of the text. A batch is four numbers: the token at which its
    history starts, the bounds of the tokens that it predicts, and the first of its rows of
    `candidates`, in each of which the true word is first. `sharpness` is rates x 1.
    O((rates + candidates) x rank) a token.
    """
    one, shape = np.float32(1), (len(rates), inputs.values.shape[1])
    longest = 0
    for batch in batches:
        longest = max(longest, batch[2] - batch[1])
    slopes = np.zeros((longest, *shape), np.float32)  # By position, for each pseudo-document.
    sums, scales = np.zeros(shape, np.float32), np.zeros(len(rates), np.float32)
    topic, slope = np.zeros(shape[1], np.float32), np.zeros(shape[1], np.float32)
    odds = np.zeros(candidates.shape[1], np.float32)
    for batch in batches:
        start, low, high, first = batch[0], batch[1], batch[2], batch[3]
        sums.fill(0)
        for at in range(start, high):
            if at >= low:
                for k in range(len(rates)):
                    scales[k] = 1 / np.sqrt(dot(sums[k], sums[k]) + SHRINKAGE**2)
                    _blend(topic, np.float32(k > 0), sums[k], sharpness.values[k, 0] * scales[k])
                _contrast(outputs, candidates[first + at - low], topic, odds, slope)
                for k in range(len(rates)):
                    along = dot(slope, sums[k]) * scales[k]
                    sharpness.gradient[k, 0] += along
                    sharpness.touched[k] = True
                    gain = sharpness.values[k, 0] * scales[k]
                    _blend(slopes[at - low, k], np.float32(0), slope, gain)
                    _blend(slopes[at - low, k], one, sums[k], -gain * along * scales[k])
            for k in range(len(rates)):
                _blend(sums[k], rates[k], inputs.values[rows[at]], one)
        sums.fill(0)  # On the way back they add up the slopes of later positions.
        for at in range(high - 1, start - 1, -1):
            inputs.touched[rows[at]] = True
            for k in range(len(rates)):
                _blend(inputs.gradient[rows[at]], one, sums[k], one)
                _blend(sums[k], rates[k], slopes[max(at - low, 0), k], np.float32(at >= low))
        _update(inputs, 1)
        _update(outputs, 1)
        _update(sharpness, 0)
