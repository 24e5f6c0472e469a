"""Turning any lattice into what Kaldi's decoders write: a determinised compact lattice."""

from dataclasses import replace

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.alignments import as_compact, has_source_arcs
from wfstlm.lattice.determinize import MOST_ARCS, determinize_compact, determinize_lattice
from wfstlm.lattice.fillers import spoken, without_fillers
from wfstlm.lattice.formats.assembly import in_order
from wfstlm.lattice.formats.compact.costs import KALDI_FRAME, with_kaldi_costs
from wfstlm.lattice.formats.timing import with_timed_states
from wfstlm.lattice.lattice import Alignments, Lattice, ends_sentence
from wfstlm.lattice.paths import best_part, best_path, nbest_tree
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.errors import log, require
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.lattice.intersection import intersect
from wfstlm_kernels.lattice.shortest_path import NO_WORD
from wfstlm_kernels.lattice.topological_sort import FINAL, state_times

MAX_IDS = 1 << 25

# A lattice with no alignments gets the id 1 for each frame, but these, which no model has, for the
# first frame of a word and for the frames of a pause. Determinising moves frames between arcs, and
# these marks let our reader find the words' times again.
WORD_ID, PAUSE_ID = 9_999_991, 9_999_992

# A lattice is pruned if determinising gives it over _SMALL arcs, and over _GROWTH times its own.
_SMALL, _GROWTH = 20_000, 8


def determinized_compact(lattice: Lattice) -> tuple[Lattice, IntArray]:
    """Return a compact lattice with Kaldi's costs and symbols, and the ids that its arcs index."""
    compact, ids = _determinized(lattice)
    if (kept := lattice.alignments) is not None and kept.acoustic_offset:
        compact.arcs["acoustic"][ends_sentence(compact)] += (
            kept.acoustic_offset / kept.acoustic_scale
        )
    return compact, ids


def _determinized(lattice: Lattice) -> tuple[Lattice, IntArray]:
    kept = lattice.alignments and (lattice.alignments.as_read or lattice.alignments)
    size = max(len(lattice.arcs), len(kept.source.arcs) if kept else 0)
    most = min(max(_SMALL, _GROWTH * size), MOST_ARCS)
    if kept is not None and has_source_arcs(lattice):
        return determinize_compact(_source(kept, lattice.weights), kept.transitions, most)
    costed = with_kaldi_costs(lattice)
    if kept is not None:
        if found := _aligned(without_fillers(costed), kept, most):
            return found
        log.warning("%s: its words have been changed, so its transition ids are lost", lattice.id)
    return determinize_compact(*_with_marks(costed), most)


def _source(kept: Alignments, weights: Weights) -> Lattice:
    """Return the source as a compact lattice with Kaldi's costs. Fillers get no word bonus."""
    costed = with_kaldi_costs(
        replace(without_fillers(kept.source), weights=weights, alignments=kept)
    )
    costed.arcs["word"] = kept.source.arcs["word"]
    return as_compact(
        replace(kept.source, arcs=costed.arcs, weights=costed.weights), kept.first_transition
    )


def _with_marks(lattice: Lattice) -> tuple[Lattice, IntArray]:
    """Return a compact lattice whose ids only count frames, and mark where words begin."""
    lattice, time = with_timed_states(lattice)
    if 0 < lattice.frame_seconds < KALDI_FRAME:
        time = np.rint(time * (lattice.frame_seconds / KALDI_FRAME)).astype(np.int64)
    is_word = lattice.arcs["word"] != NO_WORD
    if timed := lattice.frame_seconds > 0:  # Each word needs a frame to carry its mark.
        least = time[lattice.arcs["target"]].astype(np.int32)
        time = state_times(lattice.first_arc, lattice.arcs, is_word.astype(np.int32), least)
    frames = time[lattice.arcs["target"]] - time[arc_sources(lattice.first_arc)]
    require(frames.sum() <= MAX_IDS, f"{lattice.id}: spans over {MAX_IDS:,} frames; prune it")
    first = np.append(0, frames.cumsum())
    ids = np.ones(first[-1], np.int32)
    if timed:
        ids[np.repeat(~is_word, frames)], ids[first[:-1][is_word]] = PAUSE_ID, WORD_ID
    return as_compact(lattice, first), ids


def _aligned(lattice: Lattice, kept: Alignments, most: int) -> tuple[Lattice, IntArray] | None:
    """Give each word sequence of a pruned or rescored lattice its paths in the source.

    A sequence has a path for each way to put fillers in it. The best of them gets the sequence's
    costs in `lattice`, and the others stay as far behind as they were. The result is None if the
    source lacks a word, or the best sequence.
    """
    if not set(lattice.words) <= set(map(spoken, kept.source.words)):
        return None
    source = replace(_source(kept, kept.source.weights), weights=lattice.weights)
    source, ids = determinize_compact(source, kept.transitions, most)
    plain = without_fillers(source)
    old = determinize_lattice(plain, most) if plain is not source else source
    old = replace(old, arcs=old.arcs.copy())
    for name in ("acoustic", "lm"):
        old.arcs[name] *= -1
    relative = _intersection(source, old, 4 * most)
    part, size, best = lattice, len(lattice.arcs), best_path(lattice).score
    while relative is not None:
        found = _intersection(relative, determinize_lattice(part, most), 4 * most)
        if found is not None and np.isclose(best_path(found).score, best, 1e-5, 0.1):
            if part is not lattice:
                log.warning("%s: pruned to stay within %d arcs", lattice.id, most)
            return found, ids
        if not size:
            break
        size //= 2
        part = best_part(lattice, size) if size else nbest_tree(lattice, 1)
    return None


def _intersection(lattice: Lattice, other: Lattice, most: int) -> Lattice | None:
    """Keep the paths whose spoken words the deterministic `other` has, and add its costs."""
    ids = {word: index for index, word in enumerate(other.words)} | {"": NO_WORD}
    words = [ids.get(spoken(word), len(ids)) for word in lattice.words]
    word = np.array([*words, NO_WORD], np.int32)[lattice.arcs["word"]]
    source, arcs, final = intersect(
        lattice.first_arc, lattice.arcs, word, other.first_arc, other.arcs, most
    )
    if final < 0:
        return None
    arcs["target"][arcs["target"] == final] = FINAL
    first_arc, arcs = in_order(source, arcs, 0)
    return replace(lattice, first_arc=first_arc, arcs=arcs)
