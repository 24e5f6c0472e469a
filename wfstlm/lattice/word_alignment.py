"""Turning a state-level lattice, with a link for each frame, into a lattice of aligned words."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray
from wfstlm_kernels.lattice.best_alignments import best_alignment_arcs
from wfstlm_kernels.lattice.word_alignment import traced_lattice, word_arcs

_MOST_ROOM = 1 << 27  # Memory is touched only as it is used, at up to 50 bytes an item.
_ROOM_PER_LINK = 64


class AlignedWords(NamedTuple):
    """The arrays of a lattice, with the transitions that each arc reads."""

    first_arc: IntArray  # (states + 1,)
    arcs: Array  # (arcs,) of LATTICE_ARC; a word is its label less 1
    first_transition: IntArray  # (arcs + 1,) offsets in `transitions`
    transitions: IntArray


def align_words(links: Array, nodes: int, beam: float, word_marks: bool) -> AlignedWords | None:
    """Return the best alignment of each word sequence within `beam`, or None if that is too large.

    `wfstlm_kernels.lattice.word_alignment.word_arcs` describes the arguments. `beam` may be
    infinite. A word sequence may have more paths than its best one.
    """
    room = min(_ROOM_PER_LINK * len(links) + (1 << 20), _MOST_ROOM)
    first_arc, arcs, partial = word_arcs(links, nodes, float(beam), word_marks, room)
    if not len(first_arc):
        return None
    words = int(arcs["word"].max()) + 1
    keep = best_alignment_arcs(first_arc, arcs, words, float(beam), room)
    keep = keep if len(keep) else np.ones(len(arcs), bool)
    return AlignedWords(*traced_lattice(links, partial, first_arc, arcs, keep, word_marks))
