"""Making a lattice deterministic on words."""

from dataclasses import replace

from wfstlm.defaults import LATTICE_ARCS
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import best_part, nbest_tree
from wfstlm.runtime.errors import log, require
from wfstlm_kernels.lattice.determinize import determinize

_MOST_ARCS = 1 << 26


def determinize_lattice(lattice: Lattice, max_arcs: int = LATTICE_ARCS) -> Lattice:
    """A lattice with one path for each word sequence, which has the costs of its best one.

    The result can be exponentially larger. So if it would pass `max_arcs`, the lattice is pruned
    first, with a warning, at worst to its best path.
    """
    require(1 <= max_arcs <= _MOST_ARCS, f"the most arcs must be from 1 to {_MOST_ARCS:,}")
    part, size = lattice, len(lattice.arcs)
    while not len(
        (found := determinize(part.first_arc, part.arcs, weighted_costs(part), max_arcs))[0]
    ):
        if not (size := size * 2 // 3):
            part = nbest_tree(lattice, 1)
            found = determinize(part.first_arc, part.arcs, weighted_costs(part), len(part.arcs))
            break
        part = best_part(lattice, size)
    if part is not lattice:
        log.warning("%s: pruned to stay within %d arcs", lattice.id, max_arcs)
    return replace(lattice, first_arc=found[0], arcs=found[1])
