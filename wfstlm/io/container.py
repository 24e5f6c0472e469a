"""Our one binary format: named arrays that map from disk, and a JSON index.

The layout is in docs/formats.md. The index comes last, so a file is written in one pass, even to
a pipe, and a cut-off one is always noticed.
"""

import json
import math
import mmap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xxhash
from numpy.typing import DTypeLike, NDArray

from wfstlm.io.atomic import open_output
from wfstlm.io.scratch import spans
from wfstlm.io.streams import Source, StrPath, open_input
from wfstlm.runtime.errors import WfstlmError, error_at
from wfstlm.runtime.signature import MAGIC

_ALIGN = 64
_TRAILER = 16 + len(MAGIC)


@dataclass(frozen=True)
class Format:
    """A kind of file, and the newest version of it that this release reads and writes."""

    kind: str
    version: int


class Writer:
    """Appends arrays to a container. `meta` is stored in its index, and so is `version`."""

    def __init__(self, stream: BinaryIO, meta: Mapping[str, Any], version: int) -> None:
        self.meta, self.version = dict(meta), version
        self.index: dict[str, Any] = {}
        self._stream = stream
        self._offset = stream.write(MAGIC)

    def add(self, arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> None:
        """Append arrays with their checksums, each under its name with `prefix` before it."""
        for name, array in arrays.items():
            self._offset += self._stream.write(bytes(-self._offset % _ALIGN))
            data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
            digest = xxhash.xxh3_64()
            for span in spans(len(data), 1 << 23):
                digest.update(data[span].data)
                self._stream.write(data[span].data)
            self.index[prefix + name] = {
                "dtype": array.dtype.str,
                "shape": array.shape,
                "offset": self._offset,
                "xxh3": digest.hexdigest(),
            }
            self._offset += len(data)


@contextmanager
def writing(stream: BinaryIO, form: Format, meta: Mapping[str, Any]) -> Iterator[Writer]:
    """Write a container to an open stream."""
    writer = Writer(stream, meta, form.version)
    yield writer
    head = {"kind": form.kind, "version": writer.version}
    index = json.dumps({**head, "meta": writer.meta, "arrays": writer.index}).encode()
    stream.write(index + len(index).to_bytes(8, "little") + xxhash.xxh3_64_digest(index))
    stream.write(MAGIC)


@contextmanager
def create(path: StrPath, form: Format, meta: Mapping[str, Any]) -> Iterator[Writer]:
    """Write a container, which appears at `path` when the block ends without an error."""
    with open_output(path) as stream, writing(stream, form, meta) as writer:
        yield writer


def pack_strings(strings: tuple[str, ...] | list[str]) -> NDArray[np.uint8]:
    """Pack strings that have no newlines into one array, which `Container.strings` reads."""
    return np.frombuffer(bytearray("\n".join([*strings, ""]).encode()), np.uint8)


def unpack_strings(packed: NDArray[np.uint8]) -> list[str]:
    """The inverse of `pack_strings`."""
    return packed.tobytes().decode().split("\n")[:-1]


@dataclass(frozen=True)
class Container:
    """An open container, or the part of one whose array names begin with `prefix`."""

    path: StrPath
    kind: str
    version: int
    meta: dict[str, Any]
    index: dict[str, Any]
    data: mmap.mmap | bytearray
    mapped_path: Path | None
    prefix: str = ""

    def damaged(self, cause: str) -> WfstlmError:
        return error_at(self.path, f"the file is damaged ({cause})")

    def check(self, condition: object, cause: str) -> None:
        """Refuse the file as damaged unless `condition` holds."""
        if not condition:
            raise self.damaged(cause)

    def expect(self, form: Format) -> "Container":
        """Refuse another kind of file, or a version from a later release."""
        if self.kind != form.kind:
            raise error_at(self.path, f"holds {self.kind} data, not {form.kind} data")
        if self.version > form.version:
            raise error_at(
                self.path,
                f"has {self.kind} format version {self.version}, and this release reads up to "
                f"{form.version}; upgrade wfstlm",
            )
        return self

    def part(self, prefix: str, head: Any) -> "Container":
        """Return the object nested under `prefix`. `head` has its `kind`, `version` and `meta`."""
        kind, version, meta = _head_fields(self.path, head)
        return replace(self, kind=kind, version=version, meta=meta, prefix=self.prefix + prefix)

    def field(self, name: str, kind: type | tuple[type, ...]) -> Any:
        """Return an item of `meta`, after checking its type."""
        self.check(isinstance(self.meta.get(name), kind), f"bad field {name}")
        return self.meta[name]

    def has(self, name: str) -> bool:
        return self.prefix + name in self.index

    def array(self, name: str, dtype: DTypeLike, dimensions: int = 1) -> NDArray[Any]:
        """Return an array as a view of the file. It is read once, to verify its checksum."""
        try:
            entry = self.index[self.prefix + name]
            shape, offset = entry["shape"], entry["offset"]
            self.check(entry["dtype"] == np.dtype(dtype).str, f"bad type of {name}")
            self.check(
                len(shape) == dimensions and min(shape, default=0) >= 0, f"bad shape of {name}"
            )
            self.check(offset % _ALIGN == 0, f"bad place of {name}")
            array = np.frombuffer(self.data, dtype, math.prod(shape), offset)
            digest = xxhash.xxh3_64()
            for span in spans(len(array)):
                digest.update(array[span].data)
            self.check(digest.hexdigest() == entry["xxh3"], f"{name} has changed")
            return array.reshape(shape)
        except WfstlmError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self.damaged(f"no array {name}") from None

    def strings(self, name: str) -> tuple[str, ...]:
        try:
            return tuple(unpack_strings(self.array(name, np.uint8)))
        except UnicodeDecodeError:
            raise self.damaged(f"{name} is not text") from None


def _head_fields(path: StrPath, head: Any) -> tuple[str, int, dict[str, Any]]:
    match head:
        case {"kind": str(kind), "version": int(version), "meta": dict(meta)}:
            return kind, version, meta
    raise error_at(path, "the file is damaged (bad index)")


def is_container(source: Source) -> bool:
    return source.head().startswith(MAGIC)


def container_of(source: Source) -> Container:
    """Map a plain file, or read a compressed or piped one into memory."""
    if not is_container(source):
        raise error_at(source.path, "not a file written by wfstlm")
    data: mmap.mmap | bytearray
    if source.mappable:
        # Copy-on-write pages are shared like read-only ones, but numba sees ordinary arrays.
        data = mmap.mmap(source.stream.fileno(), 0, access=mmap.ACCESS_COPY)
    else:
        data = bytearray(source.read())
    mapped_path = Path(source.path).resolve() if source.mappable and source.path != "-" else None
    return container_in(data, source.path, mapped_path)


def container_in(
    data: mmap.mmap | bytearray, path: StrPath, mapped_path: Path | None = None
) -> Container:
    """Parse the index of the container whose bytes are `data`. Errors name `path`."""
    trailer = bytes(data[-_TRAILER:])
    if len(data) < len(MAGIC) + _TRAILER or not trailer.endswith(MAGIC):
        raise error_at(path, "the file is cut off")
    size = min(int.from_bytes(trailer[:8], "little"), len(data) - _TRAILER)
    index = bytes(data[-_TRAILER - size : -_TRAILER])
    try:
        head = json.loads(index) if xxhash.xxh3_64_digest(index) == trailer[8:16] else {}
        arrays = dict(head["arrays"])
    except (KeyError, TypeError, ValueError, RecursionError):
        raise error_at(path, "the file is damaged (bad index)") from None
    return Container(path, *_head_fields(path, head), arrays, data, mapped_path)


def open_container(path: StrPath, form: Format) -> Container:
    """Open a container, which must be of the kind `form` and no newer than its version."""
    with open_input(path) as source:
        return container_of(source).expect(form)
