"""Keeping a decode's lattices, and the scores of recordings read ahead, in its journal."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from wfstlm.acoustic.inputs import Recording, Utterance
from wfstlm.acoustic.scores import as_array
from wfstlm.io.container import Container, Writer
from wfstlm.io.guard import note_read
from wfstlm.io.journal import Journal, active_journal, digest
from wfstlm.lattice.formats.native import add_lattices, lattices_of
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights, weights_as_json, weights_from
from wfstlm.runtime.errors import WfstlmError

Results = list[Lattice | WfstlmError]

_MOST_BYTES = 1 << 28  # A recording with more scores than this is not kept.


def _key(kind: object, group: list[Utterance]) -> str:
    return digest([kind, [(each.id, each.where) for each in group]])


def with_kept_scores(utterances: Iterable[Utterance], journal: Journal) -> Iterator[Utterance]:
    """Yield the utterances, with the scores of those recordings that a stopped run has heard."""
    for utterance in utterances:
        if isinstance(utterance.chunks, Recording):
            note_read(utterance.chunks.path)
            if stored := journal.get(_key("scores", [utterance])):
                chunks = [stored.array(name, np.float32, 2) for name in stored.index]
                utterance = replace(utterance, chunks=chunks.copy)
        yield utterance


def keep_scores(utterance: Utterance) -> None:
    """Store a recording's scores in the active journal, if any. `chunks` must be repeatable."""
    journal = active_journal.get()
    if not journal or not utterance.is_audio or journal.has(key := _key("scores", [utterance])):
        return
    chunks, size = {}, 0
    for index, chunk in enumerate(map(as_array, utterance.chunks())):
        chunks[str(index)], size = chunk, size + chunk.nbytes
        if size > _MOST_BYTES or chunk.dtype != np.float32:
            return
    journal.put(key, lambda writer: writer.add(chunks))


def _writer_of(results: Results) -> Callable[[Writer], object] | None:
    """Return what stores a group, or None if it has a bad utterance, whose fault may pass."""
    sound = [each for each in results if isinstance(each, Lattice)]
    return partial(add_lattices, lattices=sound) if 0 < len(sound) == len(results) else None


def _read(stored: Container) -> Results:
    return list(lattices_of(stored))


def resumed_groups(
    search: Callable[[Iterator[list[Utterance]]], Iterable[Results]],
    groups: Iterable[list[Utterance]],
    weights: Weights,
    journal: Journal,
) -> Iterator[Results]:
    """Yield each group's results under `weights`, from the journal or else from `search`."""
    values, seen = weights_as_json(weights), Counter[str]()

    def key_of(group: list[Utterance]) -> str:
        seen[key := _key(values, group)] += 1  # A file that is named twice fails the second time.
        return f"{key} {seen[key]}"

    return journal.map(search, groups, key_of, _writer_of, _read)


def resumed_tuning(
    tune: Callable[[list[Utterance]], tuple[Weights, list[Utterance]]],
    utterances: list[Utterance],
    journal: Journal | None,
) -> tuple[Weights, list[Utterance]]:
    """Return `tune(utterances)`, or the weights that a stopped run found for the same ones."""
    key = _key("tuned", utterances)
    if journal and (stored := journal.get(key)):
        return weights_from(stored.meta["weights"], stored.path), utterances
    weights, held = tune(utterances)
    if journal and len(held) == len(utterances):
        journal.put(key, lambda writer: writer.meta.update(weights=weights_as_json(weights)))
    return weights, held
