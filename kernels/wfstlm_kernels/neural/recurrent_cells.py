"""Steps of Elman, GRU and LSTM layers.

A layer's state is parts x size: its hidden vector, and for an LSTM also its cell. A projected input
is the input times the layer's input weights, and has gates x size values.
"""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, kernel, prefetch, simd
from wfstlm_kernels.neural.packed_matmul import ROWS, Matrix, encode, multiply, new_operands

f32 = np.float32
_BLOCK = 4 * ROWS


@simd
def _tanh(value: np.float32) -> np.float32:
    """Return tanh, within 1e-6, by 11 terms of Lambert's continued fraction, which vectorises."""
    x = min(max(value, f32(-7.5)), f32(7.5))
    s = x * x
    numerator = ((s + f32(2145)) * s + f32(675675)) * s + f32(64324260)
    denominator = ((f32(66) * s + f32(45045)) * s + f32(7567560)) * s + f32(413513100)
    numerator = (numerator * s + f32(1964187225)) * s + f32(13749310575)
    denominator = (denominator * s + f32(6547290750)) * s + f32(13749310575)
    return x * numerator / denominator


@simd
def _sigmoid(x: np.float32) -> np.float32:
    return f32(0.5) + f32(0.5) * _tanh(f32(0.5) * x)


@simd
def _update(inputs: FloatArray, gates: FloatArray, before: FloatArray, after: FloatArray) -> None:
    """Compute the state `after` from the state `before`. O(size).

    `inputs` is the projected input. `gates` is the projected hidden vector, and is overwritten.
    The number of gates determines the kind of cell, and the gates are in torch's order.
    """
    hidden, size = after[0], after.shape[1]
    summed = 2 * size if len(inputs) == 3 * size else len(inputs)
    for i in range(summed):
        gates[i] += inputs[i]
    second, third = gates[size : 2 * size], gates[2 * size : 3 * size]
    if len(inputs) == size:  # Elman
        for i in range(size):
            hidden[i] = _tanh(gates[i])
    elif len(inputs) == 3 * size:  # GRU: reset, update, candidate
        old, candidate_input = before[0], inputs[summed:]
        for i in range(size):
            third[i] = _tanh(candidate_input[i] + _sigmoid(gates[i]) * third[i])
        for i in range(size):
            hidden[i] = third[i] + _sigmoid(second[i]) * (old[i] - third[i])
    else:  # LSTM: input, forget, candidate, output
        old, cell, output_gate = before[1], after[1], gates[3 * size : 4 * size]
        for i in range(size):
            cell[i] = _sigmoid(second[i]) * old[i] + _sigmoid(gates[i]) * _tanh(third[i])
        for i in range(size):
            hidden[i] = _sigmoid(output_gate[i]) * _tanh(cell[i])


@kernel
def step_layer(
    recurrent: Matrix, table: FloatArray, rows: IntArray,
    before: FloatArray, after: FloatArray, layer: int,
) -> None:  # fmt: skip
    """Advance one layer of a batch by a word, whose projected inputs are `table[rows]`.

    `before` and `after` are batch x layers x parts x size, and `table` is C-contiguous.
    O(batch x gates x size^2).
    """
    operands = new_operands(recurrent, _BLOCK)
    gates = np.empty((_BLOCK, len(recurrent.bias)), np.float32)
    flat, width = table.reshape(-1), table.shape[1]
    for done in range(0, len(rows), _BLOCK):
        count = min(_BLOCK, len(rows) - done)
        for i in range(count):
            encode(before[done + i, layer, 0], operands[i])
        multiply(recurrent, 0, len(recurrent.weight), operands, count, gates)
        for b in range(done, done + count):
            for offset in range(0, width, 16):
                prefetch(flat, rows[min(b + 1, len(rows) - 1)] * width + offset)
            _update(table[rows[b]], gates[b - done], before[b, layer], after[b, layer])


@kernel
def project_layer(matrix: Matrix, states: FloatArray, layer: int, width: int) -> FloatArray:
    """Multiply the hidden vectors of a layer by `matrix`, and return the first `width` outputs.

    `states` is batch x layers x parts x size, and the result is batch x width.
    O(batch x size x outputs).
    """
    out = np.empty((len(states), width), np.float32)
    operands = new_operands(matrix, _BLOCK)
    block = np.empty((_BLOCK, len(matrix.bias)), np.float32)
    for done in range(0, len(states), _BLOCK):
        count = min(_BLOCK, len(states) - done)
        for i in range(count):
            encode(states[done + i, layer, 0], operands[i])
        multiply(matrix, 0, len(matrix.weight), operands, count, block)
        for i in range(count):
            for column in range(width):
                out[done + i, column] = block[i, column]
    return out


@simd
def _affine(weight: FloatArray, bias: FloatArray, vector: FloatArray, out: FloatArray) -> None:
    """Compute out = weight @ vector + bias, four rows at a time. O(size of weight)."""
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


@kernel
def run_layer(
    inputs: FloatArray, recurrent: FloatArray, bias: FloatArray, state: FloatArray
) -> FloatArray:
    """Run one layer along one sequence, and return its hidden vectors, as time x size.

    `inputs` has a projected input for each time, and `recurrent` is (gates x size) x size. `state`
    is advanced in place. O(time x gates x size^2).
    """
    outputs = np.empty((len(inputs), state.shape[1]), np.float32)
    gates = np.empty(len(recurrent), np.float32)
    for time in range(len(inputs)):
        _affine(recurrent, bias, state[0], gates)
        _update(inputs[time], gates, state.copy(), state)
        for i in range(state.shape[1]):
            outputs[time, i] = state[0, i]
    return outputs
