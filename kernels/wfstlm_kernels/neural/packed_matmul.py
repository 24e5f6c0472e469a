"""Products of small batches of vectors with packed matrices, in float32 or int8.

BLAS has no int8, and its calls cost too much for the thousands of small products of a
class-factored output. Here a matrix is packed into panels of PANEL outputs, and a product is
computed in tiles of ROWS vectors by one panel.

`simd_tile` generates the fast code for a tile through numba's internals, which a new numba may
change. So `pack` first tests that code on a small product, and if it fails returns a `PlainMatrix`,
which plain loops multiply. The choice is thus part of each kernel's signature: it costs nothing at
run time, and the kernel cache stores the two builds under different names.
"""

import logging
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from wfstlm_kernels.core.jit import Array, FloatArray, inline, kernel, leaf, simd

log = logging.getLogger("wfstlm.kernels")

try:
    from wfstlm_kernels.neural import simd_tile

    FAST_INT8, _LARGEST_WEIGHT = simd_tile.FAST_INT8, simd_tile.LARGEST_WEIGHT
    ROWS, PANEL = simd_tile.ROWS, simd_tile.PANEL
    _failure: Exception | None = None
except Exception as error:
    FAST_INT8, _LARGEST_WEIGHT, ROWS, PANEL, _failure = False, 127, 3, 32, error

_PADDING = -1e30  # An output that only fills a panel has this bias, so a softmax ignores it.
_warned = False


class Matrix(NamedTuple):
    """A packed matrix, whose outputs are scale * (weight . operand) + bias.

    An operand is an input vector after `encode`. In int8 it holds 128 + 127 x as an unsigned byte,
    for x from -1 to 1.
    """

    weight: Array  # panels x steps x PANEL x (four int8 or one float32)
    scale: FloatArray  # panels * PANEL
    bias: FloatArray  # panels * PANEL


class PlainMatrix(Matrix):
    """A `Matrix` that plain loops multiply, because the SIMD code does not work here."""


def pack(weight: FloatArray, bias: FloatArray, place: Array, int8: bool) -> Matrix:
    """Pack a matrix so that its output `place[i]` is `weight[i] . x + bias[i]`.

    `weight` is outputs x inputs, and `place` must ascend. With `int8`, each row is quantised with a
    scale of its own. O(outputs x inputs).
    """
    matrix = _pack(weight, bias, place, int8)
    return matrix if simd_works(int8) else PlainMatrix(*matrix)


def _pack(weight: FloatArray, bias: FloatArray, place: Array, int8: bool) -> Matrix:
    outputs, group = -(-(int(place[-1]) + 1) // PANEL) * PANEL, 4 if int8 else 1
    scales, biases = np.ones(outputs, np.float32), np.full(outputs, _PADDING, np.float32)
    if int8:
        unit = np.maximum(np.abs(weight).max(axis=1), 1e-20) / _LARGEST_WEIGHT
        weight = np.rint(weight / unit[:, None])
        scales[place], bias = unit / 127, bias - 128 * weight.sum(axis=1) * unit / 127
    biases[place] = bias
    steps = -(-weight.shape[1] // group)
    rows = np.zeros((outputs, steps * group), np.int8 if int8 else np.float32)
    rows[place, : weight.shape[1]] = weight
    panels = rows.reshape(-1, PANEL, steps, group).swapaxes(1, 2)
    return Matrix(np.ascontiguousarray(panels), scales, biases)


def _tile(matrix, operands, out, row, panel, column):  # type: ignore[no-untyped-def]
    """Write one panel's outputs for ROWS operands from `row` on into `out`, from `column` on.

    These loops are the fallback. O(ROWS x PANEL x inputs).
    """
    weight, first = matrix.weight[panel], panel * PANEL
    group = weight.shape[2]
    for r in range(row, row + ROWS):
        sums = out[r, column : column + PANEL]
        for j in range(PANEL):
            sums[j] = 0
        for i in range(operands.shape[1]):
            x, weights = np.float32(operands[r, i]), weight[i // group, :, i % group]
            if operands.itemsize == 1 and x < 0:  # The byte is unsigned.
                x += np.float32(256)
            for j in range(PANEL):
                sums[j] += x * np.float32(weights[j])
        for j in range(PANEL):
            sums[j] = sums[j] * matrix.scale[first + j] + matrix.bias[first + j]


def _fast_tile(matrix, operands, out, row, panel, column):  # type: ignore[no-untyped-def]
    simd_tile.tile(operands, matrix.weight, matrix.scale, matrix.bias, out, row, panel, column)


def _choose_tile(matrix, operands, out, row, panel, column):  # type: ignore[no-untyped-def]
    """Choose the code of `_tile` while compiling. numba wants all three signatures alike."""
    return _tile if matrix.instance_class is PlainMatrix else _fast_tile


_TILE_OPTIONS: dict[str, Any] = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
overload(_tile, jit_options=_TILE_OPTIONS)(_choose_tile)


@kernel
def new_operands(matrix: Matrix, count: int) -> Array:
    """Allocate zeroed operands for `count` vectors, as count x padded inputs."""
    return np.zeros((count, matrix.weight.shape[1] * matrix.weight.shape[3]), matrix.weight.dtype)


@simd
def encode(vector: FloatArray, operand: Array) -> None:
    """Write a vector into a row of operands. For int8 it must lie in [-1, 1]. O(inputs)."""
    for i in range(len(vector)):
        if operand.itemsize == 1:
            operand[i] = np.int8(np.int32(vector[i] * np.float32(127) + np.float32(128.5)))
        else:
            operand[i] = vector[i]


@inline
def multiply(
    matrix: Matrix, first_panel: int, stop_panel: int, operands: Array, count: int, out: FloatArray
) -> None:
    """Fill the rows of `out` with these panels' outputs for the first `count` operands.

    Whole tiles are computed, so `operands` and `out` need `count` rows rounded up to a multiple of
    ROWS. Both must be C-contiguous, and `out` needs PANEL columns for each panel.
    O(count x panels x PANEL x inputs).
    """
    for panel in range(first_panel, stop_panel):
        for row in range(0, count, ROWS):
            _tile(matrix, operands, out, row, panel, (panel - first_panel) * PANEL)


@leaf
def _multiply_all(matrix: Matrix, operands: Array, out: FloatArray) -> None:
    multiply(matrix, 0, len(matrix.weight), operands, len(operands), out)


def _probe(int8: bool) -> None:
    """Raise an error unless the SIMD code compiles and agrees with numpy on a small product."""
    outputs, inputs = 2 * PANEL, 8
    weight = np.sin(np.arange(outputs * inputs)).reshape(outputs, inputs) * _LARGEST_WEIGHT
    levels = np.rint(np.cos(np.arange(2 * ROWS * inputs)) * 127).reshape(-1, inputs)
    # The weights are whole, so they are quantised exactly. The extremes would show any saturation.
    weight, bias = np.rint(weight), np.arange(outputs, dtype=np.float32)
    weight[:, 0] = weight[0] = _LARGEST_WEIGHT
    levels[0] = 127
    operands = (
        (levels + 128).astype(np.uint8).view(np.int8) if int8 else (levels / 127).astype("f4")
    )
    out = np.zeros((len(levels), outputs), np.float32)
    _multiply_all(_pack(weight.astype(np.float32), bias, np.arange(outputs), int8), operands, out)
    if not np.abs(out - bias - levels @ weight.T / 127).max() < 2e-3:
        raise ArithmeticError("a test product is wrong")


@cache
def simd_works(int8: bool) -> bool:
    """Return whether the SIMD code works for int8, or for float32. The first failure is logged."""
    global _warned
    failure = _failure
    if failure is None:
        try:
            _probe(int8)
            return True
        except Exception as error:  # numba, llvmlite and LLVM each raise errors of their own.
            failure = error
    if not _warned:
        _warned = True
        log.warning(
            "the fast matrix products do not work with this version of numba (%s: %s), "
            "so neural models use slower ones",
            type(failure).__name__,
            str(failure).strip().partition("\n")[0],
        )
    return False
