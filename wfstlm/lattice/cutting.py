"""Cutting a long lattice into stretches of a few words."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import arc_posteriors, nbest_arcs, prune_lattice
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import NO_WORD


def _between(lattice: Lattice, first: int, last: int) -> Lattice:
    """Return the paths from state `first` to state `last`, with only their own words."""
    bounds = lattice.first_arc[first : last + 1]
    arcs, source = lattice.arcs[bounds[0] : bounds[-1]], arc_sources(bounds - bounds[0])
    inside = arcs["target"] <= last
    arcs, source, states = arcs[inside], source[inside], last - first + 1
    arcs["target"] -= first
    if last < len(lattice.first_arc) - 2:  # The arcs into a lattice's last state have no word.
        end = arcs["end"][arcs["target"] == states - 1].max()
        closing = np.array([(states, NO_WORD, end, end, 0, 0, 0)], arcs.dtype)
        arcs, source, states = np.append(arcs, closing), np.append(source, states - 1), states + 1
    used = np.unique(arcs["word"][has_word := arcs["word"] != NO_WORD])
    arcs["word"][has_word] = np.searchsorted(used, arcs["word"][has_word])
    first_arc, arcs = group_arcs(source.astype(np.int32), arcs, states)
    words = tuple(map(lattice.words.__getitem__, used.tolist()))
    part = replace(
        lattice, words=words, word_cost=lattice.word_cost[used], first_arc=first_arc, arcs=arcs
    )
    return prune_lattice(part, 1e30)  # This drops the arcs that do not lead from end to end.


def stretches(lattice: Lattice, words: int) -> list[Lattice]:
    """Cut a lattice into stretches whose best paths have about `words` words, or fewer.

    Each cut is at the likeliest state of the best path near its place, and paths that avoid that
    state are lost. `concatenated` joins the stretches again, whose times are unchanged.
    """
    (path,) = nbest_arcs(lattice, weighted_costs(lattice), 1)
    taken = lattice.arcs[path]
    after = taken["target"][taken["word"] != NO_WORD]
    if (count := math.ceil(len(after) / words)) < 2:
        return [lattice]
    posterior = np.bincount(lattice.arcs["target"], arc_posteriors(lattice))[after]
    cuts, step = [0], len(after) / count
    for number in range(1, count):
        low = round((number - 0.35) * step)
        high = max(round((number + 0.35) * step), low + 1)
        cuts.append(int(after[low + posterior[low:high].argmax()]))
    cuts = sorted({*cuts, len(lattice.first_arc) - 2})
    return [_between(lattice, first, last) for first, last in pairwise(cuts)]
