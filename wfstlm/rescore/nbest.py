"""Rescoring the N best word sequences with any model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest_tree
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    Adaptable,
)
from wfstlm.lm.protocol import LanguageModel
from wfstlm.rescore.contexts import LatticeInContext, adapted, starts
from wfstlm.rescore.scored import Scored, arc_words, over_words
from wfstlm_kernels.lattice.nbest import shared_prefixes


def score_nbest(
    cases: Sequence[LatticeInContext], models: Sequence[LanguageModel], n: int
) -> list[Scored]:
    """Models that adapt score one utterance at a time, and the others all at once."""
    trees = [nbest_tree(case.lattice, n) for case in cases]
    results = [Scored(tree, np.empty((len(models), len(tree.arcs)), np.float32)) for tree in trees]
    fixed = [row for row, model in enumerate(models) if not model.has_capability(Adaptable)]
    own = [row for row, model in enumerate(models) if model.has_capability(Adaptable)]
    chosen = [replace(case, before=tuple(case.before[row] for row in fixed)) for case in cases]
    shared = score_trees(trees, chosen, [models[row] for row in fixed])
    for case, result, scored in zip(cases, results, shared, strict=True):
        result.costs[fixed] = scored.costs
        if own:
            fresh, theirs = replace(case, before=(None,) * len(own)), [models[row] for row in own]
            result.costs[own] = score_trees([result.lattice], [fresh], adapted(case, theirs))[
                0
            ].costs
    return results


def score_trees(
    trees: Sequence[Lattice], cases: Sequence[LatticeInContext], models: Sequence[LanguageModel]
) -> list[Scored]:
    """Each model scores once each distinct prefix among the hypotheses of all `trees`."""
    first_state = np.cumsum([0, *(len(tree.first_arc) - 1 for tree in trees)], dtype=np.int32)
    placed = list(zip(trees, first_state, strict=False))
    source = np.concatenate([arc_sources(tree.first_arc) + first for tree, first in placed])
    target = np.concatenate([tree.arcs["target"] + first for tree, first in placed])
    costs = np.empty((len(models), len(source)), np.float32)
    for index, (row, model) in enumerate(zip(costs, over_words(models, trees), strict=True)):
        words, offset = map(np.concatenate, zip(*(arc_words(t, model) for t in trees), strict=True))
        alike = all(case.before[index] is None for case in cases)
        roots, root_at = (
            starts(cases[:1] if alike else cases, index, model),
            np.zeros(first_state[-1], np.int32),
        )
        root_at[first_state[: len(roots)]] = np.arange(len(roots))
        completes, *prefixes = shared_prefixes(source, target, words, root_at)
        row[:] = offset - operations.score_prefixes(model, roots, *prefixes)[completes]
    parts = np.split(costs, np.cumsum([len(tree.arcs) for tree in trees[:-1]], dtype=int), axis=1)
    return [Scored(tree, part) for tree, part in zip(trees, parts, strict=True)]
