"""From Kaldi's compact lattice to ours, whose arcs have the times of their words.

In Kaldi's lattices a word's label may come long before its frames. The transition ids show where
words begin, to whoever has the model.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.alignments import slice_indices, with_alignments
from wfstlm.lattice.formats.assembly import set_times
from wfstlm.lattice.formats.compact.layout import LatticeModel
from wfstlm.lattice.formats.compact.strings import MAX_IDS, PAUSE_ID, WORD_ID
from wfstlm.lattice.lattice import Alignments, Lattice, ends_sentence, weighted_costs
from wfstlm.lattice.word_alignment import AlignedWords, align_words
from wfstlm_kernels.core.jit import Array, IntArray
from wfstlm_kernels.fst.compose_hcl import MARKS, PAUSE, WORD_START
from wfstlm_kernels.lattice.shortest_path import NO_WORD
from wfstlm_kernels.lattice.string_pushing import delayed_strings
from wfstlm_kernels.lattice.topological_sort import state_times
from wfstlm_kernels.lattice.word_alignment import LINK

# A path that ends in mid-word may lack a label or a start. A larger gap means another model.
_MOST_UNMATCHED = 2
_MOST_CHAIN_COST = 9.0


class Origin(NamedTuple):
    """What is known of where lattices come from."""

    table: str | None = None
    model: LatticeModel | None = None


def from_compact(compact: Lattice, transitions: IntArray, origin: Origin) -> Lattice:
    """Return the lattice with times and alignments. The arcs of `compact` are overwritten."""
    arcs, model = compact.arcs, origin.model
    length = arcs["end"] - arcs["start"]
    first, index = slice_indices(arcs["start"], length)
    ids, marks = transitions[index], None
    counts_only = bool(((ids == 1) | (ids == WORD_ID) | (ids == PAUSE_ID)).all())
    if counts_only and len(ids):  # We wrote it, without a model.
        marks = WORD_START * (ids == WORD_ID) + PAUSE * (ids == PAUSE_ID)
    elif model is not None and ((ids > 0) & (ids < len(model.marks))).all():
        weights = replace(compact.weights, lm_weight=_lm_weight(compact, model, length))
        compact = replace(compact, weights=weights, frame_seconds=model.frame_seconds)
        marks = model.marks[ids]
    if not len(ids):  # A word's position stands for its frame.
        compact = replace(compact, frame_seconds=0.0)
        length = (arcs["word"] != NO_WORD).astype(np.int32)
    set_times(compact.first_arc, arcs, length)
    found = None if marks is None else _aligned(compact, first, ids * MARKS + marks)
    if found is None:
        return with_alignments(compact, first, ids, table=origin.table, word_aligned=counts_only)
    as_read = Alignments(compact, first.astype(np.int32), ids, 1.0, origin.table, False)
    lattice = replace(compact, first_arc=found.first_arc, arcs=found.arcs)
    strings = found.first_transition, found.transitions
    return with_alignments(lattice, *strings, table=origin.table, as_read=as_read)


def _lm_weight(compact: Lattice, model: LatticeModel, length: Array) -> float:
    """Return the LM weight for the model's lattice, whose arcs have `length` frames.

    Kaldi's recipes multiply a chain model's acoustic costs by 10, and its decoders alone do not.
    Such a model scores a frame at a few nats, so the size of the costs tells which was done.
    """
    per_frame = abs(compact.arcs["acoustic"].sum()) / max(length.sum(), 1)
    multiplied = model.acoustic_scale == 1 and per_frame > _MOST_CHAIN_COST
    return 10.0 if multiplied else 1 / model.acoustic_scale


def _aligned(lattice: Lattice, first: Array, marked: Array) -> AlignedWords | None:
    """Align the words, unless the marked ids [frames] cannot be those of these words."""
    arcs, length = lattice.arcs, np.diff(first).astype(np.int32)
    starts = np.diff(np.append(0, (marked & WORD_START > 0).cumsum())[first])
    if not starts.any() or len(marked) > MAX_IDS:
        return None
    nothing = np.zeros_like(length)
    time = state_times(lattice.first_arc, arcs, length, nothing)
    with_unmatched = (length + (arcs["word"] != NO_WORD) - starts).astype(np.int32)
    unmatched = state_times(lattice.first_arc, arcs, with_unmatched, nothing)[-1] - time[-1]
    if (arcs["end"] != time[arcs["target"]]).any() or abs(unmatched) > _MOST_UNMATCHED:
        return None
    first, marked = delayed_strings(
        lattice.first_arc, arcs, first.astype(np.int32), marked.astype(np.int32), MAX_IDS
    )
    if not len(first):
        return None
    return align_words(*_links(lattice, np.diff(first), marked), np.inf, True)


def _links(lattice: Lattice, length: Array, marked: Array) -> tuple[Array, int]:
    """Return a link for each frame, in the order of their arcs, and the number of nodes.

    An arc's first link has its word and costs, and reads no frame. Nor does a link to the end.
    """
    arcs, last = lattice.arcs, len(lattice.first_arc) - 2
    count = 1 + length + ends_sentence(lattice)
    heads, nodes = count.cumsum() - count, last + 1 + int((count - 1).sum())
    links, inner = np.zeros(count.sum(), LINK), np.ones(count.sum(), bool)
    inner[heads] = False
    source = np.empty(len(links), np.int32)
    source[heads], source[inner] = arc_sources(lattice.first_arc), np.arange(last, nodes - 1)
    links["source"], links["target"] = source, np.roll(source, -1)
    links["target"][heads + count - 1] = np.where(arcs["target"] == last, nodes - 1, arcs["target"])
    links["ilabel"][slice_indices(heads + 1, length)[1]] = marked
    links["olabel"][heads], links["cost"][heads] = arcs["word"] + 1, weighted_costs(lattice)
    for name in ("acoustic", "lm", "graph"):
        links[name][heads] = arcs[name]
    return links, nodes
