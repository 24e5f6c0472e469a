"""Drawing a lattice."""

from wfstlm.lattice.lattice import Lattice, arcs_of
from wfstlm.lattice.svg import render_svg


def draw_lattice(lattice: Lattice, *, max_arcs: int | None = None) -> str:
    r"""Draw a lattice as an SVG picture.

    The best path is a straight blue line, and likelier arcs are thicker. Pointing at an arc shows
    its times, its costs and its posterior among the arcs drawn.

    Args:
        lattice: The lattice to draw.
        max_arcs: The lattice is pruned to its best arcs, at most this many, but never to less than
            its best path. By default it is pruned to what fits 14 rows and 200 arcs.

    Returns:
        The text of the SVG file.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> wfstlm.draw_lattice(lattice)[:4]
        '<svg'
    """
    return render_svg(arcs_of(lattice), lattice.id, lattice.words, lattice.frame_seconds, max_arcs)
