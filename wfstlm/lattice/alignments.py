"""Kaldi's alignments of a lattice's paths."""

from dataclasses import replace

import numpy as np

from wfstlm.lattice.lattice import Alignments, Lattice
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import IntArray


def with_alignments(
    lattice: Lattice,
    first_transition: IntArray,
    transitions: IntArray,
    *,
    acoustic_scale: float = 1.0,
    symbols: tuple[str, ...] = (),
) -> Lattice:
    """Return the lattice with Kaldi's transition ids. No array is copied.

    Arc i has the ids `transitions[first_transition[i]:first_transition[i + 1]]`, so that a path has
    one id for each frame. The arcs' `acoustic` is a negative log-likelihood times `acoustic_scale`.
    `symbols` has the word of each id in Kaldi's `words.txt`, if that is known.
    """
    require(len(first_transition) == len(lattice.arcs) + 1, "each arc needs an alignment")
    strings = np.asarray(first_transition, np.int32), np.asarray(transitions, np.int32)
    source = replace(lattice, alignments=None)
    return replace(lattice, alignments=Alignments(source, *strings, acoustic_scale, symbols))
