"""Kaldi's transition ids and fillers, which a lattice keeps beside its arcs.

Operations on a lattice hand its `alignments` on untouched. Only when it is written for Kaldi does
each word sequence get the fillers and the transition ids that it had in `alignments.source`.

In a *compact* lattice, as in Kaldi's, each arc has a string of transition ids. Here its `start` and
`end` are then not frames but a slice of an array of ids, so that any operation carries the strings.
"""

from dataclasses import replace

import numpy as np

from wfstlm.lattice.fillers import without_fillers
from wfstlm.lattice.lattice import Alignments, Lattice
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, IntArray


def with_alignments(
    lattice: Lattice,
    first_transition: IntArray,
    transitions: IntArray,
    *,
    acoustic_scale: float = 1.0,
    table: str | None = None,
    word_aligned: bool = True,
    as_read: Alignments | None = None,
) -> Lattice:
    """Return the lattice with Kaldi's transition ids, and with its fillers as arcs with no word.

    Arc i has the ids `transitions[first_transition[i]:first_transition[i + 1]]`, so that a path has
    one id for each frame. The keywords are the attributes of `Alignments`.
    """
    require(len(first_transition) == len(lattice.arcs) + 1, "each arc needs an alignment")
    strings = np.asarray(first_transition, np.int32), np.asarray(transitions, np.int32)
    source = replace(lattice, alignments=None)
    kept = Alignments(source, *strings, float(acoustic_scale), table, word_aligned, as_read)
    return replace(without_fillers(source), alignments=kept)


def has_source_arcs(lattice: Lattice) -> bool:
    """Whether the arcs are still those of `alignments.source`, one for one, with the same costs."""
    if lattice.alignments is None or len(lattice.arcs) != len(lattice.alignments.source.arcs):
        return False
    one, other = without_fillers(lattice), without_fillers(lattice.alignments.source)
    return (
        one.words == other.words
        and np.array_equal(one.first_arc, other.first_arc)
        and one.arcs.tobytes() == other.arcs.tobytes()
    )


def as_compact(lattice: Lattice, first_transition: Array) -> Lattice:
    """Return the compact lattice whose arc i has the ids from `first_transition[i]` to the next."""
    arcs = lattice.arcs.copy()
    arcs["start"], arcs["end"] = first_transition[:-1], first_transition[1:]
    return replace(lattice, arcs=arcs)


def slice_indices(start: Array, length: Array) -> tuple[Array, Array]:
    """Join the slices of these starts and lengths. Return where each begins, and all their indices.

    >>> [each.tolist() for each in slice_indices(np.array([7, 2]), np.array([2, 3]))]
    [[0, 2, 5], [7, 8, 2, 3, 4]]
    """
    first = np.append(0, length.cumsum(dtype=np.int64))
    return first, np.repeat(start - first[:-1], length) + np.arange(first[-1])
