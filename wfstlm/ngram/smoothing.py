"""Estimating a back-off model from counts."""

from collections.abc import Iterator

import numpy as np

from wfstlm.io.errors import log
from wfstlm.io.scratch import Scratch, release
from wfstlm.io.threads import map_shards
from wfstlm.ngram.columns import gather, tally
from wfstlm.ngram.counting import Counts
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Table, assemble
from wfstlm_kernels.jit import DoubleArray, FloatArray, IntArray, LongArray
from wfstlm_kernels.smoothing import count_of_counts, smooth
from wfstlm_kernels.trie import LOG_ZERO
from wfstlm_kernels.words import START

_FALLBACK = (0.0, 0.5, 1.0, 1.5)


def kneser_ney_discounts(n: LongArray) -> DoubleArray | None:
    """Chen and Goodman's discounts of counts 0, 1, 2 and 3+, if the counts of counts allow any."""
    if not n[1:4].all():
        return None
    y = n[1] / (n[1] + 2 * n[2])
    counts = np.arange(1, 4)
    discounts = counts - (counts + 1) * y * n[2:5] / n[1:4]
    return np.append(0.0, discounts) if (discounts > 0).all() else None


def estimate(counts: Counts, scratch: Scratch, quiet: bool = False) -> NgramModel:
    """Interpolated modified Kneser-Ney, as a back-off model."""
    words = len(counts.vocabulary)
    probs: list[FloatArray] = [np.full(1, 1 / (words - 1), np.float32)]  # Uniform but for <s>.
    backoffs: list[FloatArray] = []
    guessed: list[str] = []
    for level, links in enumerate(counts.links):
        count = _continuation_counts(counts, level, scratch)
        n = sum(
            (count_of_counts(count[span], 9) for span in scratch.spans(len(count))),
            np.zeros(10, np.int64),
        )
        if (discount := kneser_ney_discounts(n)) is None:
            discount = np.array(_FALLBACK)
            guessed.append(str(level + 1))
        lower = gather(probs[-1], links.suffix, scratch)
        prob, backoff = _smooth(links.parent, count, lower, len(probs[-1]), discount, scratch)
        probs.append(prob)
        backoffs.append(backoff)
    if guessed and not quiet:
        log.warning(
            "too few rare n-grams to estimate discounts at order %s; using 0.5, 1 and 1.5",
            ", ".join(guessed),
        )
    for column in (*probs, *backoffs):
        _take_logs(column, scratch)
    probs[1][START] = LOG_ZERO
    backoffs.append(np.zeros(0, np.float32))
    tables = [Table(*level) for level in zip(counts.links, probs[1:], backoffs[1:], strict=True)]
    return assemble(counts.vocabulary, tables, scratch)


def _continuation_counts(counts: Counts, level: int, scratch: Scratch) -> DoubleArray:
    """How many words precede each n-gram; its own count at the top order or after `<s>`."""
    raw = counts.count[level]
    if level + 1 == len(counts.links):
        return raw
    preceding = tally(counts.links[level + 1].suffix, len(raw), scratch)
    adjusted = scratch.zeros(len(raw), np.float64)

    def choose(span: slice) -> None:
        adjusted[span] = np.where(preceding[span] > 0, preceding[span], raw[span])

    scratch.each_span(choose, len(raw))
    return adjusted


def _whole_contexts(parent: IntArray, size: int) -> Iterator[slice]:
    """Spans of about `size` n-grams that keep siblings together."""
    start = 0
    while start < len(parent):
        last = parent[min(start + size, len(parent)) - 1]
        stop = int(np.searchsorted(parent, last, side="right"))
        yield slice(start, stop)
        release()
        start = stop


def _smooth(
    parent: IntArray,
    count: DoubleArray,
    lower: FloatArray,
    contexts: int,
    discount: DoubleArray,
    scratch: Scratch,
) -> tuple[FloatArray, FloatArray]:
    prob, backoff = scratch.zeros(len(parent), np.float32), scratch.zeros(contexts, np.float32)
    scratch.each_span(lambda span: backoff[span].fill(1), contexts)

    def work(span: slice) -> None:
        keep = np.ones(span.stop - span.start, bool)
        smooth(
            parent[span], count[span], keep, lower[span], discount, 0.0, True, prob[span], backoff
        )

    list(map_shards(work, _whole_contexts(parent, scratch.span), scratch.jobs))
    return prob, backoff


def _take_logs(column: FloatArray, scratch: Scratch) -> None:
    def work(span: slice) -> None:
        np.log(np.maximum(column[span], 1e-37), out=column[span])

    scratch.each_span(work, len(column))
