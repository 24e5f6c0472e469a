"""Reading the first utterances of a run ahead of the search, without reading any twice."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import numpy as np

from wfstlm.acoustic.inputs import Utterance, fail
from wfstlm.acoustic.scores import ScoreReader
from wfstlm.decode.group import in_groups, map_groups
from wfstlm.decode.stream import CHUNK_FRAMES
from wfstlm.graph.tokens import TokenSet
from wfstlm.io.cluster import Workers
from wfstlm.io.errors import WfstlmError
from wfstlm_kernels.jit import Array


@dataclass
class _Held:
    """The `chunks` of an utterance that has been read. Later ones may be in files."""

    parts: list[Array | Path] = field(default_factory=list)
    frames: int = 0

    def add(self, matrix: Array, folder: Path | None) -> None:
        self.frames += len(matrix)
        if folder is None or self.frames <= CHUNK_FRAMES:
            self.parts.append(matrix.copy())  # A view would keep a whole recording in memory.
            return
        try:
            np.save(path := folder / f"{uuid4().hex}.npy", matrix)
        except OSError as error:
            cause = f"cannot hold the scores in {folder}: {error.strerror or error}; set TMPDIR"
            raise WfstlmError(cause) from None
        self.parts.append(path)

    def __call__(self) -> Iterator[Array]:
        return (np.load(part) if isinstance(part, Path) else part for part in self.parts)


def _hold_group(
    tokens: TokenSet, folder: Path | None, group: list[Utterance]
) -> list[Utterance | WfstlmError]:
    """An utterance that cannot be read fails in the same way when it is searched."""

    def hold(utterance: Utterance) -> Utterance:
        held, reader = _Held(), ScoreReader(tokens)
        try:
            for matrix in map(reader.matrix, utterance.chunks()):
                for start in range(0, len(matrix), CHUNK_FRAMES):
                    held.add(matrix[start : start + CHUNK_FRAMES], folder)
        except WfstlmError as error:
            return replace(utterance, chunks=partial(fail, str(error)))
        return replace(utterance, chunks=held)

    return [hold(utterance) for utterance in group]


@contextmanager
def read_ahead(
    utterances: Iterable[Utterance], tokens: TokenSet, frames: int, pool: Workers
) -> Iterator[tuple[list[Utterance], Iterator[Utterance]]]:
    """The first utterances, whose `chunks` can be called again and again, and then all of them.

    The first have at least `frames` frames if the input does. How many more they have depends on
    the pool. All but the start of a long recording waits in a temporary folder, unless the pool is
    a cluster.
    """
    groups, head, count = in_groups(utterances), [], 0

    def wanted() -> Iterator[list[Utterance]]:
        while count < frames and (group := next(groups, None)) is not None:
            yield group

    with TemporaryDirectory(prefix="wfstlm-") as folder:
        work = partial(_hold_group, tokens, None if pool.remote else Path(folder))
        for utterance in map_groups(work, wanted(), pool, None):
            head.append(utterance)
            count += utterance.chunks.frames if isinstance(utterance.chunks, _Held) else 0
        yield head, chain(head, chain.from_iterable(groups))
