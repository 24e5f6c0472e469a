"""Scoring the lattices of a recording a stretch at a time, each after the words before it.

A stretch is expanded until each state has one history of a few words. A model scores an arc after
the best path to its state, so the scored paths form a tree, which a transformer reads in one go.
That reaches far more hypotheses than an N-best list of the same size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.concatenation import concatenated
from wfstlm.lattice.cutting import stretches
from wfstlm.lattice.lattice import Lattice, ends_sentence
from wfstlm.lattice.paths import arc_losses, best_part, best_words
from wfstlm.lm import operations
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.rescore.contexts import LatticeInContext
from wfstlm.rescore.nbest import score_trees
from wfstlm.rescore.pruned import MAX_ARCS, loss_unit, score_pruned
from wfstlm.rescore.scored import Scored, model_ids
from wfstlm.text.vocabulary import SPECIAL, Vocabulary
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.lattice.nbest import shared_prefixes

# The first is in units of the LM weight. The second keeps confidences true if that weight is low.
_BEAM, _LEAST_BEAM = 7.0, 5.0
_STRETCH_WORDS, _HISTORY, _MOST_EXPANDED = 60, 3, 32
_END = SPECIAL[END]


@dataclass(frozen=True, eq=False)
class Stretch:
    """The hypotheses for a part of an utterance."""

    lattice: Lattice
    utterance: int  # Its place in the recording.
    is_last: bool
    before: tuple[str, ...] = ()  # What a model reads first. `</s>` stands between utterances.


def _widest_beam(lattices: Sequence[Lattice]) -> float:
    return max(_BEAM, _LEAST_BEAM / min(map(loss_unit, lattices)))


def recording_stretches(lattices: Sequence[Lattice], model: LanguageModel) -> list[Stretch]:
    """Cut and expand the utterances of a recording. Words that `model` lacks count as alike."""
    parts = [
        Stretch(best_part(part, MAX_ARCS), index, part is cut[-1])
        for index, cut in enumerate(stretches(each, _STRETCH_WORDS) for each in lattices)
        for part in cut
    ]
    placed = [
        LatticeInContext(each.lattice, replace(each.lattice.weights, model_weights=(0,)), (None,))
        for each in parts
    ]
    beam = _widest_beam(lattices)
    expanded = [
        found.lattice
        for start in range(0, len(parts), _MOST_EXPANDED)
        for found in score_pruned(placed[start : start + _MOST_EXPANDED], [model], beam, _HISTORY)
    ]
    return [replace(each, lattice=new) for each, new in zip(parts, expanded, strict=True)]


def in_context(parts: Sequence[Stretch], words: int, group: int = 1) -> list[Stretch]:
    """Give each stretch the best words before it, at least so many if there are.

    The contexts of each `group` of stretches start alike, so that a transformer reads them once.
    """
    found, said = list[Stretch](), list[str]()
    for at, each in enumerate(parts):
        if at % group == 0:
            del said[:-words]
        found.append(replace(each, before=tuple(said)))
        said += best_words(each.lattice)
        if each.is_last and said and said[-1] != _END:
            said.append(_END)
    return found


def _tree_targets(lattice: Lattice, losses: DoubleArray) -> IntArray:
    """Return the arcs' targets, but with the last state for all but the best arc into a state."""
    target = lattice.arcs["target"]
    order = np.lexsort((losses, target))
    best = order[np.diff(target[order], prepend=-1) != 0]
    targets = np.full(len(target), len(lattice.first_arc) - 2, np.int32)
    targets[best] = target[best]
    return targets


def _prefix_losses(lattice: Lattice) -> DoubleArray:
    """Return the least loss of each word sequence that `stretch_costs` would have scored."""
    losses, words = arc_losses(lattice), np.ascontiguousarray(lattice.arcs["word"])
    source, root_at = arc_sources(lattice.first_arc), np.zeros(len(lattice.first_arc), np.int32)
    prefix, parents, *_ = shared_prefixes(source, _tree_targets(lattice, losses), words, root_at)
    least = np.full(len(parents), np.inf)
    np.minimum.at(least, prefix, losses / loss_unit(lattice))
    return least[1:]


def affordable_beam(lattices: Sequence[Lattice], words_scored: float) -> float:
    """Return the widest beam at which a model scores so many words for each of the best paths'."""
    losses = np.concatenate([_prefix_losses(each) for each in lattices])
    most = int(words_scored * sum(len(best_words(each)) + 1 for each in lattices))
    beam = np.partition(losses, most)[most] if len(losses) > most else np.inf
    return float(np.clip(beam, 0, _widest_beam(lattices)))


def _states_after(model: LanguageModel, texts: Sequence[tuple[str, ...]]) -> States:
    """Return the model's state after each text, which it reads from the start of a document."""
    words = Vocabulary(word for text in texts for word in text)
    model = operations.with_vocabulary(model, words)
    longest, states = max(map(len, texts)), model.start(len(texts))
    ids = np.full((len(texts), longest), -1, np.int32)
    for row, text in zip(ids, texts, strict=True):
        row[longest - len(text) :] = model_ids(text, model).clip(min=UNKNOWN)
    for column in ids.T:
        going = np.flatnonzero(column >= 0)
        states[going] = operations.advance(model, states[going], column[going])
    return states


def stretch_costs(model: LanguageModel, parts: Sequence[Stretch]) -> list[FloatArray]:
    """Return the model's cost of each arc of each stretch. Only an utterance's end has `</s>`."""
    states = _states_after(model, [each.before for each in parts])
    lattices = [each.lattice for each in parts]
    placed = [
        LatticeInContext(each, each.weights, (states[row : row + 1],))
        for row, each in enumerate(lattices)
    ]
    targets = [_tree_targets(each, arc_losses(each)) for each in lattices]
    scored = score_trees(lattices, placed, [model], targets)
    for each, result in zip(parts, scored, strict=True):
        if not each.is_last:
            result.costs[0, ends_sentence(each.lattice)] = 0
    return [each.costs[0] for each in scored]


def read_aloud_if(written: Sequence[str], model: LanguageModel) -> LanguageModel:
    """Return the model for lattices with these written words, or as it is if there are none."""
    if not written:
        return model
    from wfstlm.rescore.read_aloud import for_written_words  # Its rules are slow to import.

    return for_written_words([model], written)[0]


def joined(whole: Lattice, parts: Sequence[Scored]) -> Scored:
    """Join the scored stretches of the utterance whose lattice is `whole`."""
    lattice = parts[0].lattice
    if len(parts) > 1:
        placed = [(0, each.lattice) for each in parts]
        lattice = concatenated(whole.id, placed, whole.weights, whole.frame_seconds)
        lattice = replace(lattice, alignments=whole.alignments)
    return Scored(lattice, np.hstack([each.costs for each in parts]), parts[0].written)
