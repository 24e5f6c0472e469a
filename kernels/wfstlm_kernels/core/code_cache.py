"""Compiled kernels on disk. Whatever goes wrong with these files costs time, and nothing else.

numba's own cache fails the run on a full disk or a damaged file, ignores a folder that it cannot
write to, and misses an edit to a callee in another module. Here each kernel and signature has a
file of its own, with no index for processes to race on. The file starts with a digest of the
sources and of its own content, so one that is stale, damaged or half written counts as absent.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize, sigutils

log = logging.getLogger("wfstlm.kernels")

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *(?:from|import) wfstlm_kernels([\w.]*)(?: import (\([^)]*|.*))?", re.M)
_DIGEST_BYTES = 32
_ROOM_BYTES = 16 << 20  # No one command compiles as much.
_said: set[str] = set()


def _short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def folders() -> list[Path]:
    """The folders that kernels are looked for in. The first that takes a new kernel gets it."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, _PACKAGE.name)]
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    own = os.environ.get("WFSTLM_CACHE") or f"{caches}/wfstlm"
    if own.startswith("~"):  # The user has no home.
        return [_PACKAGE / "__pycache__"]
    return [_PACKAGE / "__pycache__", Path(own, "kernels", _short_digest(ascii(_PACKAGE)))]


def writable_folder() -> Path | None:
    """The first folder that has room for the kernels of a command, if there is one."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as file:
                file.write(bytes(_ROOM_BYTES))
            return folder
    return None


def announce_compiling() -> None:
    """Say once why this run is slow. Only promise that it is the last if there is room."""
    if "compiling" not in _said:
        _said.add("compiling")
        promise = "; later runs skip this" if writable_folder() else ""
        log.warning("compiling kernels%s", promise)


def storing_failed() -> bool:
    """Whether this process has compiled a kernel that no folder would take."""
    return "not stored" in _said


@cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """The digest of a module, and the modules of this package that it imports."""
    text = path.read_bytes()
    imported = []
    for module, names in _IMPORT.findall(text):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        imported += [
            Path(f"{stem}.py"),
            *(stem / f"{n}.py" for n in re.findall(r"\w+", names.decode())),
        ]
    return hashlib.sha256(text).digest(), [each for each in imported if each.is_file()]


@cache
def _sources_digest(path: Path) -> bytes:
    """The digest of a module and of all that it imports from this package, however indirectly."""
    reached = [path]
    for each in reached:
        reached += [other for other in dict.fromkeys(_source(each)[1]) if other not in reached]
    return hashlib.sha256(b"".join(_source(each)[0] for each in reached)).digest()


class _Serializer(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """numba's way from compiled code to plain data and back, without its choice of a folder."""

    def __init__(self) -> None:
        pass


class CodeCache(caching.NullCache):  # type: ignore[misc]
    """The files of one kernel, behind the interface that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        path = Path(function.__code__.co_filename)
        self.name, self.sources = f"{path.stem}.{function.__name__}", _sources_digest(path)

    def _prefix(self, codegen: Any) -> str:
        """The start of the files' names, for this Python, numba and processor."""
        versions = (sys.implementation.cache_tag, numba.__version__)
        options = (bool(numba.config.BOUNDSCHECK), int(numba.config.OPT))
        return f"{self.name}-{_short_digest(repr((versions, options, codegen.magic_tuple())))}"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments = [str(each) for each in sigutils.normalize_signature(signature)[0]]
        return f"{self._prefix(codegen)}-{_short_digest(repr(arguments))}.nbc"

    def _digest(self, name: str, content: bytes) -> bytes:
        return hashlib.sha256(self.sources + name.encode() + content).digest()

    def _content(self, path: Path) -> bytes | None:
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == self._digest(path.name, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
        return None

    def has_any(self, codegen: Any) -> bool:
        """Whether the kernel is stored for some signature."""
        for folder in folders():
            with suppress(OSError):
                if any(map(self._content, folder.glob(f"{self._prefix(codegen)}-*.nbc"))):
                    return True
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel for these argument types, or None."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            if content := self._content(folder / name):
                with suppress(Exception):  # Unpickling, numba and LLVM each raise their own.
                    return _Serializer().rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a compiled kernel, or say once that this cannot be done."""
        try:
            if compiled.library.has_dynamic_globals:
                raise ValueError(f"{self.name} refers to memory of this process")
            content = serialize.dumps(_Serializer().reduce(compiled))
            name = self._file_name(signature, compiled.codegen)
            _write(name, self._digest(name, content) + content)
        except Exception as error:
            if not storing_failed():
                _said.add("not stored")
                log.warning(
                    "kernels cannot be stored in %s (%s), so later runs compile them again; "
                    "NUMBA_CACHE_DIR names another folder",
                    " or ".join(map(str, folders())),
                    getattr(error, "strerror", None) or error,
                )


def is_stored(kernel: Any) -> bool:
    """Whether the cache has a kernel for this machine, with any signature."""
    if not hasattr(kernel, "py_func"):  # NUMBA_DISABLE_JIT leaves nothing to compile.
        return True
    return CodeCache(kernel.py_func).has_any(kernel.targetctx.codegen())


def _write(name: str, content: bytes) -> None:
    """Write to the first folder that takes the file, or raise the error of the last."""
    errors = []
    for folder in folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            return
        except OSError as error:
            errors.append(error)
            with suppress(OSError):  # A part of a file would only take up room.
                (folder / name).unlink()
    raise errors[-1]
