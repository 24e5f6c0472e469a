"""LLVM code that multiplies a tile of ROWS vectors by one panel of a packed matrix.

The sums of the tile stay in vector registers, and int8 uses the processor's dot products of bytes.
This module relies on numba's internals. Only `packed_matmul` imports it, and that module checks it
before use and falls back to plain loops if it fails.
"""

from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

_CHOSEN = numba.config.CPU_FEATURES
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
_VNNI = "+avx512vnni" in _FEATURES
FAST_INT8 = _VNNI or "+avx2" in _FEATURES
LARGEST_WEIGHT = 63 if FAST_INT8 and not _VNNI else 127  # AVX2 adds two products in 16 bits.
ROWS = 8 if "+avx512f" in _FEATURES else 3  # The registers hold the sums of this many vectors.
_LANES = 16
PANEL = 2 * _LANES


@cache
def _check_intrinsic(name: str, function_type: Any) -> None:
    """Raise an error if LLVM has no such intrinsic, since a call to it would abort the process.

    LLVM gives attributes to an intrinsic that it knows, and leaves any other declaration bare.
    """
    module = ir.Module()
    ir.Function(module, function_type, name)
    parsed = binding.parse_assembly(str(module))
    if any(each.name == name and not list(each.attributes) for each in parsed.functions):
        raise LookupError(f"LLVM has no intrinsic {name}")


def _multiply_add(builder: Any, total: Any, left: Any, right: Any) -> Any:
    """Emit total + left * right by lane. An integer lane adds a dot product of four bytes."""
    lanes = total.type

    def call(name: str, *operands: Any, result: Any = lanes) -> Any:
        shape = ir.FunctionType(result, [operand.type for operand in operands])
        _check_intrinsic(name, shape)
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
    """Emit the loop over the inputs, and then the scaling and storing of the tile's sums."""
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
        """Return a pointer to a `kind`, at major * stride + minor units of four bytes."""
        units = builder.bitcast(array.data, word.as_pointer())
        offset = builder.add(builder.mul(major, stride), minor)
        return builder.bitcast(builder.gep(units, [offset]), kind.as_pointer())

    rows = [builder.add(row, index(offset)) for offset in range(ROWS)]
    halves = [index(offset) for offset in range(0, PANEL, _LANES)]
    totals = [[cgutils.alloca_once_value(builder, lanes(None)) for _ in halves] for _ in rows]
    with cgutils.for_range(builder, steps) as loop:
        step = builder.add(builder.mul(panel, steps), loop.index)
        weights = [builder.load(at(weight, lanes, step, index(PANEL), h), align=4) for h in halves]
        for operand_row, sums in zip(rows, totals, strict=True):
            scalar = builder.load(at(operands, lanes.element, operand_row, steps, loop.index))
            first = builder.insert_element(lanes(None), scalar, word(0))
            broadcast = builder.shuffle_vector(first, first, ir.VectorType(word, _LANES)(None))
            for total, right in zip(sums, weights, strict=True):
                builder.store(_multiply_add(builder, builder.load(total), broadcast, right), total)
    for half, by_row in zip(halves, zip(*totals, strict=True), strict=True):
        factor, offset = (
            builder.load(at(array, floats, panel, index(PANEL), half), align=4)
            for array in (scale, bias)
        )
        for operand_row, total in zip(rows, by_row, strict=True):
            value = builder.sitofp(builder.load(total), floats) if integer else builder.load(total)
            target = at(out, floats, operand_row, width, builder.add(column, half))
            builder.store(_multiply_add(builder, offset, value, factor), target, align=4)
    return context.get_dummy_value()


def _type_tile(
    context: Any, operands: Any, weight: Any, scale: Any, bias: Any, out: Any,
    row: Any, panel: Any, column: Any,
) -> Any:  # fmt: skip
    indices = (numba.int64,) * 3
    return numba.void(operands, weight, scale, bias, out, *indices), _generate_tile


tile: Any = intrinsic(_type_tile)
"""Multiply ROWS operands from `row` on by one panel, as `packed_matmul.multiply` describes."""
