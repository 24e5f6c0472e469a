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
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.lattice.nbest import shared_prefixes


def score_nbest(
    utterances: Sequence[LatticeInContext], models: Sequence[LanguageModel], n: int
) -> list[Scored]:
    """Score the `n` best word sequences of each lattice.

    Models that adapt score one utterance at a time, and the others score all at once.
    """
    trees = [nbest_tree(utterance.lattice, n) for utterance in utterances]
    results = [Scored(tree, np.empty((len(models), len(tree.arcs)), np.float32)) for tree in trees]
    fixed = [row for row, model in enumerate(models) if not model.has_capability(Adaptable)]
    adapting = [row for row, model in enumerate(models) if model.has_capability(Adaptable)]
    chosen = [
        replace(utterance, before=tuple(utterance.before[row] for row in fixed))
        for utterance in utterances
    ]
    shared = score_trees(trees, chosen, [models[row] for row in fixed])
    for utterance, result, scored in zip(utterances, results, shared, strict=True):
        result.costs[fixed] = scored.costs
        if adapting:
            fresh, adaptable = (
                replace(utterance, before=(None,) * len(adapting)),
                [models[row] for row in adapting],
            )
            (alone,) = score_trees([result.lattice], [fresh], adapted(utterance, adaptable))
            result.costs[adapting] = alone.costs
    return results


def score_trees(
    trees: Sequence[Lattice],
    utterances: Sequence[LatticeInContext],
    models: Sequence[LanguageModel],
    targets: Sequence[IntArray] | None = None,
) -> list[Scored]:
    """Score trees of hypotheses. Each model scores a prefix once, however many trees share it.

    Other lattices need `targets`, which stand in for those of their arcs and make each a tree.
    """
    targets = targets or [tree.arcs["target"] for tree in trees]
    first_state = np.cumsum([0, *(len(tree.first_arc) - 1 for tree in trees)], dtype=np.int32)
    placed = list(zip(trees, first_state, strict=False))
    source = np.concatenate([arc_sources(tree.first_arc) + first for tree, first in placed])
    target = np.concatenate(
        [each + first for each, first in zip(targets, first_state, strict=False)]
    )
    costs = np.empty((len(models), len(source)), np.float32)
    for index, (row, model) in enumerate(zip(costs, over_words(models, trees), strict=True)):
        words, offset = map(np.concatenate, zip(*(arc_words(t, model) for t in trees), strict=True))
        alike = all(utterance.before[index] is None for utterance in utterances)
        roots, root_at = (
            starts(utterances[:1] if alike else utterances, index, model),
            np.zeros(first_state[-1], np.int32),
        )
        root_at[first_state[: len(roots)]] = np.arange(len(roots))
        completes, *prefixes = shared_prefixes(source, target, words, root_at)
        row[:] = offset - operations.score_prefixes(model, roots, *prefixes)[completes]
    parts = np.split(costs, np.cumsum([len(tree.arcs) for tree in trees[:-1]], dtype=int), axis=1)
    return [Scored(tree, part) for tree, part in zip(trees, parts, strict=True)]
