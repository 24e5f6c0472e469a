"""Posteriors, beam pruning and the N-best search, on a lattice's arcs and weights alone.

`Lattice` draws itself in a notebook, and a drawing is pruned first. So these algorithms lie below
that class, and `paths` applies them to it.
"""

from typing import NamedTuple

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, BoolArray, DoubleArray, IntArray
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.nbest import nbest_lattice, nbest_search
from wfstlm_kernels.lattice.shortest_path import arc_costs, connected_arcs, costs_through

MAX_NBEST = 1_000_000


class WeightedArcs(NamedTuple):
    """The fields of a `Lattice` that decide its paths and their costs."""

    first_arc: IntArray
    arcs: Array
    weights: Weights

    def costs(self) -> DoubleArray:
        """Return the cost of each arc."""
        return arc_costs(self.arcs, self.weights.lm_weight, self.weights.word_bonus)

    def losses(self) -> DoubleArray:
        """Return how much more than the best path the best path through each arc costs."""
        return costs_through(self.first_arc, self.arcs, self.costs(), False)

    def posteriors(self, scale: float | None = None) -> DoubleArray:
        """Return the posterior of each arc, with `scale` as in `arc_posteriors`."""
        scale = 1 / max(self.weights.lm_weight, 1.0) if scale is None else scale
        require(0 < scale <= 1e4, f"the scale must be above 0 and at most 10,000, not {scale}")
        return np.exp(-costs_through(self.first_arc, self.arcs, self.costs() * scale, True))

    def within_beam(self, beam: float) -> BoolArray:
        """Mark the arcs on paths that cost at most `beam` more than the best. O(arcs)."""
        require(beam >= 0, f"the beam must be 0 or more, not {beam}")
        return connected_arcs(self.first_arc, self.arcs, self.losses() <= beam + 1e-6)

    def pruned_to_beam(self, beam: float) -> "WeightedArcs":
        """Keep the arcs that are `within_beam`, in their order."""
        keep = self.within_beam(beam)
        used = np.zeros(len(self.first_arc) - 1, np.int32)
        used[self.arcs["target"][keep]] = 1
        state, arcs = used.cumsum(dtype=np.int32), self.arcs[keep]
        arcs["target"] = state[arcs["target"]]
        source = state[arc_sources(self.first_arc)[keep]]
        return WeightedArcs(*group_arcs(source, arcs, state[-1] + 1), self.weights)

    def pruned_to_size(self, most_arcs: int) -> "WeightedArcs":
        """Prune with the widest beam that leaves at most `most_arcs`, or else to the best path."""
        if len(self.arcs) <= most_arcs:
            return self
        beam = np.partition(self.losses(), most_arcs)[most_arcs] - 2e-6
        return self.pruned_to_beam(beam) if beam >= 0 else self.nbest_tree(1)

    def nbest_tree(self, n: int) -> "WeightedArcs":
        """Keep the `n` best distinct word sequences, as a tree with one final state."""
        steps = nbest_steps(self.first_arc, self.arcs, self.costs(), n)
        return WeightedArcs(*nbest_lattice(self.arcs, *steps), self.weights)


def nbest_steps(
    first_arc: IntArray, arcs: Array, costs: DoubleArray, n: int
) -> tuple[IntArray, IntArray, IntArray]:
    """Run the kernel `nbest_search`, with more room each time until it has enough."""
    require(1 <= n <= MAX_NBEST, f"the number of hypotheses must be from 1 to {MAX_NBEST:,}")
    capacity = 1024
    while not len((found := nbest_search(first_arc, arcs, costs, n, capacity))[2]):
        capacity *= 4
    return found
