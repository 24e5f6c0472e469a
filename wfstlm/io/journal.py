"""The finished parts of a `decode` or `rescore`, from which the same command resumes.

The file is a sequence of records, each a container with its length before it. A record also lists
the inputs that were first read since the record before. If any has changed, the run starts anew.
"""

import io
import json
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, TypeVar

import xxhash

from wfstlm.io.container import Container, Format, Writer, container_in, writing
from wfstlm.io.guard import current_guard, stamp
from wfstlm.io.temporaries import lock
from wfstlm.runtime.errors import WfstlmError, log

Part = TypeVar("Part")
Result = TypeVar("Result")

FORMAT = Format("journal", 1)
_SHARE = 0.03  # Writing the journal may take at most this share of the run's time.
_FREE_SECONDS = 0.02

active_journal: ContextVar["Journal | None"] = ContextVar("active_journal", default=None)


def digest(value: object) -> str:
    """A hash of anything that JSON can hold."""
    return xxhash.xxh3_128_hexdigest(json.dumps(value).encode())


class Journal:
    """Records by key, in `file`, which this process has locked. Use it from one thread."""

    def __init__(self, path: Path, file: BinaryIO, run: str) -> None:
        self._path, self._file, self._run = path, file, run
        self._guard, self._stamped = current_guard(), len(current_guard().stamps)
        self._started, self._spent = time.perf_counter(), 0.0
        self._offsets: dict[str, int] = {}
        self._maps = self._end = 0
        with suppress(WfstlmError):  # The last record may be cut off.
            while True:
                meta = self._read(self._end).meta
                if meta["run"] != run or any(stamp(s[0]) != tuple(s) for s in meta["inputs"]):
                    log.info("the options or inputs have changed since a run was stopped")
                    self._offsets, self._end = {}, 0
                    break
                self._offsets[meta["key"]], self._end = self._end, file.tell()
        file.truncate(self._end)
        if self._offsets:
            log.info("resuming from %s", path)

    def _read(self, place: int) -> Container:
        end = self._file.seek(0, os.SEEK_END)
        self._file.seek(place)
        size = min(int.from_bytes(self._file.read(8), "little"), end)
        return container_in(bytearray(self._file.read(size)), self._path).expect(FORMAT)

    def has(self, key: str) -> bool:
        """Whether a stopped run has put anything under `key` that still holds."""
        return key in self._offsets and self._guard.repeatable

    def get(self, key: str) -> Container | None:
        """Return the record that a stopped run put under `key`, or None."""
        if not self.has(key):
            return None
        return self._read(self._offsets[key])

    def put(self, key: str, write: Callable[[Writer], object]) -> None:
        """Append a record, unless the work is so fast that doing it again is as cheap."""
        now = time.perf_counter()
        affordable = self._spent <= _FREE_SECONDS + _SHARE * (now - self._started)
        if not affordable or not self._guard.repeatable:
            return
        inputs, stream = self._guard.stamps[self._stamped :], io.BytesIO()
        with writing(stream, FORMAT, {"run": self._run, "key": key, "inputs": inputs}) as writer:
            write(writer)
        record = stream.tell().to_bytes(8, "little") + stream.getbuffer()
        try:
            self._file.seek(self._end)
            whole = self._file.write(record) == len(record)
        except OSError:
            whole = False
        if whole:
            self._end, self._stamped = self._end + len(record), self._stamped + len(inputs)
            self._spent += time.perf_counter() - now
        else:  # The disk is full, and the outputs need the room more.
            self._spent = float("inf")
            if not self._offsets:
                self._file.truncate(0)

    def next_map(self) -> int:
        """A number that tells apart the passes of one run over the same parts."""
        self._maps += 1
        return self._maps

    def map(
        self,
        compute: Callable[[Iterator[Part]], Iterable[Result]],
        parts: Iterable[Part],
        key_of: Callable[[Part], str],
        writer_of: Callable[[Result], Callable[[Writer], object] | None],
        read: Callable[[Container], Result],
    ) -> Iterator[Result]:
        """Yield each part's result, in order. `compute` gets the parts that have no record.

        `writer_of` returns a function that stores a result, or None if it should be tried again.
        """
        keys: deque[tuple[str, bool]] = deque()

        def unfinished() -> Iterator[Part]:
            for part in parts:
                key = key_of(part)
                keys.append((key, known := self.has(key)))
                if not known:
                    yield part

        def finished() -> Iterator[Result]:
            while keys and keys[0][1]:
                yield read(self._read(self._offsets[keys.popleft()[0]]))

        for result in compute(unfinished()):
            yield from finished()
            key = keys.popleft()[0]
            if write := writer_of(result):
                self.put(key, write)
            yield result
        yield from finished()


def _open_exclusively(path: Path) -> BinaryIO | None:
    """Open and lock a file. Return None if it is unwritable, or another process or user has it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        file = os.fdopen(os.open(path, flags, 0o600), "r+b", buffering=0)
    except OSError:
        return None
    status = os.fstat(file.fileno())
    foreign = hasattr(os, "getuid") and status.st_uid != os.getuid()
    if foreign or status.st_nlink != 1 or lock(file.fileno()) is False:
        file.close()
        return None
    return file


@contextmanager
def journal_at(path: Path, run: str) -> Iterator[Journal | None]:
    """Yield the journal of the run that `run` identifies, and make it the `active_journal`.

    Its file is kept only if the run is stopped by a signal or by lack of memory.
    """
    if (file := _open_exclusively(path)) is None:
        yield None
        return
    with file:
        token, stopped = active_journal.set(journal := Journal(path, file, run)), False
        try:
            yield journal
        except (KeyboardInterrupt, SystemExit, MemoryError):
            stopped = file.seek(0, os.SEEK_END) > 0
            raise
        finally:
            active_journal.reset(token)
            if not stopped:
                with suppress(OSError):
                    path.unlink()
