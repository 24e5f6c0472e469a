"""Rescoring the N best word sequences with any model."""

from collections.abc import Sequence

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.io.scratch import spans
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest_tree
from wfstlm.rescore.scored import Scored, arc_words
from wfstlm.text.protocol import LanguageModel
from wfstlm_kernels.jit import FloatArray, IntArray
from wfstlm_kernels.nbest import shared_prefixes

_BATCH = 2048


def score_nbest(
    lattices: Sequence[Lattice], models: Sequence[LanguageModel], n: int
) -> list[Scored]:
    """Each model steps once for each distinct prefix among the hypotheses of all `lattices`."""
    trees = [nbest_tree(lattice, n) for lattice in lattices]
    first_state = np.cumsum([0, *(len(tree.first_arc) - 1 for tree in trees)], dtype=np.int32)
    placed = list(zip(trees, first_state, strict=False))
    source = np.concatenate([arc_sources(tree.first_arc) + first for tree, first in placed])
    target = np.concatenate([tree.arcs["target"] + first for tree, first in placed])
    costs = np.empty((len(models), len(source)), np.float32)
    for row, model in zip(costs, models, strict=True):
        words, offset = map(np.concatenate, zip(*(arc_words(t, model) for t in trees), strict=True))
        completes, *prefixes = shared_prefixes(source, target, words, first_state[-1])
        row[:] = offset - _prefix_logprobs(model, *prefixes)[completes]
    parts = np.split(costs, np.cumsum([len(tree.arcs) for tree in trees[:-1]], dtype=int), axis=1)
    return [Scored(tree, part) for tree, part in zip(trees, parts, strict=True)]


def _prefix_logprobs(
    model: LanguageModel, parent: IntArray, word: IntArray, length: IntArray
) -> FloatArray:
    """The log-probability of the last word of each prefix. Prefixes of one length form a batch."""
    order = np.argsort(length, kind="stable")
    logprobs, row = np.zeros(len(word), np.float32), np.zeros(len(word), np.int64)
    states = model.start(1)
    for level in np.split(order, np.flatnonzero(np.diff(length[order])) + 1)[1:]:
        after = []
        for span in spans(len(level), _BATCH):
            batch = level[span]
            logprobs[batch], reached = model.step(states[row[parent[batch]]], word[batch])
            after.append(reached)
        states, row[level] = np.concatenate(after), np.arange(len(level))
    return logprobs
