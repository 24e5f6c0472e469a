"""The word lattice."""

from dataclasses import dataclass

import numpy as np

from wfstlm.lattice.svg import render_svg
from wfstlm.lattice.weighted_arcs import WeightedArcs
from wfstlm.lattice.weights import Weights, applied_to
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.lattice.shortest_path import arc_costs


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """The hypotheses for one utterance, as an acyclic graph with its states in topological order.

    Paths run from state 0 to the last state. Arcs into the last state have no word, and carry the
    cost of `</s>`. Costs add up exactly along a whole path. Lattices come from a `Decoder` or from
    `read_lattices`.

    Attributes:
        id: The id of the utterance.
        words: The words that the arcs refer to.
        word_cost: The cost of each of `words`, whatever its history. Rescoring charges it for words
            that the new model lacks.
        first_arc: State s has the arcs `arcs[first_arc[s]:first_arc[s + 1]]`.
        arcs: A record array with the fields `target`, a higher state; `word`, an index into `words`
            or -1; `start` and `end`, in frames; and the costs `acoustic`, `lm` and `graph`, which
            are negative log scores.
        weights: How the costs are combined, unless a function is given other weights.
        frame_seconds: The length of a frame, or 0 if the lattice has no times.
        complete: False if the search reached no final state.
        alignments: What Kaldi's format holds beyond words, costs and times, such as transition ids,
            or None. Lattices that are made from this one keep it.
    """

    id: str
    words: tuple[str, ...]
    word_cost: FloatArray
    first_arc: IntArray
    arcs: Array
    weights: Weights
    frame_seconds: float
    complete: bool = True
    alignments: "Alignments | None" = None

    def __repr__(self) -> str:
        return f"<Lattice {self.id}: {len(self.first_arc) - 1:,} states, {len(self.arcs):,} arcs>"

    def _repr_svg_(self) -> str:
        """Return the picture that a notebook shows, as `draw_lattice` draws it."""
        return render_svg(arcs_of(self), self.id, self.words, self.frame_seconds)


@dataclass(frozen=True, eq=False, repr=False)
class Alignments:
    """A lattice as it was decoded or read, with Kaldi's transition ids.

    Attributes:
        source: That lattice. Its words are Kaldi's symbols, so fillers are among them.
        first_transition: Its arc i has `transitions[first_transition[i]:first_transition[i + 1]]`.
        transitions: The transition ids, one for each frame of each arc.
        acoustic_scale: The arcs' `acoustic` is a negative log-likelihood times this.
        table: The path of the `words.txt` that numbers the symbols, if that is known.
        word_aligned: Whether the arcs' times are those of their words.
        as_read: The same paths as Kaldi's file had them, if `source` has been aligned to its words
            since. Writing starts from those, so that a copy has the same arcs. They are not stored.
        acoustic_offset: What each path's `acoustic` lacks of that, since our search scores a frame
            against its best pdf.
    """

    source: Lattice
    first_transition: IntArray
    transitions: IntArray
    acoustic_scale: float
    table: str | None
    word_aligned: bool
    as_read: "Alignments | None" = None
    acoustic_offset: float = 0.0


def arcs_of(lattice: Lattice) -> WeightedArcs:
    """Return the lattice's arcs and weights, which are not copied."""
    return WeightedArcs(lattice.first_arc, lattice.arcs, lattice.weights)


def with_arcs(old: Lattice, first_arc: IntArray, arcs: Array, weights: Weights) -> Lattice:
    """Return `old` with other arcs and weights.

    `dataclasses.replace` does the same, but takes as long as rescoring a small lattice.
    """
    rest = old.frame_seconds, old.complete, old.alignments
    return Lattice(old.id, old.words, old.word_cost, first_arc, arcs, weights, *rest)


def weighted_costs(lattice: Lattice, weights: Weights | None = None) -> DoubleArray:
    """Return the cost of each arc, by default under the lattice's own weights."""
    weights = applied_to(lattice.weights, weights)
    return arc_costs(lattice.arcs, weights.lm_weight, weights.word_bonus)


def ends_sentence(lattice: Lattice) -> Array:
    """Mark the arcs that lead to the last state."""
    return np.asarray(lattice.arcs["target"] == len(lattice.first_arc) - 2)
