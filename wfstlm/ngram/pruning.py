"""Pruning by relative entropy."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import StrPath
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.fitting import fit, frequencies, removal_losses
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
    """Remove the n-grams that matter least, by relative entropy (Stolcke, 1998).

    Unigrams stay, and so does any n-gram that a kept one starts or ends with. Give either
    `threshold` or `size`.

    Args:
        model: An n-gram model, or its file. It is not changed.
        threshold: An n-gram is removed if that raises the perplexity by less than this fraction.
        size: The number of n-grams of all orders to keep. It must cover the unigrams.
        refit: Whether to weigh each context by how often it occurs in text that the model
            generates, and to give what remains the probabilities closest to the whole model.
            Otherwise what remains is only normalised.

    Returns:
        The pruned model, which is not quantised.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["the cat sat", "the cat ran"])
        >>> model = wfstlm.train_ngram(text, order=2, smoothing="witten-bell")
        >>> model.counts, wfstlm.prune(model, size=10).counts
        ((7, 6), (7, 3))
    """
    require((threshold is None) != (size is None), "give either a threshold or a size")
    require(threshold is None or threshold >= 0, f"the threshold must be 0 or more: {threshold}")
    model = as_ngram(model)
    check_pruned_size(size, model.counts[0])
    tables = tables_of(model)
    shares = frequencies(tables) if refit and len(tables) > 1 else []
    if shares and size is not None and size < sum(model.counts):
        tables = fit([table.links for table in tables], shares)
    for stage in _stages(sum(model.counts), size) if shares else [size]:
        if shares and stage is not None:
            losses = _closed(tables, removal_losses(tables, shares))
        else:
            histories = [share.context for share in shares] or _by_chain_rule(tables)
            losses = _closed(tables, _losses(tables, histories))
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
    """Return the sizes through which a model is pruned, step by step, to `size`.

    A refit changes the lower orders, and so the loss of each n-gram. Pruning in steps lets the
    losses be computed again.
    """
    if size is None:
        return [None]
    return [*(round(size * times) for times in _STAGES if size * times < total), size]


def check_pruned_size(size: int | None, words: int) -> None:
    require(
        size is None or size >= words,
        f"a size of {size} cannot hold the model's {words:,} unigrams",
    )


def _by_chain_rule(tables: list[Table]) -> Iterator[DoubleArray]:
    """Yield, for each order below the top, the probability of each n-gram as a history."""
    history = np.exp(tables[0].logprob, dtype=np.float64)
    history[START] = history[END]  # Sentences start as often as they end.
    for table in tables[1:]:
        yield history
        history = history[table.links.parent] * np.exp(table.logprob)


def _losses(tables: list[Table], histories: Iterable[DoubleArray]) -> list[FloatArray]:
    """Return Stolcke's losses for each order above the first."""
    losses = []
    orders = zip(pairwise(tables), histories, strict=False)
    for (below, table), history in tracked(orders, "orders ranked", len(tables) - 1):
        parent, lower = table.links.parent, below.logprob[table.links.suffix]
        losses.append(np.nan_to_num(pruning_losses(parent, table.logprob, lower, history)))
    return losses


def _closed(tables: list[Table], above_unigrams: list[FloatArray]) -> FloatArray:
    """Return for each node the largest loss among itself and the n-grams that depend on it."""
    losses = [np.full(len(tables[0].links), np.inf, np.float32), *above_unigrams]
    for level in range(len(tables) - 1, 1, -1):
        scatter_max(losses[level - 1], tables[level].links.parent, losses[level])
        scatter_max(losses[level - 1], tables[level].links.suffix, losses[level])
    return np.concatenate(losses)


def _largest(losses: FloatArray, size: int) -> BoolArray:
    """Mark the `size` largest losses.

    Ties go to lower orders, so that a kept n-gram never loses its prefix or suffix.
    """
    edge = np.partition(losses, -size)[-size]
    keep = losses > edge
    keep[np.flatnonzero(losses == edge)[: size - np.count_nonzero(keep)]] = True
    return keep
