"""The values inside Kaldi's files, which are binary or text."""

import io
import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from wfstlm.io.streams import BUFFER, Source, StrPath, open_input
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm_kernels.core.jit import Array

BINARY = b"\0B"
_PLACE = re.compile(r"(.*?)(?::(\d{1,18}))?", re.DOTALL)
_TOKEN = re.compile(rb"\s*(\S+)\s?")


class KaldiReader:
    """Reads Kaldi's tokens, numbers, vectors and matrices in turn. `at` is the byte offset."""

    def __init__(self, data: bytes) -> None:
        self.binary = data.startswith(BINARY)
        self._data, self.at = data, len(BINARY) * self.binary

    def peek(self) -> str:
        match = _TOKEN.match(self._data, self.at, self.at + 1000)
        return match[1].decode(errors="replace") if match else ""

    def token(self) -> str:
        match = _TOKEN.match(self._data, self.at)
        if match is None:
            raise WfstlmError("the file is cut off")
        self.at = match.end()
        return match[1].decode(errors="replace")

    def expect(self, *tokens: str) -> str:
        found = self.token()
        require(found in tokens, f"expected {' or '.join(tokens)}, found {found[:30]!r}")
        return found

    def _take(self, size: int) -> bytes:
        require(0 <= size <= len(self._data) - self.at, "the file is cut off")
        self.at += size
        return self._data[self.at - size : self.at]

    def integer(self) -> int:
        if not self.binary:
            return int(self.token())
        size, value = struct.unpack("<bi", self._take(5))
        require(abs(size) == 4, "expected a whole number")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(self.token())
        size = self._take(1)[0]
        require(size in (4, 8), "expected a number")
        return struct.unpack("<f" if size == 4 else "<d", self._take(size))[0]

    def _bracketed(self) -> list[bytes]:
        """Read the lines between square brackets."""
        self.expect("[")
        text = self._take(self._data.find(b"]", self.at) - self.at)
        self._take(1)
        return [line for line in text.splitlines() if line.strip()]

    def integers(self) -> Array:
        if self.binary:
            return np.frombuffer(self._take(4 * self.integer()), "<i4")
        return np.array(b" ".join(self._bracketed()).split(), np.int32)

    def reals(self, dimensions: int) -> Array:
        """Read a vector if `dimensions` is 1, or a matrix if it is 2."""
        if not self.binary:
            rows = np.array([line.split() for line in self._bracketed()], float, ndmin=2)
            return rows if dimensions == 2 else rows.ravel()
        kind = self.expect(*(size + "VM"[dimensions - 1] for size in "FD"))
        shape, dtype = [self.integer() for _ in range(dimensions)], np.dtype(kind[0].lower())
        return np.frombuffer(self._take(int(np.prod(shape)) * dtype.itemsize), dtype).reshape(shape)


@contextmanager
def kaldi_file(path: StrPath) -> Iterator[KaldiReader]:
    """Yield a reader of the file. An error inside the block is reported with file and offset."""
    with open_input(path) as source:
        reader = KaldiReader(source.read())
    try:
        yield reader
    except (ValueError, IndexError, KeyError, OverflowError) as error:
        cause = error if isinstance(error, WfstlmError) else "a value is out of place"
        raise error_at(path, f"{cause}, at byte {reader.at:,}") from None


@contextmanager
def open_place(place: str, folder: Path) -> Iterator[Source]:
    """Open a script's entry, such as `feats.ark:17`, at its byte offset.

    A relative name is looked for in the current folder, and then in `folder`.
    """
    require(not place.endswith("|"), "commands are not run; write their output to an archive")
    match = _PLACE.fullmatch(place)
    assert match is not None
    name, offset = match[1], int(match[2] or 0)
    beside = not Path(name).exists() and (folder / name).exists()
    with open_input(folder / name if beside else name) as source:
        if offset:
            require(source.mappable, f"{name}: a script needs an archive that is not compressed")
            require(offset < os.fstat(source.stream.fileno()).st_size, f"{name}: is cut off")
            source.stream.seek(offset)
        yield source


def preview(source: Source) -> Source:
    """Return a copy of the first bytes as a source, so that they stay unread in `source`."""
    return Source(source.path, io.BufferedReader(io.BytesIO(source.head()), BUFFER), False)


def read_exactly(source: Source, size: int) -> bytes:
    """Read `size` bytes. They are read in pieces, so that a damaged size allocates no memory."""
    parts = []
    while size and (part := source.read(min(size, 256 * BUFFER))):
        parts.append(part)
        size -= len(part)
    require(not size, "the archive is cut off")
    return b"".join(parts)


def read_until(source: Source, last: bytes, most: int = 1 << 31) -> bytes:
    """Read up to and including the next byte `last`, and give up after about `most` bytes."""
    parts: list[bytes] = []
    while not (parts and parts[-1].endswith(last)):
        require((head := source.head()) and most > 0, "the archive is cut off")
        parts.append(source.read(head.find(last) + 1 or len(head)))
        most -= len(parts[-1])
    return b"".join(parts)


def archive_key(source: Source) -> str | None:
    """Read the id of an archive's next entry, or return None at its end."""
    while (head := source.head())[:1].isspace():
        source.read(len(head) - len(head.lstrip()))
    if not head:
        return None
    try:
        return read_until(source, b" ", BUFFER).decode(errors="replace").strip()
    except WfstlmError:
        raise error_at(source.path, "the archive is cut off in an id") from None
