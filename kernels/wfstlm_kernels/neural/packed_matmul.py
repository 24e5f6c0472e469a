"""Products of small batches of vectors with packed matrices, in float32 or int8.

BLAS has no int8, and its calls cost too much for the thousands of small products of a
class-factored output. Here a tile of ROWS vectors by PANEL outputs is summed in registers.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from wfstlm_kernels.core.jit import Array, FloatArray, inline, kernel, simd

_CHOSEN = numba.config.CPU_FEATURES
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
_VNNI = "+avx512vnni" in _FEATURES
FAST_INT8 = _VNNI or "+avx2" in _FEATURES
_LARGEST_WEIGHT = 63 if FAST_INT8 and not _VNNI else 127  # AVX2 adds two products in 16 bits.
ROWS = 8 if "+avx512f" in _FEATURES else 3  # As many as the registers hold.
PANEL = 32
_LANES = 16
_PADDING = -1e30  # The bias of an output that only fills a panel.


class Matrix(NamedTuple):
    """output = scale * (weight . operand) + bias, by panel.

    An int8 operand is 128 + 127 x as an unsigned byte, for x from -1 to 1.
    """

    weight: Array  # panels x steps x PANEL x (four int8 or one float32)
    scale: FloatArray
    bias: FloatArray


def pack(weight: FloatArray, bias: FloatArray, place: Array, int8: bool) -> Matrix:
    """The matrix whose output `place[i]` is `weight[i] . x + bias[i]`. Places ascend."""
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


def _multiply_add(builder: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left * right by lane. An integer lane is a dot product of four bytes."""
    lanes = total.type

    def call(name: str, *operands: Any, result: Any = lanes) -> Any:
        shape = ir.FunctionType(result, [operand.type for operand in operands])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), operands)

    def avx2_half(first: int) -> Any:
        half, pairs = ir.VectorType(lanes.element, 8), ir.VectorType(ir.IntType(16), 16)
        octets, chosen = ir.VectorType(ir.IntType(8), 32), half(list(range(first, first + 8)))
        both = [builder.shuffle_vector(side, side, chosen) for side in (left, right)]
        both = [builder.bitcast(side, octets) for side in both]
        sums = call("llvm.x86.avx2.pmadd.ub.sw", *both, result=pairs)
        return call("llvm.x86.avx2.pmadd.wd", sums, pairs(1), result=half)

    if lanes.element == ir.FloatType():
        return call("llvm.fmuladd.v16f32", left, right, total)
    if _VNNI:
        return call("llvm.x86.avx512.vpdpbusd.512", total, left, right)
    if FAST_INT8:
        joined = builder.shuffle_vector(avx2_half(0), avx2_half(8), lanes(list(range(_LANES))))
        return builder.add(total, joined)
    for shift in range(0, 32, 8):
        unsigned = builder.lshr(builder.shl(left, lanes(shift)), lanes(24))
        signed = builder.ashr(builder.shl(right, lanes(shift)), lanes(24))
        total = builder.add(total, builder.mul(unsigned, signed))
    return total


def _generate_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    integer = signature.args[0].dtype == numba.int8
    word, index = ir.IntType(32), ir.IntType(64)
    lanes = ir.VectorType(word if integer else ir.FloatType(), _LANES)
    floats = ir.VectorType(ir.FloatType(), _LANES)
    arrays = zip(signature.args[:5], arguments, strict=False)
    operands, weight, scale, bias, out = (
        context.make_array(t)(context, builder, a) for t, a in arrays
    )
    row, panel, column = arguments[5:]
    steps, width = builder.extract_value(weight.shape, 1), builder.extract_value(out.shape, 1)

    def at(array: Any, kind: Any, major: Any, stride: Any, minor: Any) -> Any:
        """A pointer to a `kind`, at an offset in units of four bytes."""
        units = builder.bitcast(array.data, word.as_pointer())
        offset = builder.add(builder.mul(major, stride), minor)
        return builder.bitcast(builder.gep(units, [offset]), kind.as_pointer())

    rows = [builder.add(row, index(offset)) for offset in range(ROWS)]
    halves = [index(offset) for offset in range(0, PANEL, _LANES)]
    totals = [[cgutils.alloca_once_value(builder, lanes(None)) for _ in halves] for _ in rows]
    with cgutils.for_range(builder, steps) as loop:
        step = builder.add(builder.mul(panel, steps), loop.index)
        weights = [builder.load(at(weight, lanes, step, index(PANEL), h), align=4) for h in halves]
        for own, sums in zip(rows, totals, strict=True):
            scalar = builder.load(at(operands, lanes.element, own, steps, loop.index))
            first = builder.insert_element(lanes(None), scalar, word(0))
            spread = builder.shuffle_vector(first, first, ir.VectorType(word, _LANES)(None))
            for total, right in zip(sums, weights, strict=True):
                builder.store(_multiply_add(builder, builder.load(total), spread, right), total)
    for half, by_row in zip(halves, zip(*totals, strict=True), strict=True):
        factor, offset = (
            builder.load(at(array, floats, panel, index(PANEL), half), align=4)
            for array in (scale, bias)
        )
        for own, total in zip(rows, by_row, strict=True):
            value = builder.sitofp(builder.load(total), floats) if integer else builder.load(total)
            target = at(out, floats, own, width, builder.add(column, half))
            builder.store(_multiply_add(builder, offset, value, factor), target, align=4)
    return context.get_dummy_value()


def _type_tile(
    context: Any, operands: Any, weight: Any, scale: Any, bias: Any, out: Any,
    row: Any, panel: Any, column: Any,
) -> Any:  # fmt: skip
    indices = (numba.int64,) * 3
    return numba.void(operands, weight, scale, bias, out, *indices), _generate_tile


_tile: Any = intrinsic(_type_tile)


@kernel
def new_operands(matrix: Matrix, count: int) -> Array:
    """Room for `count` vectors, which must be a multiple of ROWS."""
    return np.zeros((count, matrix.weight.shape[1] * matrix.weight.shape[3]), matrix.weight.dtype)


@simd
def encode(vector: FloatArray, operand: Array) -> None:
    for i in range(len(vector)):
        if operand.itemsize == 1:
            operand[i] = np.int8(np.int32(vector[i] * np.float32(127) + np.float32(128.5)))
        else:
            operand[i] = vector[i]


@inline
def multiply(
    matrix: Matrix, first_panel: int, stop_panel: int, operands: Array, count: int, out: FloatArray
) -> None:
    """Fill the rows of `out` with these panels' outputs for the first `count` operands."""
    for panel in range(first_panel, stop_panel):
        for row in range(0, count, ROWS):
            column = (panel - first_panel) * PANEL
            _tile(operands, matrix.weight, matrix.scale, matrix.bias, out, row, panel, column)
