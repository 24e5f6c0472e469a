"""Temporary files and folders beside an output, and removing those of killed processes.

A process holds a lock on each of its temporaries, and the system frees that however the process
ends. So a temporary that can be locked is stale. Where there are no locks, none is taken for stale.
"""

import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from wfstlm.io.guard import is_input

_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{8}\.tmp", re.DOTALL)
_NAME_LENGTH = 40


def lock(descriptor: int) -> bool | None:
    """Lock an open file until it is closed. False if it is taken, None if there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


@contextmanager
def _locked(path: Path) -> Iterator[bool | None]:
    with ExitStack() as stack:
        try:
            # NFS locks only files that are open for writing.
            descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        except OSError:
            held = None
        else:
            stack.callback(os.close, descriptor)
            held = lock(descriptor)
        yield held


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def remove_if_stale(path: Path) -> None:
    """Remove a file or folder of ours unless a live process holds it."""
    if not path.is_symlink() and not is_input(path):
        with _locked(path) as held:
            if held:
                _remove(path)


def remove_stale(folder: Path, name: str | None = None) -> None:
    """Remove the stale temporaries of the output `name` in `folder`, or of any output there."""
    if _TEMPORARY.fullmatch(folder.name):  # A folder that is being filled has none.
        return
    with suppress(OSError):
        for path in folder.glob(".*.tmp"):
            match = _TEMPORARY.fullmatch(path.name)
            if match and (name is None or match[1] == name[:_NAME_LENGTH]):
                remove_if_stale(path)


@contextmanager
def temporary_beside(target: Path, is_folder: bool = False) -> Iterator[Path]:
    """A new file or folder, which is removed at the end unless it has been renamed."""
    target.parent.mkdir(parents=True, exist_ok=True)
    while True:
        path = target.with_name(f".{target.name[:_NAME_LENGTH]}.{secrets.token_hex(4)}.tmp")
        try:
            if is_folder:
                path.mkdir()
            else:
                path.touch()
            with _locked(path) as held:
                if held is not False and path.exists():  # Else another run took it for stale.
                    yield path
                    return
        finally:
            _remove(path)
