"""Lattice determinisation on words, within a limit on the size of the result."""

from dataclasses import replace

import numpy as np

from wfstlm.defaults import LATTICE_ARCS
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import best_part, nbest_tree
from wfstlm.runtime.errors import log, require
from wfstlm_kernels.core.jit import Array, IntArray
from wfstlm_kernels.lattice.determinize import determinize

MOST_ARCS = 1 << 26


def determinize_lattice(lattice: Lattice, max_arcs: int = LATTICE_ARCS) -> Lattice:
    r"""Determinise a lattice on its words, so that each word sequence has one path.

    The result can be exponentially larger. So if it would pass `max_arcs`, the lattice is pruned
    first, with a warning, at worst to its best path.

    Args:
        lattice: The lattice, whose own weights decide which path is best.
        max_arcs: The most arcs that the result may have, from 1 to 2 ** 26. The best path is kept
            even if it is longer.

    Returns:
        A lattice in which each word sequence has the costs of its best path in `lattice`.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> lattice
        <Lattice utt: 6 states, 6 arcs>
        >>> wfstlm.determinize_lattice(lattice)  # The two arcs for "the" become one.
        <Lattice utt: 5 states, 5 arcs>
    """
    require(1 <= max_arcs <= MOST_ARCS, f"the most arcs must be from 1 to {MOST_ARCS:,}")
    return determinize_compact(lattice, np.empty(0, np.int32), max_arcs)[0]


def determinize_compact(
    lattice: Lattice, transitions: IntArray, max_arcs: int
) -> tuple[Lattice, IntArray]:
    """Determinise a lattice whose arcs are slices of `transitions`, and return the new ids too.

    If `transitions` is empty, the arcs have times instead, as in `determinize_lattice`.
    """

    def attempt(part: Lattice, most: int) -> tuple[IntArray, Array, IntArray]:
        return determinize(part.first_arc, part.arcs, weighted_costs(part), transitions, most)

    part, size = lattice, len(lattice.arcs)
    while not len((found := attempt(part, max_arcs))[0]):
        if not (size := size // 2 if len(transitions) else size * 2 // 3):
            part = nbest_tree(lattice, 1)
            found = attempt(part, len(part.arcs))
            require(len(found[0]), f"{lattice.id}: has too many frames")
            break
        part = best_part(lattice, size)
    if part is not lattice:
        log.warning("%s: pruned to stay within %d arcs", lattice.id, max_arcs)
    return replace(lattice, first_arc=found[0], arcs=found[1]), found[2]
