"""Matrices in Kaldi's archives and script files.

kaldi-native-io decodes the values. It ends a cut-off archive in silence, and trusts any size in a
header, so the entries are found and measured here first.
"""

import re
import struct
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from wfstlm.io.kaldi_objects import (
    BINARY,
    KaldiReader,
    archive_key,
    open_place,
    read_exactly,
    read_until,
)
from wfstlm.io.lines import lines_of
from wfstlm.io.streams import Source
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm_kernels.core.jit import Array

Entry = tuple[str, Callable[[], list[Array]]]

SPECIFIER = re.compile(r"(ark|scp)(,\w+)*:")
ARCHIVE = re.compile(rb"\S+ (\0B[FDC]M|\s*\[)")
_RANGES = re.compile(r"(?:(\d{1,9}):(\d{1,9})|:)(?:,(?:(\d{1,9}):(\d{1,9})|:))?\]")
_SPARE_ROWS = (
    3  # As in Kaldi, a range of rows may end so far past the last, since times are rounded.
)
_ITEM_BYTES = {b"FM ": 4, b"DM ": 8, b"CM ": 1, b"CM2 ": 2, b"CM3 ": 1}


def _matrix_bytes(source: Source) -> bytes:
    """Read the bytes of the next matrix, text or binary, without decoding them."""
    if (start := read_exactly(source, 2)) != BINARY:
        require(start.strip() in (b"", b"["), "expected a Kaldi matrix")
        return start + read_until(source, b"]")
    kind = read_exactly(source, 3)
    kind += b"" if kind.endswith(b" ") else read_exactly(source, 1)
    require(kind in _ITEM_BYTES, "expected a Kaldi matrix")
    layout = struct.Struct("<8xii" if kind.startswith(b"C") else "<xixi")
    rows, columns = layout.unpack(head := read_exactly(source, layout.size))
    require(min(rows, columns) >= 0 and rows * columns < 2**30, "the matrix has a bad size")
    size = rows * columns * _ITEM_BYTES[kind] + 8 * columns * (kind == b"CM ")
    return start + kind + head + read_exactly(source, size) if rows * columns else b"[ ]"


def _matrix(data: bytes) -> list[Array]:
    if not data.startswith(BINARY + b"C"):
        try:
            matrix = KaldiReader(data).reals(2)
        except ValueError:
            raise WfstlmError("the matrix has ragged rows, or a word among its numbers") from None
        return [matrix] if matrix.size else []
    from kaldi_native_io import FloatMatrix

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "matrix")).write_bytes(data)
        return [np.array(FloatMatrix.read(str(path)).numpy())]


def archive_entries(source: Source) -> Iterator[Entry]:
    """Yield each entry's id, and a function that decodes its matrix.

    An error ends the archive, since the entries after it cannot be found.
    """
    while (key := archive_key(source)) is not None:
        try:
            data = _matrix_bytes(source)
        except WfstlmError as error:
            raise error_at(source.path, f"{key}: {error}") from None
        yield key, partial(_matrix, data)


def script_entries(source: Source) -> Iterator[Entry]:
    """Yield each id in a script file, and a function that reads its matrix.

    A relative name is looked for in the current folder, and then beside the script.
    """
    for number, line in lines_of(source):
        key, *place = line.split(None, 1)
        if not place:
            raise error_at(source.path, "expected an id and the place of its matrix", number)
        yield key, partial(_matrix_at, place[0], Path(source.path).parent)


def _matrix_at(place: str, folder: Path) -> list[Array]:
    """Read the matrix at a place such as `feats.ark:17`.

    A range of rows may follow, as `[0:9]`, or one of rows and one of columns, as `[0:9,3:7]` or
    `[:,3:7]`. Both ends are included.
    """
    place, _, ranges = place.rpartition("[") if place.endswith("]") else (place, "", ":]")
    if not (match := _RANGES.fullmatch(ranges)):
        raise WfstlmError(f"expected a range such as [0:9] or [0:9,3:7], found [{ranges[:40]}")
    with open_place(place, folder) as source:
        found = _matrix(_matrix_bytes(source))
    return [
        each[
            _range(match[1], match[2], each.shape[0], _SPARE_ROWS, "rows"),
            _range(match[3], match[4], each.shape[1], 0, "columns"),
        ]
        for each in found
    ]


def _range(first: str | None, last: str | None, size: int, spare: int, unit: str) -> slice:
    if first is None or last is None:
        return slice(None)
    fits = int(first) <= int(last) < size + spare and int(first) < size
    require(fits, f"the range {first}:{last} does not fit the matrix's {size} {unit}")
    return slice(int(first), int(last) + 1)
