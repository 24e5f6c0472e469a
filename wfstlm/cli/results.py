"""Reporting what `decode`, `rescore` and `lattice` find."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice

from wfstlm.lattice.formats.files import lattice_writer
from wfstlm.lattice.formats.transcript_files import Rewrite, TranscriptFormat, write_best_paths
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import log, some


def write_results(
    lattices: Iterable[Lattice],
    output: str,
    form: TranscriptFormat,
    lattice_path: str | None,
    rewrite: Rewrite | None = None,
) -> int:
    """Write best paths, and the lattices too if asked, as they come. Returns how many.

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


class Failures:
    """Reports bad utterances. A run of them with one cause, as from wrong tokens, gets one line."""

    def __init__(self, named: int = 3) -> None:
        self.count = 0
        self._named = named
        self._run: list[Exception] = []

    def add(self, error: Exception) -> None:
        cause = error.__cause__
        if self._run and (cause is None or str(self._run[0].__cause__) != str(cause)):
            self.close()
        self._run.append(error)
        self.count += 1

    def close(self) -> None:
        if self._run:
            first, *rest = self._run
            places = [str(each).removesuffix(f": {each.__cause__}") for each in rest]
            log.error("%s%s", first, f" (likewise {some(places, self._named)})" if rest else "")
            self._run = []
