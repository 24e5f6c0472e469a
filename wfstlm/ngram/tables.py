"""The working form of n-grams for algorithms over whole models, with one table for each order."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from wfstlm.io.scratch import Scratch, release
from wfstlm.ngram.columns import fill_first_children, gather, ranks, select
from wfstlm.ngram.model import MAX_NGRAMS, NgramModel, plain_trie, unquantised
from wfstlm.runtime.errors import require
from wfstlm.runtime.progress import tracked
from wfstlm.runtime.threads import map_shards
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import BoolArray, FloatArray, IntArray, LongArray
from wfstlm_kernels.ngram.backoff_lookup import EMPTY
from wfstlm_kernels.ngram.gather import rank_keys
from wfstlm_kernels.ngram.smoothing import normalising_backoffs


@dataclass(frozen=True)
class Links:
    """The n-grams of one order, sorted. Both columns index the order below.

    For unigrams, which are the whole vocabulary, both are 0.
    """

    parent: IntArray
    suffix: IntArray

    def __len__(self) -> int:
        return len(self.parent)

    def sort_keys(self, span: slice) -> LongArray:
        """Return one integer for each n-gram in `span`, which ascends as the n-grams do."""
        return self.parent[span].astype(np.int64) << 32 | self.suffix[span]


@dataclass(frozen=True)
class Table:
    """One order of a model. `backoff` is unused at the top order."""

    links: Links
    logprob: FloatArray
    backoff: FloatArray


def unigram_links(words: int) -> Links:
    return Links(np.zeros(words, np.int32), np.zeros(words, np.int32))


def check_size(ngrams: int) -> None:
    require(
        ngrams <= MAX_NGRAMS,
        f"a model holds at most {MAX_NGRAMS:,} n-grams, not {ngrams:,}; use a lower order",
    )


def assemble(
    vocabulary: Vocabulary, tables: Sequence[Table], scratch: Scratch | None = None
) -> NgramModel:
    """Build a model by laying the tables out as one trie."""
    scratch = scratch or Scratch()
    first = np.cumsum([0, *(len(table.links) for table in tables)]).tolist()
    check_size(first[-1])
    trie = unquantised(
        np.array(first, np.int32),
        suffix=scratch.zeros(first[-1], np.int32),
        first_child=scratch.zeros(first[-2] + 1, np.int32),
        logprob=scratch.zeros(first[-1], np.float32),
        backoff=scratch.zeros(first[-2], np.float32),
    )

    def fill(level: int) -> None:
        table, nodes = tables[level], slice(first[level], first[level + 1])
        below = first[level - 1] if level else EMPTY

        def copy(span: slice) -> None:
            np.add(table.links.suffix[span], below, out=trie.suffix[nodes][span])
            trie.logprob[nodes][span] = table.logprob[span]
            if level + 1 < len(tables):
                trie.backoff[nodes][span] = table.backoff[span]

        scratch.each_span(copy, len(table.links))
        if level:
            contexts = trie.first_child[below : first[level]]
            fill_first_children(table.links.parent, first[level], contexts, scratch)

    for level in range(len(tables)):
        fill(level)
    trie.first_child[-1] = first[-1]
    return NgramModel(vocabulary, trie, scratch.limit)


def tables_of(model: NgramModel) -> list[Table]:
    """Split a model into tables, which undoes `assemble`. They are views: do not change them."""
    trie = plain_trie(model)
    first = trie.first_node
    links = [unigram_links(first[1])]
    for low, high, top in zip(first, first[1:], first[2:], strict=False):
        children = np.diff(trie.first_child[low : high + 1])
        parent = np.repeat(np.arange(high - low, dtype=np.int32), children)
        links.append(Links(parent, trie.suffix[high:top] - low))
    return [
        Table(level, trie.logprob[low:high], trie.backoff[low:high])
        for level, (low, high) in zip(links, pairwise(first), strict=True)
    ]


def subset(tables: Sequence[Table], keep: Sequence[BoolArray], scratch: Scratch) -> list[Table]:
    """Keep only the n-grams in `keep`.

    It must have every unigram, and the prefix and the suffix of each n-gram that it has.
    """
    kept = [tables[0]]
    for table, below, mask in zip(tables[1:], keep, keep[1:], strict=False):
        links = [select(column, mask, scratch) for column in vars(table.links).values()]
        if len(kept[-1].links) < len(below):
            renumber = ranks(below, scratch)
            links = [gather(renumber, column, scratch) for column in links]
        backoff = select(table.backoff, mask, scratch) if len(table.backoff) else table.backoff
        kept.append(Table(Links(*links), select(table.logprob, mask, scratch), backoff))
    return kept


def normalise(links: Sequence[Links], logprobs: Sequence[FloatArray]) -> list[Table]:
    """Return tables with the back-off weights that make every context sum to one."""
    logprobs = [logprob.copy() for logprob in logprobs]
    backoffs = [
        normalising_backoffs(level.parent, logprob, below[level.suffix], len(below))
        for level, (below, logprob) in zip(links[1:], pairwise(logprobs), strict=True)
    ]
    backoffs.append(np.zeros(0, np.float32))
    return [Table(*columns) for columns in zip(links, logprobs, backoffs, strict=True)]


def merge_links(
    vocabulary: Vocabulary, parts: Sequence[tuple[Vocabulary, Sequence[Links]]], scratch: Scratch
) -> Iterator[tuple[Links, list[IntArray]]]:
    """Yield for each order the union of the parts' n-grams, and where each part's are in it.

    `vocabulary` includes those of the parts. Renumbering keeps each part sorted, so an order is
    one merge of sorted runs.
    """
    places = [vocabulary.encode(words) for words, _ in parts]
    yield unigram_links(len(vocabulary)), places
    nothing = unigram_links(0)
    levels = range(1, max(len(links) for _, links in parts))
    for level in tracked(levels, "orders merged", len(levels)):
        runs = [links[level] if level < len(links) else nothing for _, links in parts]
        renumbered = [
            Links(gather(place, run.parent, scratch), gather(place, run.suffix, scratch))
            for place, run in zip(places, runs, strict=True)
        ]
        merged, places = _merge_runs(renumbered, scratch)
        del renumbered
        yield merged, places


def _windows(runs: Sequence[Links], step: int) -> Iterator[list[slice]]:
    """Yield slices of the runs, of at most `step` items each, that hold the same range of keys."""

    def key(run: Links, index: int) -> int:
        return int(run.parent[index]) << 32 | int(run.suffix[index])

    done = [0] * len(runs)
    while any(start < len(run) for run, start in zip(runs, done, strict=True)):
        full = [
            (run, at + step - 1) for run, at in zip(runs, done, strict=True) if at + step < len(run)
        ]
        bound = min((key(*each) for each in full), default=1 << 62)
        stops = [
            bisect_right(
                range(len(run)), bound, at, min(at + step, len(run)), key=partial(key, run)
            )
            for run, at in zip(runs, done, strict=True)
        ]
        yield list(map(slice, done, stops))
        done = stops


def _merge_runs(runs: Sequence[Links], scratch: Scratch) -> tuple[Links, list[IntArray]]:
    """Merge sorted runs into their union, and return it with the place of each run's n-grams."""
    total, size = sum(map(len, runs)), 0
    merged = Links(scratch.zeros(total, np.int32), scratch.zeros(total, np.int32))
    places = [scratch.zeros(len(run), np.int32) for run in runs]

    def merge(window: list[slice]) -> tuple[list[slice], LongArray, IntArray]:
        pieces = zip(runs, window, strict=True)
        keys = np.concatenate([run.sort_keys(s) for run, s in pieces])
        return window, *rank_keys(keys, np.argsort(keys, kind="stable"))

    windows = _windows(runs, max(scratch.span // len(runs), 16))
    for window, distinct, rank in map_shards(merge, windows, scratch.jobs):
        check_size(size + len(distinct))
        merged.parent[size : size + len(distinct)] = distinct >> 32
        merged.suffix[size : size + len(distinct)] = distinct & 0xFFFFFFFF
        for place, span in zip(places, window, strict=True):
            run_rank, rank = np.split(rank, [span.stop - span.start])
            np.add(run_rank, size, out=place[span])
        size += len(distinct)
        release()
    return Links(merged.parent[:size], merged.suffix[:size]), places
