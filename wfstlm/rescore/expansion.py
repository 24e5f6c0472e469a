"""Exact rescoring of whole lattices with n-grams."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wfstlm.lattice.lattice import Lattice, with_arcs
from wfstlm.lattice.paths import prune_lattice
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.rescore.scored import Scored, word_ids
from wfstlm.runtime.errors import WfstlmError, log
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.lattice.ngram_expansion import expand_states
from wfstlm_kernels.ngram.backoff_lookup import Trie

MAX_ARCS = 1 << 23

_Model = tuple[IntArray, FloatArray, Trie]  # The ids and offsets of one lattice's words come first.


def expand(lattices: Sequence[Lattice], models: Sequence[NgramModel]) -> list[Scored]:
    """Expand lattices until each state has a unique history under every n-gram.

    A lattice that would pass MAX_ARCS arcs is pruned first, with a warning.
    """
    known = [(trie_of(model), *word_ids(lattices, model)) for model in models]
    results, stop = [], 0
    for lattice in lattices:
        start, stop = stop, stop + len(lattice.words)
        per_model = [(ids[start:stop], offset[start:stop], trie) for trie, ids, offset in known]
        results.append(within_limit(lattice, partial(_expanded, models=per_model)))
    return results


def within_limit(lattice: Lattice, expanded: Callable[[Lattice], Scored | None]) -> Scored:
    """Return `expanded(lattice)`. While that is None, for passing MAX_ARCS, prune and try again."""
    if scored := expanded(lattice):
        return scored
    for beam in (8.0, 6.0, 4.0, 2.0, 1.0, 0.0):
        if scored := expanded(prune_lattice(lattice, beam)):
            log.warning(
                "%s: pruned to a beam of %g to stay within %d arcs", lattice.id, beam, MAX_ARCS
            )
            return scored
    raise WfstlmError(f"{lattice.id}: even its best paths expand past {MAX_ARCS:,} arcs")


def _expanded(lattice: Lattice, models: Sequence[_Model]) -> Scored | None:
    first_arc, arcs, costs = lattice.first_arc, lattice.arcs, None
    for model in models:
        capacity = min(len(arcs) * 3 // 2, MAX_ARCS)
        while not len((found := expand_states(first_arc, arcs, *model, capacity))[0]):
            if capacity == MAX_ARCS:
                return None
            capacity = min(4 * capacity, MAX_ARCS)
        first_arc, arcs, origin, cost = found
        costs = cost[None] if costs is None else np.vstack([costs[:, origin], cost])
    assert costs is not None
    return Scored(with_arcs(lattice, first_arc, arcs, lattice.weights), costs)
