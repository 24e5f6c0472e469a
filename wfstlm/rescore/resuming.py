"""Keeping the scored lattices of a rescoring in its journal."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from wfstlm.io.container import Container, Writer
from wfstlm.io.journal import active_journal, digest
from wfstlm.lattice.formats.native import add_lattices, lattices_of
from wfstlm.rescore.contexts import LatticeInContext
from wfstlm.rescore.scored import Scored


def _write(scored: list[Scored], writer: Writer) -> None:
    add_lattices(writer, [each.lattice for each in scored])
    costs = np.concatenate([each.costs for each in scored], axis=1)
    writer.add({"costs": costs})


def _read(stored: Container) -> list[Scored]:
    lattices = list(lattices_of(stored))
    costs = stored.array("costs", stored.index["costs"]["dtype"], 2)
    parts = np.split(
        costs, np.cumsum([len(each.arcs) for each in lattices[:-1]], dtype=int), axis=1
    )
    return [Scored(each, part.copy()) for each, part in zip(lattices, parts, strict=True)]


def resumed(
    score: Callable[[Iterator[list[LatticeInContext]]], Iterator[list[Scored]]],
    groups: Iterator[list[LatticeInContext]],
) -> Iterator[list[Scored]]:
    """Give `score(groups)`, reusing the results that the active journal has from a stopped run."""
    if (journal := active_journal.get()) is None:
        return score(groups)
    key = str(journal.next_map())

    def key_of(group: list[LatticeInContext]) -> str:
        """Chain the keys, because a group's scores may depend on all the lattices before it."""
        nonlocal key
        weights = sorted(map(repr, {utterance.weights for utterance in group}))
        key = digest([key, weights, [utterance.lattice.id for utterance in group]])
        return key

    return journal.map(score, groups, key_of, lambda scored: partial(_write, scored), _read)
