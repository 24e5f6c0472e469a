"""Opening users' files for reading: standard input and compression."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from wfstlm.io.guard import note_read
from wfstlm.runtime.errors import error_at

StrPath = str | os.PathLike[str]

COMPRESSED = (".gz", ".bz2", ".xz", ".zst")
BUFFER = 1 << 16


def format_suffix(path: StrPath) -> str:
    """The suffix that names a file's format.

    >>> format_suffix("LM.arpa.gz")
    '.arpa'
    """
    name = Path(os.fspath(path).lower())
    return (name.with_suffix("") if name.suffix in COMPRESSED else name).suffix


class _Zstandard(io.RawIOBase):
    """Decompresses any number of frames. Unlike the library's reader it notices a cut-off one."""

    def __init__(self, source: io.BufferedReader) -> None:
        import zstandard

        self._library = zstandard
        self._source = source
        self._frame: Any = None
        self._ready = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (size := self._ready.readinto(buffer)):
            finished = self._frame is None or self._frame.eof
            data = self._frame.unused_data if self._frame and finished else b""
            if not (data := data or self._source.read(BUFFER)):
                if finished:
                    return 0
                raise EOFError
            if finished:
                self._frame = self._library.ZstdDecompressor().decompressobj()
            try:
                self._ready = io.BytesIO(self._frame.decompress(data))
            except self._library.ZstdError as error:
                raise zlib.error(error) from None
        return size


def _decompressor(source: io.BufferedReader) -> Any:
    head = source.peek(10)
    if head.startswith(b"\x1f\x8b"):
        return gzip.open(source)
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.open(source)
    if head.startswith(b"\xfd7zXZ\0"):
        return lzma.open(source)
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        return _Zstandard(source)
    return None


class _UpToCut(io.RawIOBase):
    """A decompressed stream that ends, and sets `cut`, where its data is cut off.

    It does not raise, because a buffered reader would then drop the bytes that it already has.
    """

    def __init__(self, decompressor: Any) -> None:
        self._read = getattr(decompressor, "readinto1", decompressor.readinto)
        self.cut = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view, filled = memoryview(buffer), 0
        try:
            while filled < len(view) and not self.cut and (size := self._read(view[filled:])):
                filled += size
        except EOFError:
            self.cut = True
        return filled


class Source:
    """An open input. Faults in reading it become errors that name it.

    If compressed data is cut off, everything before the cut is read before the error is raised.
    `mappable` says that the file is seekable and not compressed.
    """

    def __init__(self, path: StrPath, stream: io.BufferedReader, mappable: bool) -> None:
        self.path = path
        self.stream = stream
        self.mappable = mappable

    def head(self) -> bytes:
        """Return the next bytes without consuming them."""
        with self._faults():
            if not (data := self.stream.peek(BUFFER)) and self._is_cut():
                raise EOFError
            return data

    def ended(self) -> bool:
        """Whether all has been read, and the file was whole."""
        with self._faults():
            return not self.stream.peek(1) and not self._is_cut()

    def read(self, size: int = -1) -> bytes:
        with self._faults():
            data = self.stream.read(size)
            if (size < 0 or (size and not data)) and self._is_cut():
                raise EOFError
            return data

    def _is_cut(self) -> bool:
        return isinstance(self.stream.raw, _UpToCut) and self.stream.raw.cut

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except EOFError:
            raise error_at(self.path, "the compressed data is cut off") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise error_at(self.path, f"cannot be read: {error}") from None


@contextmanager
def open_input(path: StrPath) -> Iterator[Source]:
    """Open a file, or standard input for `-`, and decompress it if its first bytes say so."""
    with ExitStack() as stack:
        if path == "-" and sys.stdin is None:
            raise error_at(path, "is closed")
        try:
            raw = io.FileIO(sys.stdin.fileno(), closefd=False) if path == "-" else io.FileIO(path)
        except FileNotFoundError:
            raise error_at(path, "no such file") from None
        except IsADirectoryError:
            raise error_at(path, "is a folder, not a file") from None
        except OSError as error:
            raise error_at(path, f"cannot be read: {error.strerror}") from None
        stream: io.BufferedReader = stack.enter_context(io.BufferedReader(raw, BUFFER))
        note_read(path, raw.fileno())
        if (decompressor := _decompressor(stream)) is None:
            yield Source(path, stream, mappable=stream.seekable())
        else:
            whole = _UpToCut(stack.enter_context(decompressor))
            yield Source(path, stack.enter_context(io.BufferedReader(whole, BUFFER)), False)
