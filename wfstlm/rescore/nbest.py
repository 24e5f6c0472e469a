"""Rescoring the N best word sequences with any model."""

from collections.abc import Sequence

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest_tree
from wfstlm.rescore.scored import Scored, arc_words
from wfstlm.text.protocol import LanguageModel
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.nbest import shared_prefixes


def score_nbest(
    lattices: Sequence[Lattice], models: Sequence[LanguageModel], n: int
) -> list[Scored]:
    """Each model scores once each distinct prefix among the hypotheses of all `lattices`."""
    trees = [nbest_tree(lattice, n) for lattice in lattices]
    first_state = np.cumsum([0, *(len(tree.first_arc) - 1 for tree in trees)], dtype=np.int32)
    placed = list(zip(trees, first_state, strict=False))
    source = np.concatenate([arc_sources(tree.first_arc) + first for tree, first in placed])
    target = np.concatenate([tree.arcs["target"] + first for tree, first in placed])
    costs = np.empty((len(models), len(source)), np.float32)
    for row, model in zip(costs, models, strict=True):
        if model._open:
            model = model._over(Vocabulary(word for tree in trees for word in tree.words))
        words, offset = map(np.concatenate, zip(*(arc_words(t, model) for t in trees), strict=True))
        completes, *prefixes = shared_prefixes(source, target, words, first_state[-1])
        row[:] = offset - model._score_prefixes(*prefixes)[completes]
    parts = np.split(costs, np.cumsum([len(tree.arcs) for tree in trees[:-1]], dtype=int), axis=1)
    return [Scored(tree, part) for tree, part in zip(trees, parts, strict=True)]
