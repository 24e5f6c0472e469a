"""The n-grams of a baseline that a student should list too.

A teacher seldom writes the rarer phrases of its own training text, so its counts alone would leave
them out. Yet they fill much of a small mix, where the teacher's scores for them take no room.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xxhash

from wfstlm.io.scratch import Scratch
from wfstlm.ngram.fitting import frequencies
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, subset, tables_of
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import START, UNKNOWN


class Chosen(NamedTuple):
    """The words that the contexts of a shard list.

    `size` is their number by context. `place` has each one's index in the shard's `word`, and
    `prob` its probability.
    """

    size: IntArray
    place: IntArray
    prob: FloatArray


@dataclass(frozen=True)
class Guide:
    """N-grams over a student's words, by order, with their expected counts under the baseline."""

    links: list[Links]
    counts: list[FloatArray]
    words: IntArray  # [unigrams] the student's id of each word

    @classmethod
    def of(cls, baseline: NgramModel, vocabulary: Vocabulary, tokens: int, least: float) -> "Guide":
        """Take the n-grams that `tokens` tokens of the baseline's text would have `least` times."""
        tables, words = tables_of(baseline), vocabulary.encode(baseline.vocabulary)
        usable = (words != UNKNOWN) | (np.arange(len(words)) == UNKNOWN)
        shares = frequencies(tables) if len(tables) > 1 else []
        keep, counts = [np.ones(len(words), bool)], [np.zeros(len(words), np.float32)]
        last = np.arange(len(words))
        for table, share in zip(tables[1:], shares[1:], strict=True):
            links, count = table.links, (tokens * share.ngram).astype(np.float32)
            last = last[links.suffix]
            usable = usable[links.parent] & usable[links.suffix] & (count >= least)
            usable &= last != START
            keep.append(usable)
            counts.append(count[usable])
        return cls([table.links for table in subset(tables, keep, Scratch())], counts, words)

    def ngrams(self, level: int, nodes: IntArray) -> tuple[Links, FloatArray]:
        """Return one order in the student's numbering, given its `nodes` for the order below."""
        if level >= len(self.links):
            return Links(nodes[:0], nodes[:0]), np.zeros(0, np.float32)
        links = self.links[level]
        return Links(nodes[links.parent], nodes[links.suffix]), self.counts[level]

    def digest(self) -> str:
        digest = xxhash.xxh3_64(self.words.tobytes())
        for links, count in zip(self.links, self.counts, strict=True):
            for column in (links.parent, links.suffix, count):
                digest.update(np.ascontiguousarray(column).data)
        return digest.hexdigest()


def places_in(links: Links, wanted: Links) -> IntArray:
    """Return the index in `links` of each wanted n-gram. All of them must be there."""
    if not len(wanted):
        return wanted.parent
    keys = links.sort_keys(slice(None))
    return np.searchsorted(keys, wanted.sort_keys(slice(None))).astype(np.int32)


def wanted_after(wanted: Links, contexts: Array, first_suffix: int) -> Links:
    """Return the n-grams of some contexts, numbered within those and from `first_suffix`."""
    low, high = (
        np.searchsorted(wanted.parent, contexts.astype(np.int32), side)
        for side in ("left", "right")
    )
    context = np.arange(len(contexts), dtype=np.int32).repeat(high - low)
    suffix = wanted.suffix[np.arange(len(context)) + (high - np.cumsum(high - low))[context]]
    return Links(context, (suffix - first_suffix).astype(np.int32))


def with_wanted(
    chosen: Chosen,
    wanted: Links,
    word: IntArray,
    lower: FloatArray,
    mean_weight: FloatArray,
    means: Callable[[IntArray, IntArray], DoubleArray],
) -> Chosen:
    """Add the wanted n-grams that a batch of contexts lacks, by equation (6) of `expected`.

    `word` and `lower` are what the suffixes list. `means` gives the teacher's mean probabilities
    for pairs of a context and a word.
    """
    contexts = len(chosen.size)
    own = np.arange(contexts, dtype=np.int64).repeat(chosen.size) << 32 | chosen.place
    keys = wanted.sort_keys(slice(None))
    new = np.append(own, -1)[np.searchsorted(own, keys)] != keys
    context, place = wanted.parent[new], wanted.suffix[new]
    trust = mean_weight[context]
    added = trust * means(context, word[place]) + (1 - trust) * lower[place]
    keys = np.append(own, keys[new])
    order = np.argsort(keys, kind="stable")
    context, place = keys[order] >> 32, keys[order].astype(np.int32)
    prob = np.append(chosen.prob, added)[order]
    mass, covered = (np.bincount(context, each, contexts) for each in (prob, lower[place]))
    room = 1 - (1 - mean_weight) * np.maximum(1 - covered, 0)
    prob *= np.minimum(room[context] / mass[context], 1)
    size = np.bincount(context, minlength=contexts).astype(np.int32)
    return Chosen(size, place, prob.clip(1e-37).astype(np.float32))
