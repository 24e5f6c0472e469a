"""Exact rescoring of whole lattices with n-grams."""

from collections.abc import Sequence

import numpy as np

from wfstlm.io.errors import log, require
from wfstlm.lattice.lattice import Lattice, with_arcs
from wfstlm.lattice.paths import prune_lattice
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.rescore.scored import Scored, word_ids
from wfstlm_kernels.expansion import expand_states

MAX_ARCS = 1 << 23


def expand(lattice: Lattice, models: Sequence[NgramModel]) -> Scored:
    """Split states until each has one state in every model.

    A lattice that would pass MAX_ARCS arcs is pruned first, with a warning.
    """
    for beam in (None, 8.0, 6.0, 4.0, 2.0, 1.0, 0.0):
        start = lattice if beam is None else prune_lattice(lattice, beam)
        scored: Scored | None = Scored(start, np.zeros((0, len(start.arcs)), np.float32))
        for model in models:
            scored = scored and _expand_with(scored, model)
        if scored is not None:
            break
    require(scored, f"{lattice.id}: even its best paths expand past {MAX_ARCS:,} arcs")
    assert scored is not None
    if beam is not None:
        log.warning("%s: pruned to a beam of %g to stay within %d arcs", lattice.id, beam, MAX_ARCS)
    return scored


def _expand_with(scored: Scored, model: NgramModel) -> Scored | None:
    lattice = scored.lattice
    given = (lattice.first_arc, lattice.arcs, *word_ids(lattice, model), trie_of(model))
    room = min(len(lattice.arcs) * 3 // 2, MAX_ARCS)
    while not len((found := expand_states(*given, room))[0]):
        if room == MAX_ARCS:
            return None
        room = min(4 * room, MAX_ARCS)
    first_arc, arcs, origin, cost = found
    costs = np.vstack([scored.costs[:, origin], cost]) if len(scored.costs) else cost[None]
    return Scored(with_arcs(lattice, first_arc, arcs, lattice.weights), costs)
