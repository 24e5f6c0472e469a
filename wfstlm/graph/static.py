"""LG, the lexicon composed with a whole G ahead of time."""

import numpy as np

from wfstlm.graph.lexicon import Entries
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.word_numbering import UNKNOWN
from wfstlm_kernels.fst.compose_lg import spell_arcs
from wfstlm_kernels.fst.flat_fst import FlatFst, group_arcs


def compose_static(
    g: FlatFst, entries: Entries, labels: int, unknown_branch: bool, log_semiring: bool = False
) -> FlatFst:
    """Build the determinised L o G, with no disambiguation symbols left. G's states come first.

    G writes labels below `labels`. With `unknown_branch` its `<unk>` arcs stay, and read nothing.
    Costs are pushed toward the starts of words, in the tropical or the log semiring.
    """
    by_label = np.argsort(entries.label, kind="stable").astype(np.int32)
    first_entry = np.searchsorted(entries.label[by_label], np.arange(labels + 1))
    arcs_each = np.bincount(entries.label, np.diff(entries.first_unit) + 1, labels).clip(min=1)
    most = int(np.bincount(g.arcs["olabel"], minlength=labels) @ arcs_each) + len(g.final)
    require(most < 2**31, "the model is too large for a static graph; prune it or omit --static")
    unspelled = UNKNOWN + 1 if unknown_branch else 0
    spellings = first_entry, by_label, entries.first_unit, entries.units, entries.cost
    source, arcs, states = spell_arcs(g, *spellings, unspelled, log_semiring, most)
    final = np.pad(g.final, (0, states - len(g.final)), constant_values=np.inf)
    return FlatFst(g.start, *group_arcs(source, arcs, states), final)
