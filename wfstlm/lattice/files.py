"""Opening lattices by their content."""

import os
from collections.abc import Iterable, Iterator

from wfstlm.io.container import container_of, is_container
from wfstlm.io.streams import StrPath, open_input
from wfstlm.lattice.archive import stored_lattices
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.nbest_lists import read_nbest

Lattices = StrPath | Lattice | Iterable[Lattice]
"""A file of lattices or N-best lists, or lattices."""


def read_lattices(path: StrPath) -> Iterator[Lattice]:
    """The lattices in a file of ours, or the N-best lists in a text file as lattices."""
    with open_input(path) as source:
        return stored_lattices(container_of(source)) if is_container(source) else read_nbest(source)


def each_lattice(lattices: Lattices) -> Iterable[Lattice]:
    if isinstance(lattices, str | os.PathLike):
        return read_lattices(lattices)
    return [lattices] if isinstance(lattices, Lattice) else lattices
