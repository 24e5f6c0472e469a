"""Counting the n-grams of a stream of text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wfstlm.io.errors import require
from wfstlm.io.scratch import Scratch, spans
from wfstlm.io.threads import job_count, map_shards
from wfstlm.ngram.columns import gather
from wfstlm.ngram.tables import Links, merge_links, unigram_links
from wfstlm.text.corpus import Corpus, join_corpora
from wfstlm.text.vocabulary import Vocabulary, union
from wfstlm_kernels import counting as kernels
from wfstlm_kernels.jit import DoubleArray, IntArray, LongArray
from wfstlm_kernels.trie import MAX_ORDER
from wfstlm_kernels.words import END, START

_RUN_TOKENS = 1 << 26
_BYTES_PER_TOKEN = 96  # The peak while one run is counted.


@dataclass(frozen=True, eq=False)
class Counts:
    """How often each n-gram occurs, by order."""

    vocabulary: Vocabulary
    links: tuple[Links, ...]
    count: tuple[DoubleArray, ...]


def check_order(order: int) -> None:
    require(1 <= order <= MAX_ORDER, f"the order must be from 1 to {MAX_ORDER}, not {order}")


def count_blocks(blocks: Iterable[Corpus], order: int, scratch: Scratch) -> Counts:
    """Count runs of as much text as memory allows, and merge them."""
    size = min(scratch.fits(_BYTES_PER_TOKEN), _RUN_TOKENS)
    return merge_counts([_count_run(run, order, scratch) for run in _runs(blocks, size)], scratch)


def merge_counts(parts: Sequence[Counts], scratch: Scratch) -> Counts:
    """The sum of counts of one order."""
    if len(parts) == 1:
        return parts[0]
    vocabulary = union(part.vocabulary for part in parts)
    shapes = [(part.vocabulary, part.links) for part in parts]
    links, counts = [], []
    for level, (merged, places) in enumerate(merge_links(vocabulary, shapes, scratch)):
        total = scratch.zeros(len(merged), np.float64)
        for part, place in zip(parts, places, strict=True):
            # A small part's places are far apart, so its spans are short: they touch more pages.
            step = max(scratch.span * len(place) // max(len(merged), 1), 16)
            for span in spans(len(place), step):
                total[place[span]] += part.count[level][span]
        links.append(merged)
        counts.append(total)
    return Counts(vocabulary, tuple(links), tuple(counts))


def _runs(blocks: Iterable[Corpus], size: int) -> Iterator[Corpus]:
    """Regroup blocks into runs of `size` tokens and the rest of a sentence."""
    held: list[Corpus] = []
    room = size
    for block in blocks:
        ends, start = np.flatnonzero(block.ids == END) + 1, 0
        while start < len(block):
            stop = ends[min(int(np.searchsorted(ends, start + room)), len(ends) - 1)]
            held.append(Corpus(block.vocabulary, block.ids[start:stop], block.breaks[:0]))
            room, start = room - (stop - start), stop
            if room <= 0:
                run, held, room = join_corpora(held), [], size
                yield run
    if held:
        run, held = join_corpora(held), []
        yield run


def _count_run(corpus: Corpus, order: int, scratch: Scratch) -> Counts:
    ids, words = corpus.ids, len(corpus.vocabulary)
    weight = np.zeros(0)
    histogram = np.bincount(ids, minlength=words)
    below, first_below = unigram_links(words), np.arange(words + 1)
    links, counts = [below], [histogram.astype(np.float64)]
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
    return Counts(corpus.vocabulary, tuple(links), tuple(counts))


def _extend(
    ids: IntArray, pieces: list[IntArray], words: int, jobs: int
) -> tuple[IntArray, LongArray]:
    """Sorted occurrences one word longer, and the first row that starts with each word."""
    shards = [shard for piece in pieces for shard in np.array_split(piece, jobs)]
    found = list(map_shards(lambda shard: kernels.words_before(ids, shard, words), shards, jobs))
    histograms = np.array([histogram for _, histogram in found])
    first_row = np.append(0, np.cumsum(histograms.sum(axis=0)))
    places = first_row[:-1] + np.cumsum(histograms, axis=0) - histograms
    dealt = np.empty((first_row[-1], 2), np.int32)

    def deal(i: int) -> None:
        kernels.deal(shards[i], found[i][0], places[i], dealt)

    list(map_shards(deal, range(len(shards)), jobs))
    return dealt, first_row
