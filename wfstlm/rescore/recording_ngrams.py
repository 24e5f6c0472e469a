"""Giving a recording's stretches the costs of its whole mixture of n-grams.

The search had the static n-gram and perhaps some that adapt it. The others, and the class n-gram,
come in here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfstlm.decode.second_search import Adaptation, first_pass_text
from wfstlm.lm.protocol import LanguageModel
from wfstlm.models.recording.ngrams import FOLDS, Component
from wfstlm.ngram.model import NgramModel
from wfstlm.rescore.recording import Stretch, in_context, read_aloud_if, stretch_costs
from wfstlm.rescore.scored import model_ids, over_words
from wfstlm_kernels.core.jit import DoubleArray, FloatArray

CLASS_SHARE = 0.3
_CONTEXT_WORDS = 5


def _mixture_ratios(
    static: LanguageModel,
    parts: Sequence[Stretch],
    written: Sequence[str],
    components: Sequence[Component],
    searched: int,
    classes: LanguageModel | None,
) -> tuple[FloatArray, DoubleArray, DoubleArray]:
    """Return the arcs' static costs, and two mixtures' probabilities over the static ones.

    One is the whole mixture, and the other the search's, which had the first `searched` components.
    Words that `static` lacks stay as they are.
    """
    lattices = [each.lattice for each in parts]
    base = np.concatenate(stretch_costs(static, parts))
    (spelling,) = over_words([static], lattices)
    known = np.concatenate(
        [np.append(model_ids(e.words, spelling) >= 0, True)[e.arcs["word"]] for e in lattices]
    )

    def ratio(model: LanguageModel) -> DoubleArray:
        costs = np.concatenate(stretch_costs(read_aloud_if(written, model), parts))
        return np.exp(np.where(known, base - costs, 0), dtype=np.float64)

    ones, added = np.ones(len(base)), [share * (ratio(model) - 1) for model, share in components]
    whole = sum(added, ones)
    if classes is not None:
        whole = whole + CLASS_SHARE * (ratio(classes) - whole)
    return base, whole, sum(added[:searched], ones)


def with_mixture(
    parts: Sequence[Stretch],
    ngram: NgramModel,
    adapted: Adaptation,
    classes: LanguageModel | None,
    written: Sequence[str],
) -> list[tuple[Stretch, FloatArray]]:
    """Return each stretch with the whole mixture as its LM, and the mixture's cost of each arc.

    That cost lacks what else the LM cost holds, such as an HMM's costs of pronunciations. `written`
    is a sample of the lattices' words if they are written, and so were not searched again. A search
    that could not leave an utterance out lacked the recording's own words.
    """
    static, results = read_aloud_if(written, ngram), dict[int, tuple[Stretch, FloatArray]]()
    parts, is_complete = in_context(parts, _CONTEXT_WORDS), adapted.heard is not None
    folds = [(each.utterance if is_complete else at) % FOLDS for at, each in enumerate(parts)]
    if not is_complete:
        placed = [(each.lattice, fold) for each, fold in zip(parts, folds, strict=True)]
        adapted = replace(adapted, heard=first_pass_text(placed, ngram.vocabulary, bool(written)))
    for fold in sorted(set(folds)):
        places = [at for at, other in enumerate(folds) if other == fold]
        chosen, components = [parts[at] for at in places], adapted.components(fold)
        searched = len(components) if is_complete else 0 if written else len(adapted.shared)
        base, *ratios = _mixture_ratios(static, chosen, written, components, searched, classes)
        now, before = np.log(ratios).astype(np.float32)
        stop = 0
        for at, each in zip(places, chosen, strict=True):
            arcs = each.lattice.arcs.copy()
            span = slice(stop, stop := stop + len(arcs))
            arcs["lm"] += before[span] - now[span]
            stretch = replace(each, lattice=replace(each.lattice, arcs=arcs))
            results[at] = stretch, base[span] - now[span]
    return [results[at] for at in range(len(parts))]
