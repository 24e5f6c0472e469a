"""An n-gram from the counts that a teacher's sample is expected to have.

A draw gives one word, where the teacher has a probability for every word. Here each context gets
the mean of the teacher's distributions after histories that end in it. Its expected count times
that mean gives the expected counts of the next order, whose frequent n-grams are contexts in turn.
So the model grows an order at a time, and has only the n-grams that are worth their place.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from wfstlm.distill.histories import MOST_DRAWN, Histories, likely_words
from wfstlm.io.container import Container
from wfstlm.lm.checkpoint import Checkpoint, checkpoint_of
from wfstlm.lm.protocol import LanguageModel
from wfstlm.lm.sampler import Sampling, sampler_of
from wfstlm.lm.tempered import Tempered
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, assemble, check_size, normalise, unigram_links
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.progress import progress
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO
from wfstlm_kernels.ngram.ngram_selection import Contexts, select_words

# These were chosen on the validation text of the Penn Treebank.
CONTEXT_COUNT = 1.0  # An n-gram that is expected this often is a context.
LEAST_GAIN = 0.1  # What an n-gram must add to the sample's log-likelihood.
FLOOR_COUNT = 0.05  # Rarer n-grams are not looked at.
DRAW_COUNT = 100.0  # A context gets the root of its count over this in drawn histories.
DOUBT = 0.7  # The suffix's distribution counts as this many histories.

_SPARE_HISTORIES = 1 << 17  # So few cost nothing, and an order with few contexts shares them out.
_BATCH = 2048
_BATCH_WORDS = 1 << 21
_SHARD_BATCHES = 24
_SHARDS_OF_ORDER = 10**7  # For numbering them.


@dataclass(frozen=True)
class Level:
    """The n-grams of one order."""

    links: Links
    word: IntArray
    prob: FloatArray
    count: FloatArray


@dataclass(frozen=True)
class _Shard:
    """Contexts sorted by suffix, with the part of the model that their suffixes list."""

    rows: IntArray
    count: FloatArray
    drawn: IntArray
    suffix: IntArray
    first_word: IntArray
    word: IntArray
    prob: FloatArray


class Chosen(NamedTuple):
    """How many words each context of a shard lists, and their places in the shard's `word`."""

    size: IntArray
    place: IntArray
    prob: FloatArray


def expected_student(
    teacher: LanguageModel, tokens: int, order: int, options: Sampling, pool: Workers
) -> NgramModel:
    """The n-grams that matter in a sample of `tokens` tokens, at their expected frequencies."""
    sampler = sampler_of(teacher, options)
    model = (
        sampler.model if options.temperature == 1 else Tempered(sampler.model, options.temperature)
    )
    with threadpool_limits(1, "blas"):
        kept = checkpoint_of(
            teacher, sampler, options, {"tokens": int(tokens), "method": "expected"}
        )
        histories = Histories(model, min(max(tokens // 1000, 256), 4096), options.seed)
        prob = histories.unigram.copy()
        prob[START] = 0
        prob /= prob.sum(dtype=float)
        count = prob * np.float32(tokens)
        count[START], prob[START] = count[END], 1e-37
        levels = [
            Level(unigram_links(len(prob)), np.arange(len(prob), dtype=np.int32), prob, count)
        ]
        while len(levels) < order:
            levels.append(_next_level(levels, histories, kept, pool))
    return model_of(teacher.vocabulary, levels)


def model_of(vocabulary: Vocabulary, levels: list[Level]) -> NgramModel:
    """The normalised back-off model. This empties `levels`, to free their memory."""
    links, logprobs = [level.links for level in levels], [np.log(level.prob) for level in levels]
    levels.clear()
    logprobs[0][START] = LOG_ZERO
    return assemble(vocabulary, normalise(links, logprobs))


def _cuts(count: FloatArray, drawn: IntArray, words: int, batches: int) -> LongArray:
    """Bounds that cut contexts into runs of so many batches of work."""
    named = np.minimum(count / FLOOR_COUNT / 4, words)
    work = np.cumsum((1 + drawn) * np.maximum(1 / _BATCH, named / _BATCH_WORDS), dtype=float)
    return np.unique(np.append(np.searchsorted(work, np.arange(0, work[-1], batches)), len(count)))


def _next_level(
    levels: list[Level], histories: Histories, kept: Checkpoint, pool: Workers
) -> Level:
    top = levels[-1]
    nodes = np.flatnonzero((top.count >= CONTEXT_COUNT) & (top.word != END))
    below = len(levels[-2].word) if len(levels) > 1 else 1
    first_word = np.append(0, np.cumsum(np.bincount(top.links.parent, minlength=below)))
    nodes = nodes[np.diff(first_word)[top.links.suffix[nodes]] > 0]
    nodes = nodes[np.argsort(top.links.suffix[nodes], kind="stable")]
    count, least = top.count[nodes], min(_SPARE_HISTORIES // max(len(nodes), 1), MOST_DRAWN)
    drawn = np.sqrt(count / DRAW_COUNT).clip(least, MOST_DRAWN).astype(np.int32)
    cuts = _cuts(count, drawn, len(levels[0].word), _SHARD_BATCHES) if len(nodes) else [0]
    parts = [nodes[start:stop] for start, stop in pairwise(cuts)]

    def shard(index: int) -> _Shard:
        part = parts[index]
        suffix = top.links.suffix[part]
        first = first_word[suffix[0] : suffix[-1] + 2]
        listed, local = slice(first[0], first[-1]), (first - first[0]).astype(np.int32)
        rows, own = _rows(levels, part), suffix - suffix[0]
        span = slice(cuts[index], cuts[index + 1])
        return _Shard(
            rows, count[span], drawn[span], own, local, top.word[listed], top.prob[listed]
        )

    done = kept.map(
        lambda indices: pool.map(_choose, histories, map(shard, indices)),
        _SHARDS_OF_ORDER * len(levels),
        len(parts),
        Chosen._asdict,
        lambda stored, index: _stored_choice(stored, shard(index)),
    )
    results, sizes = [], np.zeros(len(top.word), np.int32)
    with progress(f"contexts of {len(levels) + 1}-grams", len(nodes)) as advance:
        for part, result in zip(parts, done, strict=True):
            sizes[part] = result.size
            results.append(result)
            advance(len(part))
    first = np.append(0, np.cumsum(sizes))
    check_size(first[-1] + sum(len(level.word) for level in levels))
    suffix, prob = np.empty(first[-1], np.int32), np.empty(first[-1], np.float32)
    while results:
        part, (size, chosen, probs) = parts.pop(), results.pop()
        place = (first[part] - np.cumsum(size) + size).repeat(size) + np.arange(len(chosen))
        suffix[place], prob[place] = chosen + first_word[top.links.suffix[part[0]]], probs
    parent = np.arange(len(sizes), dtype=np.int32).repeat(sizes)
    return Level(Links(parent, suffix), top.word[suffix], prob, top.count[parent] * prob)


def _rows(levels: list[Level], nodes: Array) -> IntArray:
    """The words of n-grams of the highest order."""
    rows = np.empty((len(nodes), len(levels)), np.int32)
    for column, level in reversed(list(enumerate(levels))):
        rows[:, column], nodes = level.word[nodes], level.links.parent[nodes]
    return rows


def _choose(histories: Histories, shard: _Shard) -> Chosen:
    """`select_words` for a shard, a batch at a time."""
    teacher, parts = histories.teacher, []
    words = len(teacher.vocabulary)
    for start, stop in pairwise(_cuts(shard.count, shard.drawn, words, 1)):
        count = shard.count[start:stop]
        drawn, floor = shard.drawn[start:stop], np.float32(FLOOR_COUNT) / count
        states, share = histories.ending_in(shard.rows[start:stop], drawn)
        likely, members = likely_words(teacher, states, floor.repeat(1 + drawn))
        first = np.append(0, np.cumsum(1 + drawn) * len(members)).astype(np.int32)
        share = np.outer(share, members).ravel()
        listed = (shard.first_word, shard.word, shard.prob)
        contexts = Contexts(count, floor, first, shard.suffix[start:stop], *listed)
        trust = (1 - DOUBT / (DOUBT + histories.worth + drawn)).astype(np.float32)
        parts.append(select_words(contexts, likely, share, trust, words, LEAST_GAIN, CONTEXT_COUNT))
    return Chosen(*map(np.concatenate, zip(*parts, strict=True)))


def _stored_choice(stored: Container, shard: _Shard) -> Chosen:
    size, place = (stored.array(name, np.int32).copy() for name in ("size", "place"))
    prob = stored.array("prob", np.float32).copy()
    fits = len(size) == len(shard.count) and size.min() >= 0
    stored.check(fits and size.sum() == len(place) == len(prob), "bad sizes")
    suffix = shard.suffix.repeat(size)
    listed = (shard.first_word[suffix] <= place) & (place < shard.first_word[suffix + 1])
    stored.check((listed & (prob > 0) & (prob <= 1)).all(), "bad n-grams")
    return Chosen(size, place, prob)
