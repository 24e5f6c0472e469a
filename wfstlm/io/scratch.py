"""Big arrays that live in memory or, under a memory limit, in mapped temporary files.

Code that may run under a limit allocates with `Scratch.zeros` and walks arrays in `spans`.
After each span the pages of the temporary files leave the process, so it holds only one span.
"""

import mmap
import os
import re
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm.runtime.threads import job_count, map_shards

SPAN = 1 << 20

_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_maps_lock = threading.Lock()


def parse_bytes(size: int | str) -> int:
    """Bytes in a size such as `500M`.

    >>> parse_bytes("1.5G")
    1610612736
    """
    match = re.fullmatch(r"(\d+\.?\d*) *([kmgt]?)i?b?", str(size).strip().lower())
    if match is None:
        raise WfstlmError(f"{size!r} is not a size in bytes; write it like 500M or 2G")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def register_mapping(mapping: object) -> None:
    """Let `release` drop the pages of a mapping, which must be shared or never written to."""
    if isinstance(mapping, mmap.mmap):
        with _maps_lock:
            _maps.add(mapping)


def release() -> None:
    """Hand the pages of all temporary arrays back to the system. Their contents stay."""
    if hasattr(mmap, "MADV_DONTNEED"):
        with _maps_lock:
            mappings = list(_maps)
        for mapping in mappings:
            mapping.madvise(mmap.MADV_DONTNEED)


def spans(length: int, size: int = SPAN) -> Iterator[slice]:
    """Yield consecutive slices that cover `length` items, and call `release` after each."""
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))
        release()


@contextmanager
def _temporary_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot hold temporary data: {error.strerror}; point TMPDIR to another disk"
        raise error_at(tempfile.gettempdir(), cause) from None


@dataclass(frozen=True)
class Scratch:
    """Where big arrays go, and how many threads walk them.

    `limit` is the bytes that arrays may keep in memory at once.
    """

    limit: int | None = None
    jobs: int | None = None

    def __post_init__(self) -> None:
        require(
            self.limit is None or self.limit >= 1 << 16,
            "the memory limit needs a unit, as in 2G, and 64K or more",
        )

    @classmethod
    def within(cls, memory: int | str | None, jobs: int | None) -> "Scratch":
        """Make one from the user's options, where `memory` may be a size such as `2G`."""
        return cls(None if memory is None else parse_bytes(memory), jobs)

    def fits(self, bytes_each: int) -> int:
        """How many items may be in memory at once."""
        return 1 << 62 if self.limit is None else max(self.limit // bytes_each, 1)

    @property
    def span(self) -> int:
        """Items to take from each of several arrays that are walked together."""
        return min(self.fits(256 * job_count(self.jobs)), SPAN)

    def spans(self, length: int) -> Iterator[slice]:
        return spans(length, self.span)

    def each_span(self, work: Callable[[slice], object], length: int) -> None:
        """Call `work` on every span, several at once."""
        deque(map_shards(work, self.spans(length), self.jobs if length > self.span else 1), 0)

    def zeros(self, length: int, dtype: DTypeLike) -> NDArray[Any]:
        """Allocate an array. Any file behind it has no name, so it vanishes with the process."""
        size = length * np.dtype(dtype).itemsize
        if self.limit is None or size <= self.limit // 1024:
            return np.zeros(length, dtype)
        with _temporary_faults(), tempfile.TemporaryFile() as file:
            # Reserve the blocks now: a full disk would kill a later write with SIGBUS.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.truncate(size)
            mapping = mmap.mmap(file.fileno(), size)
        register_mapping(mapping)
        return np.frombuffer(mapping, dtype)

    def keep(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return `array` itself, or under a limit a copy of it on disk."""
        if self.limit is None:
            return array
        kept = self.zeros(len(array), array.dtype)
        for span in self.spans(len(array)):
            kept[span] = array[span]
        return kept


@contextmanager
def replayed(arrays: Iterable[NDArray[Any]], scratch: Scratch) -> Iterator[Iterator[NDArray[Any]]]:
    """Consume all of `arrays`, and then yield an iterator over them for a second pass.

    Under a memory limit they wait in a temporary file.
    """
    if scratch.limit is None:
        yield iter(list(arrays))
        return
    with _temporary_faults(), tempfile.TemporaryFile() as file:
        layout = [(array.dtype, file.write(array.tobytes())) for array in arrays]
        file.seek(0)
        yield (np.frombuffer(file.read(size), dtype) for dtype, size in layout)
