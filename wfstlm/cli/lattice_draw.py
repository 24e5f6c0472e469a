"""`wfstlm lattice draw`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.cli.lattice_options import Source, Words
from wfstlm.runtime.errors import error_at, log, some


def run(
    source: Source,
    name: Annotated[
        str | None, Option("--id", metavar="ID", help="The utterance.  [default: the first]")
    ] = None,
    output: shared.Out = "-",
    max_arcs: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Prune to this many arcs.  [default: to 14 rows]"),
    ] = None,
    words: Words = None,
) -> None:
    """Draw one lattice as SVG.

    \b
    Example:
      wfstlm lattice draw first.lat --id 116-288045-0000 -o lattice.svg
    """
    from wfstlm.io.atomic import write_lines

    shared.check_outputs(output)
    others: list[str] = []
    for lattice in wfstlm.read_lattices(source, words=words, on_error=log.warning):
        if name in (None, lattice.id):
            write_lines(output, [wfstlm.draw_lattice(lattice, max_arcs=max_arcs)])
            return
        others.append(lattice.id)
    cause = f"no lattice has the id {name}; it has {some(others, 3)}"
    raise error_at(source, cause if others else "the file has no lattices")
