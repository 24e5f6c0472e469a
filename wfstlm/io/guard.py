"""What the running command reads and writes, so that no result replaces an input.

A file is known by its device and inode, which all its spellings and links share. `open_input`
reports each file that is read, and `wfstlm.io.atomic` asks here before each rename. Outside
`guarding`, as in a program that calls the library, nothing is recorded or refused.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

StrPath = str | os.PathLike[str]
Identity = tuple[int, int]
Stamp = tuple[str, int, int, int]
"""A file's absolute name, size, and times of modification and of change."""


class OverwriteError(Exception):
    """An output is also an input.

    This is not a `WfstlmError`, because that would be caught as the fault of one utterance.
    """

    def __init__(self, output: StrPath, source: str) -> None:
        alias = "" if os.fspath(output) == source else f" ({source})"
        super().__init__(f"{os.fspath(output)}: is also an input{alias}; choose another name")


@dataclass
class Guard:
    """The files of one command."""

    named: dict[Identity, str] = field(default_factory=dict)  # the inputs that its arguments name
    read: dict[Identity, str] = field(default_factory=dict)
    results: dict[str, str] = field(default_factory=dict)  # each output's given name, by real name
    to_replace: dict[Identity, str] = field(default_factory=dict)  # files that results will replace
    in_place: set[str] = field(default_factory=set)  # real names of inputs that may be replaced
    stamps: list[Stamp] = field(default_factory=list)  # in the order of first reading
    repeatable: bool = True  # False once a pipe or standard input has been read.

    def may_replace(self, path: StrPath) -> bool:
        real = os.path.realpath(path)
        return real in self.in_place or str(Path(real).parent) in self.in_place


_guard: Guard | None = None


@contextmanager
def guarding() -> Iterator[Guard]:
    """Guard the inputs of all threads until the block ends."""
    global _guard
    outer, _guard = _guard, Guard()
    try:
        yield _guard
    finally:
        _guard = outer


def current_guard() -> Guard:
    """Return the running command's guard, or outside a command an empty one that has no effect."""
    return _guard or Guard()


def _status(file: StrPath | int) -> os.stat_result | None:
    try:
        status = os.fstat(file) if isinstance(file, int) else Path(file).stat()
    except (OSError, ValueError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def identity(file: StrPath | int) -> Identity | None:
    """Return the device and inode of a regular file, given by name or descriptor, or else None."""
    status = _status(file)
    return status and (status.st_dev, status.st_ino)


def stamp(path: StrPath) -> Stamp | None:
    """Return a value that differs after any change to a regular file, or None for other paths."""
    found = _status(path)
    name = str(Path(path).absolute())
    return found and (name, found.st_size, found.st_mtime_ns, found.st_ctime_ns)


def note_read(path: StrPath, descriptor: int | None = None) -> None:
    """Record an input, perhaps open as `descriptor`. Refuse it if a result is to replace it."""
    if (guard := _guard) is None:
        return
    file = identity(path if descriptor is None else descriptor)
    if descriptor is not None and (file is None or path == "-"):
        guard.repeatable = False
    if file is None or file in guard.read:
        return
    guard.read[file] = "standard input" if path == "-" else os.fspath(path)
    if current := stamp(path):
        guard.stamps.append(current)
    if file in guard.to_replace and not guard.may_replace(guard.to_replace[file]):
        raise OverwriteError(guard.to_replace[file], guard.read[file])


def is_input(path: StrPath) -> bool:
    """Whether the command names this file as an input, or has read it."""
    guard, file = current_guard(), identity(path)
    return file in guard.named or file in guard.read


def check_spared(path: StrPath, is_result: bool = False) -> None:
    """Refuse to replace an input.

    A command reads and then rewrites its own checkpoints and caches. So a file that it has read,
    but that no argument names, is guarded only against results.
    """
    if (guard := _guard) is None or (file := identity(path)) is None or guard.may_replace(path):
        return
    is_result = is_result or os.path.realpath(path) in guard.results
    if source := guard.named.get(file) or (is_result and guard.read.get(file)):
        raise OverwriteError(path, source)


def claim(path: StrPath) -> str | None:
    """Announce a result. Returns the name of an earlier one that is the same file, if any."""
    if (guard := _guard) is None:
        return None
    real, file = os.path.realpath(path), identity(path)
    if other := guard.results.get(real) or (file and guard.to_replace.get(file)):
        return other
    if file or not Path(path).exists():  # Any number of results may go to /dev/null.
        guard.results[real] = os.fspath(path)
    if file:
        guard.to_replace[file] = os.fspath(path)
    check_spared(path)
    return None


def note_replaced(file: Identity | None) -> None:
    """Forget a file that is gone, since the system gives its inode to a new one."""
    if _guard is not None and file is not None:
        for table in (_guard.named, _guard.read, _guard.to_replace):
            table.pop(file, None)
