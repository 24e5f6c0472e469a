"""Reading the first utterances of a run ahead of the search, without reading any twice."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from tempfile import TemporaryFile, gettempdir
from threading import Lock
from typing import IO

import numpy as np

from wfstlm.acoustic.inputs import Utterance, fail
from wfstlm.acoustic.scores import ScoreReader
from wfstlm.decode.group import in_groups, map_groups
from wfstlm.decode.resuming import keep_scores
from wfstlm.decode.stream import CHUNK_FRAMES
from wfstlm.graph.tokens import TokenSet
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.errors import WfstlmError
from wfstlm_kernels.core.jit import Array


class _Spool:
    """Matrices in a file without a name, which vanishes however the process ends."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._lock = stack, Lock()

    @cached_property
    def _file(self) -> IO[bytes]:
        return self._stack.enter_context(TemporaryFile())

    def put(self, matrix: Array) -> Callable[[], Array]:
        """Store a matrix, and return a function that reads it again."""
        try:
            with self._lock:
                place = self._file.seek(0, os.SEEK_END)
                np.save(self._file, matrix)
        except OSError as error:
            cause = f"cannot hold the scores in {gettempdir()}: {error.strerror or error}"
            raise WfstlmError(f"{cause}; set TMPDIR") from None
        return partial(self._get, place)

    def _get(self, place: int) -> Array:
        with self._lock:
            self._file.seek(place)
            return np.asarray(np.load(self._file))


@dataclass
class _Held:
    """The `chunks` of an utterance that has been read. Later ones may be in a spool."""

    parts: list[Array | Callable[[], Array]] = field(default_factory=list)
    frames: int = 0

    def add(self, matrix: Array, spool: _Spool | None) -> None:
        self.frames += len(matrix)
        if spool is None or self.frames <= CHUNK_FRAMES:
            self.parts.append(matrix.copy())  # A view would keep a whole recording in memory.
        else:
            self.parts.append(spool.put(matrix))

    def __call__(self) -> Iterator[Array]:
        return (part() if callable(part) else part for part in self.parts)


def _hold_group(
    tokens: TokenSet, spool: _Spool | None, group: list[Utterance]
) -> list[Utterance | WfstlmError]:
    """Read the scores of a group. An error in reading is raised again by the search."""

    def hold(utterance: Utterance) -> Utterance:
        held, reader = _Held(), ScoreReader(tokens)
        try:
            for matrix in map(reader.matrix, utterance.chunks()):
                for start in range(0, len(matrix), CHUNK_FRAMES):
                    held.add(matrix[start : start + CHUNK_FRAMES], spool)
        except WfstlmError as error:
            return replace(utterance, chunks=partial(fail, str(error)))
        return replace(utterance, chunks=held)

    return [hold(utterance) for utterance in group]


@contextmanager
def read_ahead(
    utterances: Iterable[Utterance], tokens: TokenSet, frames: int, pool: Workers
) -> Iterator[tuple[list[Utterance], Iterator[Utterance]]]:
    """Yield the first utterances, whose `chunks` can be called repeatedly, and all utterances.

    The first have at least `frames` frames if the input does. How many more they have depends on
    the pool. All but the start of a long recording waits in a temporary file, unless the pool is
    a cluster.
    """
    groups, head, count = in_groups(utterances), [], 0

    def wanted() -> Iterator[list[Utterance]]:
        while count < frames and (group := next(groups, None)) is not None:
            yield group

    with ExitStack() as stack:
        work = partial(_hold_group, tokens, None if pool.remote else _Spool(stack))
        for utterance in map_groups(work, wanted(), pool, None):
            head.append(utterance)
            if isinstance(utterance.chunks, _Held):
                count += utterance.chunks.frames
                keep_scores(utterance)
        yield head, chain(head, chain.from_iterable(groups))
