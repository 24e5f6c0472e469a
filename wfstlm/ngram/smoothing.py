"""Estimating a back-off model from counts."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wfstlm.defaults import SMOOTHING
from wfstlm.io.scratch import Scratch, release
from wfstlm.ngram.columns import gather, tally
from wfstlm.ngram.counts import NgramCounts, columns_of
from wfstlm.ngram.discounts import FALLBACK, HIGHEST_COUNT, METHODS, Discounting, discounting
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, Table, assemble, subset
from wfstlm.runtime.errors import log, require
from wfstlm.runtime.progress import tracked
from wfstlm.runtime.threads import map_shards
from wfstlm_kernels.core.jit import BoolArray, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import START
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO
from wfstlm_kernels.ngram.smoothing import count_of_counts, smooth


def check_smoothing(method: str, cutoffs: Sequence[float]) -> None:
    require(method in METHODS, f"the smoothing must be one of {', '.join(METHODS)}, not {method}")
    require(
        all(0 <= low <= high for low, high in pairwise([0, *cutoffs])),
        "cut-offs must be 0 or more and must not fall with the order: an n-gram needs its prefix",
    )


def estimate(
    counts: NgramCounts,
    scratch: Scratch,
    method: str = SMOOTHING,
    cutoffs: Sequence[float] = (),
    quiet: bool = False,
) -> NgramModel:
    """Estimate a back-off model with the n-grams whose count is above the cut-off of their order.

    The last cut-off serves all higher orders, and unigrams always stay. Discounts come from the
    counts before any is cut off, and the mass of what is cut off goes to the lower orders.
    """
    links, raw, fractional = columns_of(counts)
    require(
        method == "witten-bell" or not fractional,
        "fractional counts need the smoothing witten-bell",
    )
    uniform = np.full(1, 1 / (len(counts.vocabulary) - 1), np.float32)  # <s> gets no share.
    probs, backoffs, keep, guessed = [uniform], [], [], []
    for level, level_links in tracked(enumerate(links), "orders smoothed", len(links)):
        count = raw[level]
        if method == "kneser-ney" and level + 1 < len(links):
            count = _continuation_counts(count, links[level + 1], scratch)
        n = np.zeros(HIGHEST_COUNT + 1, np.int64)
        for span in scratch.spans(len(count)):
            n += count_of_counts(count[span], HIGHEST_COUNT)
        rule = discounting(method, n, level + 1)
        guessed += [str(level + 1)] * (rule.guessed and len(count) > 0)
        cutoff = (0, *cutoffs)[min(level + 1, len(cutoffs))] if level else -1
        keep.append(_above(raw[level], cutoff, scratch))
        prob, backoff = _smooth(level_links, count, keep[-1], probs[-1], rule, scratch)
        probs.append(prob)
        backoffs.append(backoff)
    if guessed and not quiet:
        orders = ", ".join(guessed)
        log.warning("the counts give no usable discounts at order %s; using %s", orders, FALLBACK)
    for column in (*probs, *backoffs):
        _take_logs(column, scratch)
    probs[1][START] = LOG_ZERO
    backoffs.append(np.zeros(0, np.float32))
    tables = [Table(*level) for level in zip(links, probs[1:], backoffs[1:], strict=True)]
    return assemble(counts.vocabulary, subset(tables, keep, scratch), scratch)


def _continuation_counts(raw: DoubleArray, above: Links, scratch: Scratch) -> DoubleArray:
    """Return how many distinct words precede each n-gram, or its count if it starts with `<s>`."""
    preceding = tally(above.suffix, len(raw), scratch)
    adjusted = scratch.zeros(len(raw), np.float64)

    def choose(span: slice) -> None:
        adjusted[span] = np.where(preceding[span] > 0, preceding[span], raw[span])

    scratch.each_span(choose, len(raw))
    return adjusted


def _above(count: DoubleArray, cutoff: float, scratch: Scratch) -> BoolArray:
    keep = scratch.zeros(len(count), bool)
    scratch.each_span(lambda span: np.greater(count[span], cutoff, out=keep[span]), len(count))
    return keep


def _whole_contexts(parent: IntArray, size: int) -> Iterator[slice]:
    """Yield spans of about `size` n-grams that keep the n-grams of a context together."""
    start = 0
    while start < len(parent):
        last = parent[min(start + size, len(parent)) - 1]
        stop = int(np.searchsorted(parent, last, side="right"))
        yield slice(start, stop)
        release()
        start = stop


def _smooth(
    links: Links,
    count: DoubleArray,
    keep: BoolArray,
    below: FloatArray,
    rule: Discounting,
    scratch: Scratch,
) -> tuple[FloatArray, FloatArray]:
    """Return the probabilities of one order, and the back-off weights of the order `below`."""
    lower = gather(below, links.suffix, scratch)
    prob, backoff = scratch.zeros(len(links), np.float32), scratch.zeros(len(below), np.float32)
    scratch.each_span(lambda span: backoff[span].fill(1), len(below))

    def work(span: slice) -> None:
        columns = (links.parent[span], count[span], keep[span], lower[span])
        smooth(*columns, rule.discount, rule.per_type, rule.interpolate, prob[span], backoff)

    list(map_shards(work, _whole_contexts(links.parent, scratch.span), scratch.jobs))
    return prob, backoff


def _take_logs(column: FloatArray, scratch: Scratch) -> None:
    def work(span: slice) -> None:
        np.log(np.maximum(column[span], 1e-37), out=column[span])

    scratch.each_span(work, len(column))
