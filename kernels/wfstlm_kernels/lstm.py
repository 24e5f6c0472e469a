"""The parts of an LSTM step that are not matrix products, and its class-factored output."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.jit import DoubleArray, FloatArray, IntArray, kernel, simd

f32 = np.float32


class Output(NamedTuple):
    """P(word | h) = P(class | h) P(word | class, h). Rows of a class are adjacent."""

    weight: FloatArray  # rows x hidden
    bias: FloatArray
    first_row: IntArray  # by class, then the number of rows


@simd
def _tanh(value: np.float32) -> np.float32:
    """Lambert's continued fraction, cut at 11 terms: within 1e-6, and it vectorises."""
    x = min(max(value, f32(-7.5)), f32(7.5))
    s = x * x
    above = ((s + f32(2145)) * s + f32(675675)) * s + f32(64324260)
    below = ((f32(66) * s + f32(45045)) * s + f32(7567560)) * s + f32(413513100)
    above = (above * s + f32(1964187225)) * s + f32(13749310575)
    below = (below * s + f32(6547290750)) * s + f32(13749310575)
    return x * above / below


@simd
def _sigmoid(x: np.float32) -> np.float32:
    return f32(0.5) + f32(0.5) * _tanh(f32(0.5) * x)


@simd
def _affine(weight: FloatArray, bias: FloatArray, vector: FloatArray, out: FloatArray) -> None:
    """out = weight @ vector + bias, four rows at a time."""
    rows = len(weight)
    for row in range(0, rows, 4):
        w0, w1 = weight[row], weight[min(row + 1, rows - 1)]
        w2, w3 = weight[min(row + 2, rows - 1)], weight[min(row + 3, rows - 1)]
        s0 = s1 = s2 = s3 = f32(0)
        for i in range(len(vector)):
            s0 += w0[i] * vector[i]
            s1 += w1[i] * vector[i]
            s2 += w2[i] * vector[i]
            s3 += w3[i] * vector[i]
        sums = (s0, s1, s2, s3)
        for i in range(min(4, rows - row)):
            out[row + i] = sums[i] + bias[row + i]


@simd
def _update(gates: FloatArray, old_cell: FloatArray, cell: FloatArray, hidden: FloatArray) -> None:
    """One cell update. Gates are in torch's order: input, forget, candidate, output."""
    size = len(cell)
    admit, forget = gates[:size], gates[size : 2 * size]
    candidate, show = gates[2 * size : 3 * size], gates[3 * size :]
    for i in range(size):
        cell[i] = _sigmoid(forget[i]) * old_cell[i] + _sigmoid(admit[i]) * _tanh(candidate[i])
    for i in range(size):
        hidden[i] = _sigmoid(show[i]) * _tanh(cell[i])


@simd
def step_layer(
    gates: FloatArray, table: FloatArray, rows: IntArray,
    before: FloatArray, after: FloatArray, layer: int,
) -> None:  # fmt: skip
    """Advance one layer of a batch. `gates[b] + table[rows[b]]` are the gates' inputs.

    States are batch x layers x (hidden, cell) x size.
    """
    for b in range(len(gates)):
        total, extra = gates[b], table[rows[b]]
        for i in range(len(total)):
            total[i] += extra[i]
        _update(total, before[b, layer, 1], after[b, layer, 1], after[b, layer, 0])


@kernel
def run_layer(inputs: FloatArray, recurrent: FloatArray, state: FloatArray) -> FloatArray:
    """Hidden vectors of one layer along one sequence of projected inputs. Advances `state`."""
    outputs = np.empty((len(inputs), state.shape[1]), np.float32)
    gates = np.empty(len(recurrent), np.float32)
    for time in range(len(inputs)):
        _affine(recurrent, inputs[time], state[0], gates)
        _update(gates, state[1].copy(), state[1], state[0])
        outputs[time] = state[0]
    return outputs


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
def _exponentiate(logits: FloatArray) -> tuple[np.float32, np.float32]:
    """Replace logits by exp(logit - peak). Returns the peak and the new sum."""
    peak = logits[0]
    for i in range(len(logits)):
        peak = max(peak, logits[i])
    total = f32(0)
    for i in range(len(logits)):
        logits[i] = _exp(logits[i] - peak)
        total += logits[i]
    return peak, total


@simd
def _log_softmax_at(logits: FloatArray, index: int) -> float:
    chosen = logits[index]
    peak, total = _exponentiate(logits)
    return float(chosen - peak - np.log(total))


@simd
def _pick(logits: FloatArray, uniform: float) -> int:
    left = uniform * _exponentiate(logits)[1]
    for index in range(len(logits)):
        left -= logits[index]
        if left < 0:
            return index
    return int(np.argmax(logits))  # Rounding left a sliver over.


@kernel
def row_logprobs(
    output: Output, hidden: FloatArray, class_logits: FloatArray, classes: IntArray, rows: IntArray
) -> FloatArray:
    """Log-probability of output row `rows[b]`, of class `classes[b]`. Overwrites the logits."""
    logprobs = np.empty(len(rows), np.float32)
    logits = np.empty(len(output.bias), np.float32)
    for b in np.argsort(classes):  # A class's weights stay in the cache.
        low, high = output.first_row[classes[b]], output.first_row[classes[b] + 1]
        _affine(output.weight[low:high], output.bias[low:high], hidden[b], logits)
        within = _log_softmax_at(logits[: high - low], rows[b] - low)
        logprobs[b] = _log_softmax_at(class_logits[b], classes[b]) + within
    return logprobs


@kernel
def draw_rows(
    output: Output, hidden: FloatArray, class_logits: FloatArray, uniform: DoubleArray
) -> IntArray:
    """Draw a class and then a row of it, with two uniform numbers each. Overwrites the logits."""
    rows = np.empty(len(hidden), np.int32)
    classes = np.empty(len(hidden), np.int32)
    logits = np.empty(len(output.bias), np.float32)
    for b in range(len(hidden)):
        classes[b] = _pick(class_logits[b], uniform[b, 0])
    for b in np.argsort(classes):
        low, high = output.first_row[classes[b]], output.first_row[classes[b] + 1]
        _affine(output.weight[low:high], output.bias[low:high], hidden[b], logits)
        rows[b] = low + _pick(logits[: high - low], uniform[b, 1])
    return rows
