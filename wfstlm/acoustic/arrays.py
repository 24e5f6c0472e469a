"""Reading scores from numpy's files, a long recording a piece at a time."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache, partial
from io import SEEK_CUR, BytesIO
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from wfstlm.io.streams import Source
from wfstlm.runtime.errors import WfstlmError
from wfstlm_kernels.core.jit import Array

NPY, NPZ = b"\x93NUMPY", b"PK"
MAX_BATCH = 1_000_000
_PIECE_BYTES = 1 << 21
_FAULTS = (ValueError, OSError, EOFError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except _FAULTS as error:
        raise WfstlmError(f"not a whole numpy file: {error}") from None


@lru_cache(maxsize=4096)
def _parsed(header: bytes, modern: bool) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Parse a header. numpy does that slowly, and utterances of one length share a header."""
    return (npy.read_array_header_2_0 if modern else npy.read_array_header_1_0)(BytesIO(header))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    modern = npy.read_magic(file) > (1, 0)
    length = file.read(4 if modern else 2)
    return _parsed(length + file.read(min(int.from_bytes(length, "little"), 1 << 16)), modern)


def _pieces(opener: Opener) -> Iterator[Array]:
    with _faults(), opener() as file:
        shape, by_column, dtype = _header(file)
        if len(shape) == 3 and shape[0] == 1:
            shape = shape[1:]
        size = math.prod(shape) * dtype.itemsize
        if size <= _PIECE_BYTES or by_column or len(shape) != 2 or shape[0] < shape[1]:
            data = np.frombuffer(bytearray(file.read()), dtype, math.prod(shape))
            yield data.reshape(shape, order="F" if by_column else "C")
            return
        rows = max(_PIECE_BYTES * shape[0] // size, 1)
        for start in range(0, shape[0], rows):
            count = min(rows, shape[0] - start) * shape[1]
            data = np.frombuffer(bytearray(file.read(count * dtype.itemsize)), dtype, count)
            yield data.reshape(-1, shape[1])


def _batch_size(opener: Opener) -> int:
    """How many utterances a batch x frames x tokens array has. Any other array counts as one."""
    with suppress(WfstlmError), _faults(), opener() as file:
        shape, by_column, _ = _header(file)
        if len(shape) == 3 and not by_column and 0 < shape[0] <= MAX_BATCH and min(shape) > 1:
            return shape[0]
    return 1


def _batch_item(opener: Opener, index: int) -> Iterator[Array]:
    with _faults(), opener() as file:
        shape, _, dtype = _header(file)
        size = (count := math.prod(shape[1:])) * dtype.itemsize
        file.seek(index * size, SEEK_CUR)
        yield np.frombuffer(bytearray(file.read(size)), dtype, count).reshape(shape[1:])


def stored_arrays(source: Source) -> dict[str | None, Callable[[], Iterator[Array]]]:
    """Return a function that reads each array: by name in an `.npz`, under None for an `.npy`.

    The utterances of a padded batch in an `.npy` are named after the file, and numbered from 0.
    """
    is_zip, path = source.head().startswith(NPZ), Path(source.path)
    data = None if source.mappable and source.path != "-" else source.read()

    def whole() -> IO[bytes]:
        return path.open("rb") if data is None else BytesIO(data)

    if not is_zip and (count := _batch_size(whole)) > 1:
        stem = path.name.partition(".npy")[0]
        return {f"{stem}-{index}": partial(_batch_item, whole, index) for index in range(count)}
    if not is_zip:
        return {None: partial(_pieces, whole)}
    with _faults():
        archive = zipfile.ZipFile(path if data is None else whole())
    return {
        name.removesuffix(".npy"): partial(_pieces, partial(archive.open, name))
        for name in archive.namelist()
    }
