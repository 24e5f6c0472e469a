"""Building a model from n-grams in any order, some of whose prefixes or suffixes may be missing."""

from dataclasses import dataclass

import numpy as np

from wfstlm.io.scratch import Scratch
from wfstlm.ngram.columns import fill_first_children, gather
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, Table, assemble, unigram_links
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.ngram import link_ngrams as kernels


@dataclass(frozen=True)
class Entries:
    """N-grams of one order as rows of word ids. A NaN log-probability means "back off"."""

    rows: IntArray
    logprob: FloatArray
    backoff: FloatArray

    @classmethod
    def join(cls, parts: list["Entries"]) -> "Entries":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def implied(cls, rows: IntArray) -> "Entries":
        return cls(rows, np.full(len(rows), np.nan, np.float32), np.zeros(len(rows), np.float32))


def sort_entries(entries: Entries, words: int) -> Entries:
    """Sort the entries and remove duplicates. Of equal n-grams the first is kept."""
    if kernels.ascends(entries.rows):
        return entries
    order = kernels.sort_rows(entries.rows, words)
    rows = kernels.take_rows(entries.rows, order)
    if not (first := kernels.first_of_equals(rows)).all():
        order, rows = order[first], rows[first]
    scores = (
        gather(column, order, Scratch(jobs=1)) for column in (entries.logprob, entries.backoff)
    )
    return Entries(rows, *scores)


def link_entries(vocabulary: Vocabulary, levels: list[Entries], scratch: Scratch) -> NgramModel:
    """Build a model from the sorted entries of each order. `levels[0]` must have every word.

    A missing prefix or suffix is added with the score that back-off gives it, which changes no
    probability.
    """
    links = [unigram_links(len(vocabulary))]
    while len(links) < len(levels):
        level = len(links)
        rows, below = levels[level].rows, levels[level - 1]
        parent = np.empty(len(rows), np.int32)
        kernels.find_prefixes(rows, below.rows, parent)
        missing = rows[parent < 0, :-1]
        if not len(missing):
            suffix = _find_suffixes(rows, parent, below, links, scratch)
            missing = rows[suffix < 0, 1:]
        if len(missing):
            grown = Entries.join([below, Entries.implied(missing)])
            levels[level - 1] = sort_entries(grown, len(vocabulary))
            links.pop()
        else:
            links.append(Links(parent, suffix))
    for below, entries, linked in zip(levels, levels[1:], links[1:], strict=False):
        gaps = np.flatnonzero(np.isnan(entries.logprob))
        backed_off = below.backoff[linked.parent[gaps]] + below.logprob[linked.suffix[gaps]]
        entries.logprob[gaps] = np.minimum(backed_off, 0)
    tables = [Table(a, b.logprob, b.backoff) for a, b in zip(links, levels, strict=True)]
    return assemble(vocabulary, tables, scratch)


def _find_suffixes(
    rows: IntArray, parent: IntArray, below: Entries, links: list[Links], scratch: Scratch
) -> IntArray:
    """Return the index in `below` of each row's suffix, or -1.

    The suffix of an n-gram is the child, by its last word, of its parent's suffix.
    """
    word = np.ascontiguousarray(rows[:, -1])
    if len(links) == 1:
        return word
    first_child = np.empty(len(links[-2]) + 1, np.int32)
    fill_first_children(links[-1].parent, 0, first_child, scratch)
    word_below = np.ascontiguousarray(below.rows[:, -1])
    context, suffix = gather(links[-1].suffix, parent, scratch), np.empty_like(parent)

    def find(span: slice) -> None:
        kernels.find_children(first_child, word_below, context[span], word[span], suffix[span])

    scratch.each_span(find, len(rows))
    return suffix
