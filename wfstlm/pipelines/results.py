"""Writing the best paths and the lattices that a job finds."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice

from wfstlm.lattice.formats.files import lattice_writer
from wfstlm.lattice.formats.transcript_files import Rewrite, TranscriptFormat, write_best_paths
from wfstlm.lattice.lattice import Lattice


def write_results(
    lattices: Iterable[Lattice],
    output: str,
    form: TranscriptFormat,
    lattice_path: str | None,
    rewrite: Rewrite | None = None,
) -> int:
    """Write best paths, and the lattices too if asked, as they come. Return how many.

    With no lattice at all, earlier outputs are left as they are.
    """
    rest, count = iter(lattices), 0
    if not (first := list(islice(rest, 1))):
        return 0
    with ExitStack() as stack:
        append = lattice_path and stack.enter_context(lattice_writer(lattice_path))

        def stored() -> Iterator[Lattice]:
            nonlocal count
            for lattice in chain(first, rest):
                if append:
                    append(lattice)
                count += 1
                yield lattice

        write_best_paths(output, stored(), form, rewrite)
    return count
