"""A linear layer in int8 for inputs of any range, with a scale for each input row."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, kernel, leaf, simd
from wfstlm_kernels.neural.packed_matmul import (
    PANEL,
    ROWS,
    Matrix,
    encode,
    multiply,
    new_operands,
    pack,
)

_BLOCK = 120  # This many operands fit the second-level cache. It is a multiple of ROWS.


class Int8Linear(NamedTuple):
    """A quantised layer: matrix . z + column_mean . z + bias, with z = (x - shift) * scale."""

    matrix: Matrix
    shift: FloatArray  # by input
    scale: FloatArray  # by input
    column_mean: FloatArray  # by input
    row_sum: FloatArray  # by output: the sum of that row of `matrix`
    bias: FloatArray  # by output


def pack_linear(
    weight: FloatArray, bias: FloatArray, mean: FloatArray, spread: FloatArray
) -> Int8Linear:
    """Quantise `weight`, outputs x inputs, for inputs with this `mean` and `spread` by channel.

    A few channels of a transformer are a hundred times larger than the rest, and would leave them
    no precision. So inputs are centred, and half of each channel's size moves into the weights, as
    in SmoothQuant (Xiao et al., 2023). The mean of the rows of `weight` stays in float32.
    """
    column_mean = weight.mean(axis=0)
    centred = weight - column_mean
    # A channel that was small in the calibration text may be large later, so the mean is a floor.
    sizes = [
        np.maximum(size, size.mean() + 1e-20) for size in (spread, np.abs(centred).max(axis=0))
    ]
    moved = np.sqrt(sizes[0] / sizes[1]).astype(np.float32)
    centred *= moved
    matrix = pack(centred, np.zeros_like(bias), np.arange(len(bias)), int8=True)
    # The rounded weights are summed, as otherwise an input's offset would magnify rounding errors.
    row_sum = matrix.weight.sum(axis=(1, 3), dtype=np.float32).ravel() * matrix.scale * 127
    return Int8Linear(matrix, mean, 1 / moved, column_mean * moved, row_sum, bias + weight @ mean)


@simd
def _range_and_product(z: FloatArray, other: FloatArray) -> tuple[float, float, np.float32]:
    """Return the least and the greatest of `z`, and its dot product with `other`. O(inputs).

    Only a loop that writes nothing may reorder its sums. Any other has a scalar version for
    arrays that lie near each other in memory, so its rounding would depend on their addresses.
    """
    low, high, product = z[0], z[0], np.float32(0)
    for i in range(len(z)):
        product += z[i] * other[i]
    for i in range(len(z)):
        low, high = z[i] if z[i] < low else low, z[i] if z[i] > high else high
    return low, high, product


@leaf
def _to_unit_range(layer: Int8Linear, row: FloatArray, z: FloatArray, terms: FloatArray) -> None:
    """Scale `row` into `z`, from -1 to 1. O(inputs).

    `terms` gets what `_rescale` needs: half the range, its middle, and the product with
    `column_mean`.
    """
    for i in range(len(z)):
        z[i] = (row[i] - layer.shift[i]) * layer.scale[i]
    low, high, common = _range_and_product(z, layer.column_mean)
    half, middle = (
        max((high - low) / np.float32(2), np.float32(1e-30)),
        (high + low) / np.float32(2),
    )
    factor = np.float32(1) / half
    for i in range(len(z)):
        z[i] = (z[i] - middle) * factor
    terms[0], terms[1], terms[2] = half, middle, common


@leaf
def _rescale(layer: Int8Linear, terms: FloatArray, product: FloatArray, out: FloatArray) -> None:
    """Undo `_to_unit_range` in one row of products, and add the bias. O(outputs)."""
    half, middle, common = terms[0], terms[1], terms[2]
    for i in range(len(out)):
        out[i] = half * product[i] + middle * layer.row_sum[i] + layer.bias[i] + common


@kernel
def apply_linear(layer: Int8Linear, inputs: FloatArray, out: FloatArray) -> None:
    """Fill `out`, rows x outputs, from `inputs`, rows x inputs.

    A row's result does not depend on the other rows. O(rows x inputs x outputs).
    """
    panels, size = len(layer.matrix.weight), min(-(-len(inputs) // ROWS) * ROWS, _BLOCK)
    operands, z = new_operands(layer.matrix, size), np.empty(inputs.shape[1], np.float32)
    terms, products = np.empty((size, 3), np.float32), np.empty((size, panels * PANEL), np.float32)
    for first in range(0, len(inputs), _BLOCK):
        count = min(_BLOCK, len(inputs) - first)
        for row in range(count):
            _to_unit_range(layer, inputs[first + row], z, terms[row])
            encode(z, operands[row])
        multiply(layer.matrix, 0, panels, operands, count, products)
        for row in range(count):
            _rescale(layer, terms[row], products[row], out[first + row])
