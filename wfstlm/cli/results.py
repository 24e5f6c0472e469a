"""Writing what `decode` and `rescore` find."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice

from wfstlm.lattice.archive import lattice_writer
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.lattice.transcript_files import TranscriptFormat, write_transcripts
from wfstlm.text.transcripts import Transcript


def write_results(
    lattices: Iterable[Lattice], output: str, form: TranscriptFormat, lattice_path: str | None
) -> int:
    """Write best paths, and the lattices too if asked, as they come. Returns how many.

    With no lattice at all, earlier outputs are left as they are.
    """
    rest, count = iter(lattices), 0
    if not (first := list(islice(rest, 1))):
        return 0
    with ExitStack() as stack:
        append = lattice_path and stack.enter_context(lattice_writer(lattice_path))

        def transcripts() -> Iterator[Transcript]:
            nonlocal count
            for lattice in chain(first, rest):
                if append:
                    append(lattice)
                count += 1
                yield best_path(lattice, confidences=form.has_confidences)

        write_transcripts(output, transcripts(), form)
    return count
