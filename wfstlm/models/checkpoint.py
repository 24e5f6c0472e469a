"""A folder of the finished shards of a sample, from which a stopped run resumes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from wfstlm.io.atomic import check_output
from wfstlm.io.container import Container, Format, create, open_container, pack_strings
from wfstlm.io.errors import error_at, log
from wfstlm.io.streams import StrPath
from wfstlm.models.sampler import Sampler, Sampling, Shard
from wfstlm.text.corpus import Corpus
from wfstlm.text.protocol import LanguageModel
from wfstlm.text.vocabulary import stored_vocabulary
from wfstlm_kernels.words import END

FORMAT = Format("samples", 1)
_PROBE = Shard(0, 64)


class Checkpoint:
    """Each shard's file says which run it is from. The folder appears with the first of them."""

    def __init__(self, folder: StrPath, run: dict[str, Any]) -> None:
        self._folder, self._run = Path(folder), run
        if folder == "-" or (self._folder.exists() and not self._folder.is_dir()):
            raise error_at(folder, "is not a folder")
        if found := sorted(self._folder.glob("*.shard")):
            self._open(found[0])
            log.info("resuming from %s, which has %d shards", folder, len(found))
        check_output(self._path(_PROBE) if self._folder.exists() else folder)

    def has(self, shard: Shard) -> bool:
        return self._path(shard).exists()

    def read(self, shard: Shard) -> Corpus:
        stored = self._open(self._path(shard))
        stored.check(stored.field("shard", int) == shard.number, "it is another shard")
        vocabulary = stored_vocabulary(stored)
        ids, breaks = stored.array("ids", np.int32), stored.array("breaks", np.int64)
        known = ids.min(initial=0) >= 0 and ids.max(initial=0) < len(vocabulary)
        stored.check(known and (ids[-1:] == END).all(), "bad words")
        stored.check(((breaks >= 0) & (breaks <= len(ids))).all(), "bad documents")
        return Corpus(vocabulary, ids.copy(), breaks.copy())  # A mapping holds its file open.

    def write(self, shard: Shard, text: Corpus) -> None:
        with create(self._path(shard), FORMAT, {"run": self._run, "shard": shard.number}) as writer:
            words = pack_strings(text.vocabulary.words)
            writer.add({"words": words, "ids": text.ids, "breaks": text.breaks.astype(np.int64)})

    def _path(self, shard: Shard) -> Path:
        return self._folder / f"{shard.number:06}.shard"

    def _open(self, path: Path) -> Container:
        stored = open_container(path, FORMAT)
        run = stored.field("run", dict)
        if other := [name for name, value in self._run.items() if run.get(name) != value]:
            cause = f"is from a run that differs in its {other[0]}; remove it to start anew"
            raise error_at(self._folder, cause)
        return stored


def describe_run(
    teacher: LanguageModel, sampler: Sampler, tokens: int, options: Sampling
) -> dict[str, Any]:
    """All that the text depends on.

    A model is known by its content if it has a file format, and in any case by a short sample.
    """
    content = xxhash.xxh3_64()
    with suppress(NotImplementedError):
        meta, arrays = teacher._stored()
        content.update(json.dumps(meta).encode())
        for array in arrays.values():
            content.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    words = None if options.vocabulary is None else options.vocabulary.words
    return {
        "tokens": int(tokens),
        "seed": int(options.seed),
        "temperature": float(options.temperature),
        "prefixes": _digest(sampler.prefixes),
        "vocabulary": _digest(words),
        "precision": options.precision,
        "device": options.device,
        "model": _digest(
            [
                content.hexdigest(),
                teacher.vocabulary.words,
                sampler.model._shard_tokens,
                sampler.draw(_PROBE).sentences(),
            ]
        ),
    }


def _digest(value: object) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(value).encode())


@contextmanager
def checkpoint_for(output: str, given: str | None) -> Iterator[str | None]:
    """`given`, or else a folder beside `output` that is removed if the block succeeds.

    Standard output, pipes and devices have nothing beside them.
    """
    target = Path(output)
    is_stream = output == "-" or output.startswith("/dev/fd/") or target.parent == Path("/dev")
    if given is not None or is_stream or (target.exists() and not target.is_file()):
        yield given
        return
    folder = Path(f"{output}.checkpoint")
    yield str(folder)
    for path in [*folder.glob("*.shard"), *folder.glob(".*.shard.*.tmp")]:
        path.unlink()
    with suppress(OSError):  # Files that are not ours stay.
        folder.rmdir()
