"""Pruning by relative entropy."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import StrPath
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.fitting import fit, frequencies
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Table, assemble, normalise, subset, tables_of
from wfstlm.runtime.errors import require
from wfstlm.runtime.progress import tracked
from wfstlm_kernels.core.jit import BoolArray, DoubleArray, FloatArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.smoothing import pruning_losses, scatter_max

_STAGES = (6, 3, 2, 1.4, 1.15)


def prune(
    model: NgramModel | StrPath,
    *,
    threshold: float | None = None,
    size: int | None = None,
    refit: bool = False,
) -> NgramModel:
    """Remove the n-grams that matter least, and normalise what remains (Stolcke, 1998).

    Give `threshold`, the relative rise in perplexity below which an n-gram goes, or `size`, the
    number of n-grams of all orders to keep. Unigrams stay, and so does any n-gram that a kept
    one starts or ends with. With `refit`, contexts weigh as much as they occur in the model's own
    text, and what remains gets the probabilities that bring it closest to the whole model.
    """
    require((threshold is None) != (size is None), "give either a threshold or a size")
    require(threshold is None or threshold >= 0, f"the threshold must be 0 or more: {threshold}")
    model = as_ngram(model)
    check_pruned_size(size, model.counts[0])
    tables = tables_of(model)
    shares = frequencies(tables) if refit and len(tables) > 1 else []
    for stage in _stages(sum(model.counts), size) if shares else [size]:
        losses = _losses(tables, [s.context for s in shares] or _by_chain_rule(tables))
        keep = (
            losses >= np.log1p(threshold or 0)
            if stage is None
            else _largest(losses, min(stage, len(losses)))
        )
        masks = np.split(keep, np.cumsum([len(table.links) for table in tables[:-1]]))
        kept = subset(tables, masks, Scratch())
        while not len(kept[-1].links):
            kept.pop()
        links = [table.links for table in kept]
        shares = [share.only(mask) for share, mask in zip(shares[: len(kept)], masks, strict=False)]
        tables = fit(links, shares) if shares else normalise(links, [t.logprob for t in kept])
    return assemble(model.vocabulary, tables)


def _stages(total: int, size: int | None) -> list[int | None]:
    """A refit moves the lower orders, and so what each n-gram is worth. Hence the steps."""
    if size is None:
        return [None]
    return [*(round(size * times) for times in _STAGES if size * times < total), size]


def check_pruned_size(size: int | None, words: int) -> None:
    require(
        size is None or size >= words,
        f"a size of {size} cannot hold the model's {words:,} unigrams",
    )


def _by_chain_rule(tables: list[Table]) -> Iterator[DoubleArray]:
    """For each order, the probability of each n-gram as a history."""
    history = np.exp(tables[0].logprob, dtype=np.float64)
    history[START] = history[END]  # Sentences start as often as they end.
    for table in tables[1:]:
        yield history
        history = history[table.links.parent] * np.exp(table.logprob)


def _losses(tables: list[Table], histories: Iterable[DoubleArray]) -> FloatArray:
    """By node, the largest loss of any n-gram that would have to go with it."""
    losses = [np.full(len(tables[0].links), np.inf, np.float32)]
    orders = zip(pairwise(tables), histories, strict=False)
    for (below, table), history in tracked(orders, "orders ranked", len(tables) - 1):
        parent, lower = table.links.parent, below.logprob[table.links.suffix]
        losses.append(np.nan_to_num(pruning_losses(parent, table.logprob, lower, history)))
    for level in range(len(tables) - 1, 1, -1):
        scatter_max(losses[level - 1], tables[level].links.parent, losses[level])
        scatter_max(losses[level - 1], tables[level].links.suffix, losses[level])
    return np.concatenate(losses)


def _largest(losses: FloatArray, size: int) -> BoolArray:
    """Ties go to lower orders, so a kept n-gram never loses its prefix or suffix."""
    edge = np.partition(losses, -size)[-size]
    keep = losses > edge
    keep[np.flatnonzero(losses == edge)[: size - np.count_nonzero(keep)]] = True
    return keep
