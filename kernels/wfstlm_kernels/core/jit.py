"""The decorators that every kernel uses, and the array types of their signatures."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from wfstlm_kernels.core.code_cache import CodeCache
from wfstlm_kernels.core.lowering import redirect_calls, share_signatures

ByteArray = NDArray[np.uint8]
BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.int32]
LongArray = NDArray[np.int64]
HashArray = NDArray[np.uint64]
FloatArray = NDArray[np.float32]
DoubleArray = NDArray[np.float64]
Array = NDArray[Any]

int64 = cast(Callable[[Any], int], np.int64)
"""Widens any integer, so that one compiled callee serves all. To mypy the result is an int."""

Function = TypeVar("Function", bound=Callable[..., Any])


_ALWAYS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _callee(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_ALWAYS | options, no_cpython_wrapper=True)(function)
    share_signatures(dispatcher, widen=options.get("forceinline", False))
    return cast(Function, dispatcher)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_ALWAYS | options)(function)
    share_signatures(dispatcher, widen=False)
    if function.__name__.startswith("_"):  # Python seldom calls it, so it needs no code of its own.
        redirect_calls(dispatcher, _callee(function, **options))
    with suppress(OSError, RuntimeError):  # Without sources or a folder, every process compiles.
        if hasattr(dispatcher, "_cache"):
            dispatcher._cache = CodeCache(function)
        elif hasattr(dispatcher, "enable_caching"):
            dispatcher.enable_caching()
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk, and release the GIL."""
    return _compile(function, _nrt=True)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, so arrays pass through it without reference counts."""
    return _compile(function, _nrt=False)


def brief(function: Function) -> Function:
    """A kernel of microseconds, which keeps the GIL: getting it back can cost a thread far more."""
    return _compile(function, _nrt=True, nogil=False)


def inline(function: Function) -> Function:
    """A `leaf` that is copied into its callers. Only kernels can call it.

    A real call copies every array of a tuple argument, so hot code that takes tuples is inlined.
    """
    return _callee(function, _nrt=False, forceinline=True)


def simd(function: Function) -> Function:
    """A `leaf` whose sums may be reordered into vector lanes. Infinities still work."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "arcp", "nsz"})


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(signature.args[0])(target, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [pointer, word(0), word(3), word(1)])  # read, keep, data cache
        return target.get_dummy_value()

    return numba.void(array, numba.int64), generate


prefetch: Callable[[Array, int], None] = intrinsic(_prefetch)
"""Start loading `array[index]` into the cache. Any index is safe."""


@inline
def mix_hash(seed: np.uint64, value: int) -> np.uint64:
    """Extend a 64-bit hash by one integer."""
    mixed = (np.uint64(seed) + np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> np.uint64(29))


@inline
def first_at_least(values: Array, value: Any) -> int:
    """As `np.searchsorted`, which is slow to compile. `values` ascend and hold no NaN. O(log n)."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < value else (low, middle)
    return low
