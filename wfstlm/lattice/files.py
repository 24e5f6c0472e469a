"""Opening lattices by their content, and writing them as their name asks."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager

from wfstlm.io.container import container_of, is_container
from wfstlm.io.errors import WfstlmError
from wfstlm.io.streams import StrPath, open_input
from wfstlm.lattice import archive
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.nbest_lists import read_nbest

Lattices = StrPath | Lattice | Iterable[Lattice]
"""A file of lattices or N-best lists, or lattices."""

OnError = Callable[[WfstlmError], None] | None


def read_lattices(
    path: StrPath, *, words: StrPath | None = None, on_error: OnError = None
) -> Iterator[Lattice]:
    """The lattices in a file of ours, or the N-best lists in a text file as lattices."""
    with open_input(path) as source:
        if is_container(source):
            return archive.stored_lattices(container_of(source))
        return read_nbest(source)


def each_lattice(
    lattices: Lattices, words: StrPath | None = None, on_error: OnError = None
) -> Iterable[Lattice]:
    if isinstance(lattices, str | os.PathLike):
        return read_lattices(lattices, words=words, on_error=on_error)
    return [lattices] if isinstance(lattices, Lattice) else lattices


def lattice_writer(
    path: StrPath, format: str | None = None, words: StrPath | None = None
) -> AbstractContextManager[Callable[[Lattice], None]]:
    """Yields a function that appends a lattice."""
    return archive.lattice_writer(path)


def write_lattices(
    path: StrPath,
    lattices: Iterable[Lattice],
    *,
    format: str | None = None,
    words: StrPath | None = None,
) -> None:
    """Write lattices that `read_lattices` opens."""
    with lattice_writer(path, format, words) as append:
        for lattice in lattices:
            append(lattice)
