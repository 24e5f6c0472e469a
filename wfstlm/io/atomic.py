"""Writing outputs so that a failure leaves what was there before."""

import bz2
import gzip
import io
import lzma
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from wfstlm.io.errors import error_at
from wfstlm.io.streams import StrPath


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.tmp")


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
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise error_at(path, f"cannot be written: {error.strerror or error}") from None


def check_output(path: StrPath) -> None:
    """Refuse now, before any long work, a name that `open_output` would refuse."""
    target = Path(path)
    if path == "-" or (target.exists() and not target.is_file() and not target.is_dir()):
        return
    if target.is_dir():
        raise error_at(path, "is a folder, not a file")
    with _faults(path):
        probe = _beside(target.resolve())
        probe.parent.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()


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
    temporary = target if direct else _beside(target.resolve())
    try:
        with _faults(path):
            with temporary.open("wb") as raw, _compressor(target.suffix.lower(), raw) as stream:
                yield stream
            if not direct:
                temporary.replace(target.resolve())
    finally:
        if not direct:
            temporary.unlink(missing_ok=True)


def write_lines(path: StrPath, lines: Iterable[str]) -> None:
    """Write UTF-8 text, with a newline after each item."""
    with open_output(path) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)


def check_folder(path: StrPath, marker: str) -> None:
    """Refuse a name that is taken by anything but an empty folder or one with the file `marker`."""
    target = Path(path)
    if path == "-" or (target.exists() and not target.is_dir()):
        raise error_at(path, "is not a folder")
    if target.exists() and any(target.iterdir()) and not (target / marker).exists():
        raise error_at(path, f"is not empty and has no {marker}; choose a new folder")


@contextmanager
def output_folder(path: StrPath, marker: str, owned: Iterable[str]) -> Iterator[Path]:
    """Fill a temporary folder, then move it to `path`.

    In an existing folder, the files named in `owned` are replaced or removed, and others are kept.
    """
    check_folder(path, marker)
    target = Path(path).resolve()
    temporary = _beside(target)
    try:
        with _faults(path):
            temporary.mkdir(parents=True)
            yield temporary
            if not target.exists():
                temporary.rename(target)
                return
            for name in sorted(owned, key=marker.__eq__):
                if (temporary / name).exists():
                    (temporary / name).replace(target / name)
                else:
                    (target / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
