"""What Kaldi's lattices leave unsaid: the LM that made them, their scale, and G's fillers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstlm.lattice.alignments import has_source_arcs
from wfstlm.lattice.fillers import spoken
from wfstlm.lattice.formats.compact.costs import KALDI_WEIGHTS
from wfstlm.lattice.lattice import Lattice, arcs_of
from wfstlm.lattice.weights import Weights
from wfstlm.ngram.labels import G_FST
from wfstlm.rescore.scored import ids_in
from wfstlm.runtime.errors import log
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_WIDEST_BEAM = 25.0  # Kaldi's lattice beams are from 4 to 10.
_MIDDLE_WEIGHT = 3.0  # The LM weights in use are near 1 or near 10.


def knows_frequencies(lattice: Lattice) -> bool:
    """Whether our search made the lattice with an n-gram. Other lattices have one cost for all."""
    costs = lattice.word_cost[lattice.word_cost > 0]
    return bool(len(costs) and costs.min() < costs.max())


def from_kaldi_graph(sample: Sequence[Lattice]) -> bool:
    """Whether the lattices' `lm` costs are those of Kaldi's HCLG, whoever searched it."""
    marked = any(each.alignments or each.weights == KALDI_WEIGHTS for each in sample)
    return marked and not any(map(knows_frequencies, sample))


def table_of(sample: Sequence[Lattice]) -> str | None:
    """Return the `words.txt` that the lattices were read with, if that is known."""
    return next((each.alignments.table for each in sample if each.alignments), None)


def find_first_pass_lm(sample: Sequence[Lattice], new_models: Collection[Path]) -> Path | None:
    """Return the `G.fst` beside the lattices' table of words, unless it is one of the new models.

    Either way this warns, since the choice changes the result.
    """
    path = Path(table).parent / G_FST if (table := table_of(sample)) else None
    if path and path.is_file() and path.resolve() not in new_models:
        log.warning("taking %s as the LM that made the lattices; see --first-pass-lm", path)
        return path
    log.warning(
        "without --first-pass-lm, Kaldi's costs of transitions, pronunciations and silences are "
        "replaced with the LM's, which adds errors; give the old G.fst"
    )
    return None


def likelier_scale(sample: Sequence[Lattice]) -> float | None:
    """Return 0.1 or 1 if Kaldi's lattices look pruned at that acoustic scale, and not at their own.

    At the scale of the search, every arc is within the lattice beam, and at others some are far
    outside it. A lower scale also narrows lattices whose paths have equal graph costs, so that
    counts only if they are wider than any beam.
    """
    kept, weight = sample[0].alignments, sample[0].weights.lm_weight
    if kept is None or kept.acoustic_scale != 1 or weight <= 0:
        return None

    def width(lm_weight: float) -> float:
        weighted = (arcs_of(each)._replace(weights=Weights(lm_weight, 0.0)) for each in sample)
        return float(np.median([each.losses().max() for each in weighted])) / lm_weight

    if weight < _MIDDLE_WEIGHT:
        return 0.1 if width(weight) > max(_WIDEST_BEAM, 2 * width(10.0)) else None
    return 1.0 if width(1.0) < 0.8 * width(weight) else None


def with_words_of(lattice: Lattice, vocabulary: Vocabulary) -> Lattice:
    """Return the lattice with the symbols that G scored as words, such as `[noise]` and `read(2)`.

    They are known only while the lattice has the arcs that it was read with.
    """
    if lattice.alignments is None:
        return lattice
    source = lattice.alignments.source
    symbols = [
        word if known > END else spoken(word)
        for word, known in zip(source.words, ids_in(source.words, vocabulary).tolist(), strict=True)
    ]
    if symbols == list(map(spoken, source.words)) or not has_source_arcs(lattice):
        return lattice
    kept = np.flatnonzero(list(map(bool, symbols)))
    number = np.full(len(symbols) + 1, NO_WORD, np.int32)
    number[kept] = np.arange(len(kept))
    arcs = lattice.arcs.copy()
    arcs["word"] = number[source.arcs["word"]]
    words = tuple(filter(None, symbols))
    return replace(lattice, words=words, word_cost=source.word_cost[kept], arcs=arcs)
