"""Rescoring a recording a stretch at a time, with its adapted n-gram and with a neural model.

N-best lists of short stretches hold far more of a lattice than as many whole hypotheses do. Each
arc gets two costs, if there is a neural model: that model's, and what adapting adds to the static
n-gram's. With the latter, the neural model takes weight from the static n-gram alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfstlm.decode.second_search import STRETCH_WORDS, Adaptation, first_pass_text
from wfstlm.lattice.concatenation import concatenated
from wfstlm.lattice.cutting import stretches
from wfstlm.lattice.lattice import Lattice, ends_sentence
from wfstlm.lattice.paths import best_words, nbest_tree, prune_lattice
from wfstlm.lm import operations
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.models.recording.ngrams import FOLDS, Component
from wfstlm.ngram.model import NgramModel
from wfstlm.rescore.contexts import LatticeInContext
from wfstlm.rescore.nbest import score_trees
from wfstlm.rescore.scored import Scored, model_ids, over_words
from wfstlm.text.vocabulary import SPECIAL, Vocabulary
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN

GROUP = 8  # So many stretches have contexts with one start, which a transformer reads once.
_HYPOTHESES, _BEAM = 30, 8.0
_CONTEXT_WORDS = 48
_NGRAM_CONTEXT_WORDS = 5
_END = SPECIAL[END]


@dataclass(frozen=True, eq=False)
class Stretch:
    """The best hypotheses for a part of an utterance, and the best words before it."""

    tree: Lattice
    utterance: int  # Its place in the recording.
    before: tuple[str, ...]  # `</s>` stands between utterances.
    is_last: bool


def recording_stretches(lattices: Sequence[Lattice]) -> list[Stretch]:
    """Cut the utterances of a recording, which must be in order."""
    found, said = list[Stretch](), list[str]()
    for index, lattice in enumerate(lattices):
        parts = stretches(lattice, STRETCH_WORDS)
        for part in parts:
            if len(found) % GROUP == 0:
                del said[:-_CONTEXT_WORDS]
            tree = prune_lattice(nbest_tree(part, _HYPOTHESES), _BEAM)
            found.append(Stretch(tree, index, tuple(said), part is parts[-1]))
            said += best_words(part)
        if said and said[-1] != _END:
            said.append(_END)
    return found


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
    placed = [
        LatticeInContext(each.tree, each.tree.weights, (states[row : row + 1],))
        for row, each in enumerate(parts)
    ]
    scored = score_trees([each.tree for each in parts], placed, [model])
    for each, result in zip(parts, scored, strict=True):
        if not each.is_last:
            result.costs[0, ends_sentence(each.tree)] = 0
    return [each.costs[0] for each in scored]


def read_aloud_if(written: Sequence[str], model: LanguageModel) -> LanguageModel:
    """Return the model for lattices with these written words, or as it is if there are none."""
    if not written:
        return model
    from wfstlm.rescore.read_aloud import for_written_words  # Its rules are slow to import.

    return for_written_words([model], written)[0]


def _adapting_costs(
    static: LanguageModel,
    components: Sequence[Component],
    parts: Sequence[Stretch],
    written: Sequence[str],
) -> list[FloatArray]:
    """Return what mixing in the components adds to the static n-gram's cost of each arc."""
    trees = [each.tree for each in parts]
    parts = [replace(each, before=each.before[-_NGRAM_CONTEXT_WORDS:]) for each in parts]
    base = np.concatenate(stretch_costs(static, parts))
    (spelling,) = over_words([static], trees)
    known = np.concatenate(
        [np.append(model_ids(tree.words, spelling) >= 0, True)[tree.arcs["word"]] for tree in trees]
    )
    ratio = np.full(len(base), 1.0 - sum(each.share for each in components))
    for model, share in components:
        costs = np.concatenate(stretch_costs(read_aloud_if(written, model), parts))
        ratio[known] += share * np.exp((base[known] - costs[known]).astype(np.float64))
    return np.split(-np.log(ratio).astype(np.float32), np.cumsum([len(t.arcs) for t in trees])[:-1])


def adapted_stretches(
    parts: Sequence[Stretch], ngram: NgramModel, adapted: Adaptation, written: Sequence[str]
) -> list[Scored]:
    """Give each stretch with the fully adapted n-gram as its LM, and with what adapting adds.

    `written` is a sample of the lattices' words if they are written, and so were not searched
    again. A search that could not leave an utterance out lacked the recording's own words.
    """
    static, results = read_aloud_if(written, ngram), dict[int, Scored]()
    is_complete = adapted.heard is not None
    folds = [(each.utterance if is_complete else at) % FOLDS for at, each in enumerate(parts)]
    if not is_complete:
        placed = [(each.tree, fold) for each, fold in zip(parts, folds, strict=True)]
        adapted = replace(adapted, heard=first_pass_text(placed, ngram.vocabulary, bool(written)))
    for fold in sorted(set(folds)):
        places = [at for at, other in enumerate(folds) if other == fold]
        chosen = [parts[at] for at in places]
        added = had = _adapting_costs(static, adapted.components(fold), chosen, written)
        if not is_complete:
            had = _adapting_costs(static, () if written else adapted.shared, chosen, written)
        for at, each, now, before in zip(places, chosen, added, had, strict=True):
            arcs = each.tree.arcs.copy()
            arcs["lm"] += now - before
            results[at] = Scored(replace(each.tree, arcs=arcs), now[None], bool(written))
    return [results[at] for at in range(len(parts))]


def joined(whole: Lattice, parts: Sequence[Scored]) -> Scored:
    """Join the scored stretches of the utterance whose lattice is `whole`."""
    lattice = parts[0].lattice
    if len(parts) > 1:
        placed = [(0, each.lattice) for each in parts]
        lattice = concatenated(whole.id, placed, whole.weights, whole.frame_seconds)
        lattice = replace(lattice, alignments=whole.alignments)
    return Scored(lattice, np.hstack([each.costs for each in parts]), parts[0].written)
