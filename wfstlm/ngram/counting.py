"""Counting the n-grams of a stream of text."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from wfstlm.io.scratch import Scratch
from wfstlm.ngram.columns import gather, tally
from wfstlm.ngram.counts import NgramCounts, kept_counts, merge_counts
from wfstlm.ngram.tables import Links, unigram_links
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.errors import require
from wfstlm.runtime.threads import job_count, map_shards
from wfstlm.text.corpus import Corpus, join_corpora
from wfstlm_kernels.core.jit import DoubleArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram import induced_sorting as kernels
from wfstlm_kernels.ngram.backoff_lookup import MAX_ORDER

_FAN_IN = 12  # Each array on disk holds a file open, so runs are merged as they pile up.
_RUN_TOKENS = 1 << 26
_FIRST_PARTITION_TOKENS = 1 << 14
_PARTITION_TOKENS = 1 << 23
_BYTES_PER_TOKEN = 96  # This is the peak of memory while one run is counted.


def check_order(order: int) -> None:
    require(1 <= order <= MAX_ORDER, f"the order must be from 1 to {MAX_ORDER}, not {order}")


def count_blocks(
    blocks: Iterable[Corpus],
    order: int,
    scratch: Scratch,
    weights: DoubleArray | None = None,
    pool: Workers | None = None,
) -> NgramCounts:
    """Count runs of as much text as memory allows, and merge them. `weights` is by sentence.

    On a cluster each run is a partition of the counts: a worker makes it, and drops it once it is
    here. Sums are exact, so the result does not depend on where the text was cut.
    """
    most = min(scratch.fits(_BYTES_PER_TOKEN), _RUN_TOKENS)
    parts: Iterator[NgramCounts]
    if pool is not None and pool.remote:
        # A partition is here twice while it is unpickled.
        runs = _weighted(_runs(blocks, _partition_sizes(most // 2, pool.jobs)), weights)
        parts = map(kept_counts, pool.map(_count_partition, order, runs), repeat(scratch))
    else:
        runs = _weighted(_runs(blocks, repeat(most)), weights)
        parts = (_count_run(*run, order, scratch) for run in runs)
    tiers: list[list[NgramCounts]] = [[]]  # Tier k has the runs that were merged k times.
    for part in parts:
        tiers[0].append(part)
        for height, tier in enumerate(tiers):
            if len(tier) == _FAN_IN:
                if height + 1 == len(tiers):
                    tiers.append([])
                tiers[height + 1].append(merge_counts(tier, order, scratch))
                tier.clear()
    return merge_counts(list(chain.from_iterable(tiers)), order, scratch)


def _partition_sizes(most: int, jobs: int) -> Iterator[int]:
    """Yield the sizes of partitions, in tokens.

    The length of a text is not known ahead, so they start small and double after each `jobs` of
    them.
    """
    size = _FIRST_PARTITION_TOKENS
    while True:
        size = min(size, most, _PARTITION_TOKENS)
        yield from repeat(size, jobs)
        size *= 2


def _runs(blocks: Iterable[Corpus], sizes: Iterator[int]) -> Iterator[Corpus]:
    """Regroup blocks into runs of `sizes` tokens, each extended to the end of its last sentence."""
    held: list[Corpus] = []
    room = next(sizes)
    for block in blocks:
        ends, start = np.flatnonzero(block.ids == END) + 1, 0
        while start < len(block):
            stop = ends[min(int(np.searchsorted(ends, start + room)), len(ends) - 1)]
            held.append(Corpus(block.vocabulary, block.ids[start:stop], block.breaks[:0]))
            room, start = room - (stop - start), stop
            if room <= 0:
                run, held, room = join_corpora(held), [], next(sizes)
                yield run
    if held:
        run, held = join_corpora(held), []
        yield run


def _weighted(
    runs: Iterable[Corpus], weights: DoubleArray | None
) -> Iterator[tuple[Corpus, DoubleArray]]:
    """Yield each run without its sentences of weight 0, and the weight of each of its tokens.

    Without `weights`, the array of weights is empty.
    """
    if weights is None:
        yield from ((run, np.zeros(0)) for run in runs)
        return
    sentences, given = 0, len(weights)
    for run in runs:
        lengths = np.diff(np.flatnonzero(run.ids == END), prepend=-1)
        run_weights = weights[sentences : sentences + len(lengths)]
        sentences += len(lengths)
        if sentences <= given:
            weight = run_weights.repeat(lengths)
            run, weight = replace(run, ids=run.ids[weight > 0]), weight[weight > 0]
            yield run, weight
    require(
        sentences == given, f"the sentence weights number {given:,}, the sentences {sentences:,}"
    )


def _count_partition(order: int, run: tuple[Corpus, DoubleArray]) -> NgramCounts:
    return _count_run(*run, order, Scratch(jobs=1))


def _count_run(corpus: Corpus, weight: DoubleArray, order: int, scratch: Scratch) -> NgramCounts:
    """Count one run in memory, by induced sorting. `weight` is by token, or empty."""
    ids, words = corpus.ids, len(corpus.vocabulary)
    histogram = tally(ids, words, Scratch()).astype(np.int64)
    below, first_below = unigram_links(words), np.arange(words + 1)
    links = [below]
    counts = [(np.bincount(ids, weight, words) if len(weight) else histogram).astype(np.float64)]
    occurrences = kernels.sort_unigrams(ids, np.cumsum(histogram) - histogram)
    pieces = [occurrences]
    for length in range(2, order + 1):
        occurrences, first_row = _extend(ids, pieces, words, job_count(scratch.jobs))
        suffix, count, first = kernels.number_ngrams(occurrences, first_row, weight, length)
        parent = gather(below.parent, suffix, Scratch(jobs=scratch.jobs))
        kernels.find_parents(parent, first, first_below, below.suffix)
        below, first_below = Links(parent, suffix), first
        links.append(Links(scratch.keep(parent), scratch.keep(suffix)))
        counts.append(scratch.keep(count))
        del count
        # Nothing stands before <s>.
        pieces = [occurrences[: first_row[START]], occurrences[first_row[START + 1] :]]
    return NgramCounts(corpus.vocabulary, links, counts, bool((weight % 1).any()))


def _extend(
    ids: IntArray, pieces: list[IntArray], words: int, jobs: int
) -> tuple[IntArray, LongArray]:
    """Return the sorted occurrences one word longer, and the first row of each first word."""
    shards = [shard for piece in pieces for shard in np.array_split(piece, jobs)]
    found = list(map_shards(lambda shard: kernels.words_before(ids, shard, words), shards, jobs))
    histograms = np.array([histogram for _, histogram in found])
    first_row = np.append(0, np.cumsum(histograms.sum(axis=0)))
    places = first_row[:-1] + np.cumsum(histograms, axis=0) - histograms
    extended = np.empty((first_row[-1], 2), np.int32)

    def scatter(i: int) -> None:
        kernels.scatter_to_buckets(shards[i], found[i][0], places[i], extended)

    list(map_shards(scatter, range(len(shards)), jobs))
    return extended, first_row
