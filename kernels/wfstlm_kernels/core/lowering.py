"""Leaving out the work of numba's compiler that a kernel has no use for.

numba optimises every function that a kernel calls and gives it machine code, and then does both
again in each caller. Here a function that Python cannot call stays LLVM code until a kernel that
Python can call links it in. This rests on numba's internals, so it holds only while one of our
kernels compiles, and only if those internals are as expected. Otherwise compiling is just slower.
"""

from collections.abc import Callable
from typing import Any

from numba.core import codegen, event, types

from wfstlm_kernels.core.code_cache import announce_compiling

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_STEPS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")
_AS_EXPECTED = all(hasattr(_Library, step) for step in (*_STEPS, "_finalize_dynamic_globals"))
_PYTHON_WRAPPER, _C_WRAPPER, _ENVIRONMENT = "_ZN7cpython", "cfunc.", "_ZN08NumbaEnv"


class _WithoutEnvironments:
    """A code generator for a library without machine code, which has no variable to set."""

    def __init__(self, generator: Any) -> None:
        self.generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self.generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LazyLibrary(_Library):  # type: ignore[misc]
    """The code of one function. It is finished only if it has a wrapper to be called through."""

    has_function = has_wrapper = False

    @property
    def is_only_linked(self) -> bool:
        return self.has_function and not self.has_wrapper

    @property
    def codegen(self) -> Any:
        generator = super().codegen
        return _WithoutEnvironments(generator) if self.is_only_linked else generator

    def add_ir_module(self, module: Any) -> None:
        for name, value in module.globals.items():
            self.has_function |= name.startswith(_ENVIRONMENT)
            self.has_wrapper |= name.startswith((_PYTHON_WRAPPER, _C_WRAPPER))
            if name.startswith(_PYTHON_WRAPPER):
                # The wrapper only unpacks arguments. If optimised, it gets a copy of the kernel.
                value.attributes.add("noinline")
                value.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        super()._optimize_functions(_Bodies(module))

    def _optimize_final_module(self) -> None:
        if not self.is_only_linked:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.is_only_linked:
            self._finalize_dynamic_globals()
            self._finalized = True
        else:
            super()._finalize_final_module()


class _Bodies:
    """A module without its declarations, for each of which numba would set up an optimiser."""

    def __init__(self, module: Any) -> None:
        vars(self)["module"] = module

    def __getattr__(self, name: str) -> Any:
        return getattr(self.module, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.module, name, value)

    @property
    def functions(self) -> list[Any]:
        return [
            function
            for function in self.module.functions
            if not (function.is_declaration or function.name.startswith(_PYTHON_WRAPPER))
        ]


class _Compiling(event.Listener):  # type: ignore[misc]
    """Follows the compiling of our kernels, which numba does in one thread at a time.

    Loading a kernel from the cache is no such event.
    """

    outermost: Any = None

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if self.outermost is None and dispatcher.py_func.__module__.startswith("wfstlm_kernels."):
            announce_compiling()
            self.outermost, generator = started.data, dispatcher.targetctx.codegen()
            if _AS_EXPECTED and getattr(generator, "_library_class", None) is _Library:
                generator._library_class = _LazyLibrary

    def on_end(self, ended: Any) -> None:
        if ended.data is self.outermost:
            self.outermost, generator = None, ended.data["dispatcher"].targetctx.codegen()
            if getattr(generator, "_library_class", None) is _LazyLibrary:
                generator._library_class = _Library


event.register("numba:compile", _Compiling())


def share_signatures(dispatcher: Any, widen: bool) -> None:
    """Compile a callee once for all constant arguments, and if `widen` for all signed integers."""
    resolve: Callable[..., Any] | None = getattr(dispatcher, "get_call_template", None)
    if resolve is None:
        return

    def plain(kind: Any) -> Any:
        if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral):
            kind = types.unliteral(kind)
        return types.int64 if widen and kind in types.signed_domain else kind

    def get_call_template(arguments: Any, keywords: Any) -> Any:
        keywords = {name: plain(kind) for name, kind in dict(keywords).items()}
        return resolve(tuple(map(plain, arguments)), keywords)

    dispatcher.get_call_template = get_call_template


def redirect_calls(dispatcher: Any, callee: Any) -> None:
    """Let kernels that call `dispatcher` get `callee`, the same function without a wrapper."""
    if hasattr(callee, "get_call_template") and hasattr(callee, "get_overload"):
        dispatcher.get_call_template = callee.get_call_template
        dispatcher.get_overload = callee.get_overload
