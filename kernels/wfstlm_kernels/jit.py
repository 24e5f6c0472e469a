"""The decorators that every kernel uses, and the array types of their signatures."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic
from numpy.typing import NDArray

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


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Says once why a first run is slow. Loading a kernel from the cache is no such event."""

    said = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.said:
            self.said = True
            logging.getLogger("wfstlm.kernels").warning("compiling kernels; later runs skip this")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


def _compile(function: Function, **options: Any) -> Function:
    options = _ALWAYS | options
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable: compile in every process instead.
        return cast(Function, numba.njit(**options)(function))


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
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**_ALWAYS, **options)(function))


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
