"""The word lattice."""

from dataclasses import dataclass

import numpy as np

from wfstlm.lattice.weights import Weights, applied_to
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.lattice.shortest_path import arc_costs


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """The hypotheses for one utterance: a graph whose arcs lead from lower states to higher.

    Paths run from state 0 to the last state. State s has `arcs[first_arc[s]:first_arc[s + 1]]`.
    An arc has the fields `target`; `word`, an index into `words` or -1; `start` and `end`, in
    frames; and the costs `acoustic`, `lm` and `graph`, which are negative log scores. Arcs into the
    last state have no word, and carry the cost of `</s>`. Costs add up exactly along a whole path.

    `word_cost` is each word's cost whatever its history. Rescoring charges it for words that the
    new model lacks. `complete` is false if the search reached no final state.
    """

    id: str
    words: tuple[str, ...]
    word_cost: FloatArray
    first_arc: IntArray
    arcs: Array
    weights: Weights
    frame_seconds: float
    complete: bool = True

    def __repr__(self) -> str:
        return f"<Lattice {self.id}: {len(self.first_arc) - 1:,} states, {len(self.arcs):,} arcs>"

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        from wfstlm.lattice.drawing import draw_lattice

        return draw_lattice(self)


def with_arcs(old: Lattice, first_arc: IntArray, arcs: Array, weights: Weights) -> Lattice:
    """As `dataclasses.replace`, which takes as long as rescoring a small lattice."""
    return Lattice(
        old.id, old.words, old.word_cost, first_arc, arcs, weights, old.frame_seconds, old.complete
    )


def weighted_costs(lattice: Lattice, weights: Weights | None = None) -> DoubleArray:
    """The cost of each arc, by default under the lattice's own weights."""
    weights = applied_to(lattice.weights, weights)
    return arc_costs(lattice.arcs, weights.lm_weight, weights.word_bonus)


def ends_sentence(lattice: Lattice) -> Array:
    """Which arcs lead to the last state."""
    return np.asarray(lattice.arcs["target"] == len(lattice.first_arc) - 2)
