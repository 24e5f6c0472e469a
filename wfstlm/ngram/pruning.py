"""Pruning by relative entropy."""

from itertools import pairwise

import numpy as np

from wfstlm.io.errors import require
from wfstlm.io.progress import tracked
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import StrPath
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Table, assemble, normalise, subset, tables_of
from wfstlm_kernels.jit import BoolArray, FloatArray
from wfstlm_kernels.smoothing import pruning_losses, raise_to
from wfstlm_kernels.words import END, START


def prune(
    model: NgramModel | StrPath, *, threshold: float | None = None, size: int | None = None
) -> NgramModel:
    """Remove the n-grams that matter least, and normalise what remains (Stolcke, 1998).

    Give `threshold`, the relative rise in perplexity below which an n-gram goes, or `size`, the
    number of n-grams of all orders to keep. Unigrams stay, and so does any n-gram that a kept
    one starts or ends with.
    """
    require((threshold is None) != (size is None), "give either a threshold or a size")
    require(threshold is None or threshold >= 0, f"the threshold must be 0 or more: {threshold}")
    model = as_ngram(model)
    require(
        size is None or size >= model.counts[0],
        f"a size of {size} cannot hold the model's {model.counts[0]:,} unigrams",
    )
    tables = tables_of(model)
    losses = _losses(tables)
    keep = (
        losses >= np.log1p(threshold or 0)
        if size is None
        else _largest(losses, min(size, len(losses)))
    )
    kept = subset(tables, np.split(keep, np.cumsum(model.counts[:-1])), Scratch())
    while not len(kept[-1].links):
        kept.pop()
    return assemble(model.vocabulary, normalise([t.links for t in kept], [t.logprob for t in kept]))


def _losses(tables: list[Table]) -> FloatArray:
    """By node, the largest loss of any n-gram that would have to go with it."""
    history = np.exp(tables[0].logprob, dtype=np.float64)
    history[START] = history[END]  # Sentences start as often as they end.
    losses = [np.full(len(history), np.inf, np.float32)]
    for below, table in tracked(pairwise(tables), "orders ranked", len(tables) - 1):
        parent, lower = table.links.parent, below.logprob[table.links.suffix]
        losses.append(np.nan_to_num(pruning_losses(parent, table.logprob, lower, history)))
        history = history[parent] * np.exp(table.logprob)
    for level in range(len(tables) - 1, 1, -1):
        raise_to(losses[level - 1], tables[level].links.parent, losses[level])
        raise_to(losses[level - 1], tables[level].links.suffix, losses[level])
    return np.concatenate(losses)


def _largest(losses: FloatArray, size: int) -> BoolArray:
    """Ties go to lower orders, so a kept n-gram never loses its prefix or suffix."""
    edge = np.partition(losses, -size)[-size]
    keep = losses > edge
    keep[np.flatnonzero(losses == edge)[: size - np.count_nonzero(keep)]] = True
    return keep
