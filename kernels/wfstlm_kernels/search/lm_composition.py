"""Composing the language model with the graph on the fly, a word at a time."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, inline, int64, mix_hash
from wfstlm_kernels.ngram.backoff_lookup import Trie, lookup
from wfstlm_kernels.search.token_buffers import Row

LM_FIELDS = [
    ("lm_weight", "f4"),
    ("word_bonus", "f4"),
    ("second_share", "f4"),  # The interpolation weight of the second n-gram; 0 if there is none.
    ("compose_lm", "?"),  # It is false for a static graph, whose arcs hold the LM's costs.
    ("linear_topic", "?"),  # The topic's product with a word is a factor, not its logarithm.
]
CACHED_LOOKUP = np.dtype([("key", "i8"), ("cost", "f4"), ("state", "i4")], align=True)


class ComposedLm(NamedTuple):
    """The language model of a search. Threads may share it, unless it has a topic."""

    ngram: Trie
    word_id: IntArray  # (words of the graph,) each one's id in the n-gram
    word_offset: FloatArray  # (words of the graph,) what is added to each one's LM cost
    second_ngram: Trie  # it has the same word ids as the first
    word_vectors: FloatArray  # (words of the n-gram, rank)
    topic: FloatArray  # (rank,) the topic of the document so far, or empty
    topic_cost: FloatArray  # (words of the n-gram,) NaN until it is computed


@inline
def add_lm_cost(settings: Row, token: Row, cost: float | np.float32) -> None:
    """Add an unweighted LM cost to a token. `settings` has `LM_FIELDS`."""
    token["lm"] += cost
    token["cost"] += settings["lm_weight"] * cost


@inline
def _topic_cost(settings: Row, lm: ComposedLm, word: int) -> np.float32:
    """Return what the topic adds to the cost of a word of the n-gram. O(rank) the first time."""
    if np.isnan(lm.topic_cost[word]):
        product = np.float32(0)
        for axis in range(len(lm.topic)):
            product += lm.word_vectors[word, axis] * lm.topic[axis]
        linear = settings["linear_topic"]
        lm.topic_cost[word] = -np.log(max(product, np.float32(1e-6))) if linear else -product
    return lm.topic_cost[word]


@inline
def score_word(settings: Row, lm: ComposedLm, cache: Array, token: Row, word: int) -> None:
    """Add the LM cost of a word of the graph to a token, and move its LM states on.

    It does nothing for a static graph. It costs one back-off look-up, unless `cache` has that, and
    one more if there is a second n-gram.
    """
    if not settings["compose_lm"]:
        return
    word_id = int64(lm.word_id[word])
    key = (int64(token["lm_state"]) + 2) << 32 | word_id
    cached = cache[int64(mix_hash(np.uint64(0), key) >> np.uint64(32)) & (len(cache) - 1)]
    if cached["key"] != key:
        logprob, state = lookup(lm.ngram, int64(token["lm_state"]), word_id)
        cached["key"], cached["cost"], cached["state"] = key, -logprob, state
    token["lm_state"] = cached["state"]
    cost, share = np.float64(cached["cost"]), settings["second_share"]
    if share:
        logprob, state = lookup(lm.second_ngram, int64(token["second_lm_state"]), word_id)
        token["second_lm_state"] = state
        cost = -np.log((1 - share) * np.exp(-cost) + share * np.exp(np.float64(logprob)) + 1e-300)
    if len(lm.topic):
        cost += _topic_cost(settings, lm, word_id)
    add_lm_cost(settings, token, np.float32(cost) + lm.word_offset[word])
