"""A folder of the finished shards of sampling or distilling, from which a stopped run resumes."""

import json
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from wfstlm.io.atomic import check_output, remove_matching
from wfstlm.io.container import Container, Format, create, open_container
from wfstlm.io.streams import StrPath
from wfstlm.io.temporaries import remove_stale
from wfstlm.lm import operations
from wfstlm.lm.protocol import LanguageModel, NoFileFormatError
from wfstlm.lm.sampler import Sampler, Sampling, Shard
from wfstlm.lm.storage import (
    file_contents,
)
from wfstlm.runtime.errors import error_at, log
from wfstlm.runtime.threads import Result
from wfstlm_kernels.core.jit import Array

FORMAT = Format("samples", 1)
# The shards of a sample have numbers of six digits, and those of expected counts have eight.
SHARDS = tuple("[0-9]" * digits + ".shard" for digits in (6, 8))
_PROBE = Shard(0, 64)


class Checkpoint:
    """A folder of shards, made with the first of them. Each file says which run it is from."""

    def __init__(self, folder: StrPath | None, run: dict[str, Any]) -> None:
        self._folder, self._run = None if folder is None else Path(folder), run
        if self._folder is None:
            return
        if folder == "-" or (self._folder.exists() and not self._folder.is_dir()):
            raise error_at(self._folder, "is not a folder")
        if found := sorted(path for pattern in SHARDS for path in self._folder.glob(pattern)):
            self._open(found[0])
            log.info("resuming from %s, which has %d shards", folder, len(found))
        remove_stale(self._folder)
        check_output(self._folder / "0.shard" if self._folder.exists() else self._folder)

    def map(
        self,
        compute: Callable[[list[int]], Iterator[Result]],
        first: int,
        count: int,
        arrays_of: Callable[[Result], dict[str, Array]],
        read: Callable[[Container, int], Result],
    ) -> Generator[Result, None, None]:
        """Yield the results of `count` shards, numbered from `first`, from files where possible.

        `compute` gets the indices, from 0, of the others; `read` gets a file and its index.
        """
        if self._folder is None:
            yield from compute(list(range(count)))
            return
        paths = [self._folder / f"{first + index:06}.shard" for index in range(count)]
        finished = [path.exists() for path in paths]
        fresh = compute([index for index in range(count) if not finished[index]])
        for index, path in enumerate(paths):
            if finished[index]:
                stored = self._open(path)
                stored.check(stored.field("shard", int) == first + index, "it is another shard")
                yield read(stored, index)
                continue
            result = next(fresh)
            with create(path, FORMAT, {"run": self._run, "shard": first + index}) as writer:
                writer.add(arrays_of(result))
            yield result

    def _open(self, path: Path) -> Container:
        stored = open_container(path, FORMAT)
        run = stored.field("run", dict)
        if other := [name for name, value in self._run.items() if run.get(name) != value]:
            cause = f"is from a run that differs in its {other[0]}; remove it to start anew"
            raise error_at(path.parent, cause)
        return stored


def checkpoint_of(
    teacher: LanguageModel, sampler: Sampler, options: Sampling, more: dict[str, Any]
) -> Checkpoint:
    """Open the checkpoint of a run, which the arguments must identify fully.

    A model is known by its content if it has a file format, and in any case by a short sample.
    """
    if options.checkpoint is None:
        return Checkpoint(None, {})
    content = xxhash.xxh3_64_hexdigest(b"")
    with suppress(NoFileFormatError):
        content = content_digest(*file_contents(teacher))
    words = None if options.vocabulary is None else options.vocabulary.words
    run = {
        "seed": int(options.seed),
        "temperature": float(options.temperature),
        "prefixes": _digest(sampler.prefixes),
        "vocabulary": _digest(words),
        "precision": options.precision,
        "device": options.device,
        "model": _digest(
            [
                content,
                teacher.vocabulary.words,
                operations.shard_tokens(sampler.model),
                sampler.draw(_PROBE).sentences(),
            ]
        ),
    }
    return Checkpoint(options.checkpoint, more | run)


def content_digest(meta: dict[str, Any], arrays: dict[str, Array]) -> str:
    """A hash of a model as it is stored."""
    content = xxhash.xxh3_64(json.dumps(meta).encode())
    for array in arrays.values():
        content.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return content.hexdigest()


def _digest(value: object) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(value).encode())


def checkpoint_beside(output: str) -> Path | None:
    """Give the default checkpoint of an output, or None for standard output, a pipe or a device."""
    target = Path(output)
    is_stream = output == "-" or output.startswith("/dev/fd/") or target.parent == Path("/dev")
    if is_stream or (target.exists() and not target.is_file()):
        return None
    return Path(f"{output}.checkpoint")


@contextmanager
def checkpoint_for(output: str, given: str | None) -> Iterator[str | None]:
    """Yield `given`, or else a folder beside `output` that is removed if the block succeeds."""
    if given is not None or (folder := checkpoint_beside(output)) is None:
        yield given
        return
    yield str(folder)
    remove_matching(folder, SHARDS)
