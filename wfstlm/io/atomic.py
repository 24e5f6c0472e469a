"""Writing outputs so that a failure leaves what was there before."""

import bz2
import gzip
import io
import lzma
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from wfstlm.io.guard import check_spared, current_guard, identity, is_input, note_replaced
from wfstlm.io.streams import StrPath
from wfstlm.io.temporaries import remove_stale, temporary_beside
from wfstlm.runtime.errors import error_at

IN_THE_WAY = "is not what wfstlm wrote there; move it, or choose a new folder"


def _compressor(suffix: str, target: BinaryIO) -> Any:
    if suffix == ".gz":
        return gzip.GzipFile("", "wb", 4, target, mtime=0)
    if suffix == ".bz2":
        return bz2.open(target, "wb")
    if suffix == ".xz":
        return lzma.open(target, "wb", preset=2)
    if suffix == ".zst":
        import zstandard

        packer: Any = zstandard.ZstdCompressor().stream_writer(target, closefd=False)
        return io.BufferedWriter(packer)
    return target


@contextmanager
def _faults(path: StrPath) -> Iterator[None]:
    """Report a failure to write as an error that names `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise error_at(path, f"cannot be written: {error.strerror or error}") from None


def check_output(path: StrPath) -> None:
    """Refuse now, before any long work, a name that `open_output` would refuse.

    The temporary files that killed runs left for this name are removed.
    """
    target = Path(path)
    if path == "-" or (target.exists() and not target.is_file() and not target.is_dir()):
        return
    if target.is_dir():
        raise error_at(path, "is a folder, not a file")
    check_spared(path)
    with _faults(path), temporary_beside(real := target.resolve()):
        remove_stale(real.parent, real.name)


def _replace(temporary: Path, target: Path) -> None:
    old = identity(target)
    temporary.replace(target)
    note_replaced(old)


@contextmanager
def open_output(path: StrPath) -> Iterator[BinaryIO]:
    """Write to a temporary name and rename on success; compress as the name asks.

    Standard output (`-`), pipes and devices are written directly.
    """
    check_output(path)
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    target = Path(path)
    direct = target.exists() and not target.is_file()
    place = nullcontext(target) if direct else temporary_beside(target.resolve())
    with _faults(path), place as temporary:
        with temporary.open("wb") as raw, _compressor(target.suffix.lower(), raw) as stream:
            yield stream
        if not direct:
            check_spared(path)
            _replace(temporary, target.resolve())


def write_lines(path: StrPath, lines: Iterable[str]) -> None:
    """Write UTF-8 text, with a newline after each item."""
    with open_output(path) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)


def check_folder(path: StrPath, marker: str) -> None:
    """Refuse a name that is taken by anything but an empty folder or one with the file `marker`."""
    target = Path(path)
    if path == "-" or (target.exists() and not target.is_dir()):
        raise error_at(path, "is not a folder")
    remove_stale(target.resolve().parent, target.resolve().name)
    remove_stale(target)
    if target.exists() and any(target.iterdir()) and not (target / marker).exists():
        raise error_at(path, f"is not empty and has no {marker}; choose a new folder")


@contextmanager
def output_folder(path: StrPath, marker: str, owned: Iterable[str]) -> Iterator[Path]:
    """Fill a temporary folder, then move it to `path`.

    In an existing folder, the files named in `owned` are replaced or removed, and others are kept.
    If a file that is not owned is in the way, or an input would be lost, nothing changes.
    """
    check_folder(path, marker)
    target = Path(path).resolve()
    with _faults(path), temporary_beside(target, is_folder=True) as temporary:
        yield temporary
        if not target.exists():
            temporary.rename(target)
            return
        new, old = {file.name for file in temporary.iterdir()}, set(owned)
        for name in sorted(new | old):
            file = Path(path, name)
            if name not in old and file.exists():
                raise error_at(file, IN_THE_WAY)
            if name not in new and is_input(file):
                raise error_at(file, "is also an input, and would be removed; choose a new folder")
            check_spared(file, is_result=True)
        for name in sorted(new | old, key=marker.__eq__):
            if name in new:
                _replace(temporary / name, target / name)
            else:
                (target / name).unlink(missing_ok=True)


def remove_matching(folder: Path, patterns: Iterable[str]) -> None:
    """Remove the files that match `patterns`, and then the folder if that leaves it empty.

    A file that an argument of the command names stays.
    """
    remove_stale(folder)
    for file in [file for pattern in patterns for file in folder.glob(pattern)]:
        if identity(file) not in current_guard().named:
            file.unlink()
    with suppress(OSError):
        folder.rmdir()
