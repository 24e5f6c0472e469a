"""Moving a lattice's times from its arcs to its states, where SLF and Kaldi have them."""

from dataclasses import replace

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.formats.assembly import in_order
from wfstlm.lattice.lattice import Lattice, ends_sentence
from wfstlm_kernels.core.jit import LongArray
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD
from wfstlm_kernels.lattice.topological_sort import FINAL, state_times


def _times(lattice: Lattice) -> LongArray:
    ends = lattice.arcs["end"] * np.int32(lattice.frame_seconds > 0)
    return state_times(lattice.first_arc, lattice.arcs, np.zeros_like(ends), ends)


def with_timed_states(lattice: Lattice) -> tuple[Lattice, LongArray]:
    """Return a lattice of the same paths, and each state's frame, which is 0 without times.

    A state's frame is the latest at which an arc enters it. Where that leaves a pause before or
    after a word, an arc with no word and no cost fills it.
    """
    time, arcs = _times(lattice), lattice.arcs.copy()
    source, target = arc_sources(lattice.first_arc), arcs["target"].copy()
    timed = (arcs["word"] != NO_WORD) & (lattice.frame_seconds > 0)
    (late,) = np.nonzero(timed & (arcs["start"] > time[source]))
    (early,) = np.nonzero(timed & (arcs["end"] < time[target]))
    if not len(late) + len(early):
        return lattice, time
    before, after = np.zeros(len(late), LATTICE_ARC), np.zeros(len(early), LATTICE_ARC)
    opened, closed = np.split(len(time) + np.arange(len(late) + len(early)), [len(late)])
    before["word"], before["target"], before["end"] = NO_WORD, opened, arcs["start"][late]
    after["word"], after["target"] = NO_WORD, target[early]
    sources = np.concatenate([source, source[late], closed])
    sources[late], arcs["target"][early] = opened, closed
    arcs["target"][ends_sentence(lattice)] = FINAL
    first_arc, arcs = in_order(sources, np.concatenate([arcs, before, after]), 0)
    filled = replace(lattice, first_arc=first_arc, arcs=arcs)
    return filled, _times(filled)
