"""LSA's pseudo-documents, and an n-gram's distribution rescaled by a ratio for each word.

Each word with a vector has a row of the tables. All other words share row 0.

A state is a row of int32. It holds the n-gram's state, then the rows of the words in the window,
oldest first, and then the bits of a float32 pseudo-document for each forgetting rate.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import (
    BoolArray,
    DoubleArray,
    FloatArray,
    IntArray,
    inline,
    int64,
    kernel,
    simd,
)
from wfstlm_kernels.neural.class_softmax import softmax
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, Trie, lookup

LEAST_RATIO = 1e-6
SHRINKAGE = 2.0  # A pseudo-document shorter than this many typical inputs counts for little.


class Memory(NamedTuple):
    """The tables with which a word updates a state."""

    row_of_word: IntArray
    inputs: FloatArray  # (rows + 1) x rank: what a word adds; the last row makes the start state
    rates: FloatArray  # the forgetting rates
    leaving: FloatArray  # by rate, the weight of a word as it leaves the window
    window: int  # 0 for none
    start: IntArray  # the state at the start of a document


class Masses(NamedTuple):
    """An n-gram in additive form: P(w | h) = excess(h w) + backoff(h) P(w | the suffix of h)."""

    unigram: FloatArray  # by row
    row: IntArray  # by node: the row of its last word
    excess: FloatArray  # by node


@inline
def _read_word(trie: Trie, memory: Memory, state: IntArray, word: int) -> None:
    """Advance a state by one word, in place. O(rates x rank + window)."""
    state[0] = lookup(trie, int64(state[0]), word)[1]
    row, rank = memory.row_of_word[word], memory.inputs.shape[1]
    sums = state[1 + memory.window :].view(np.float32)
    new, old = memory.inputs[row], memory.inputs[state[1] if memory.window else 0]
    for k in range(len(memory.rates)):
        document, rate, leaving = (
            sums[k * rank : (k + 1) * rank],
            memory.rates[k],
            memory.leaving[k],
        )
        for i in range(rank):
            document[i] = rate * document[i] + new[i] - leaving * old[i]
    if memory.window:
        recent, later = state[1 : memory.window], state[2 : memory.window + 1]
        for i in range(len(recent)):
            recent[i] = later[i]
        state[memory.window] = row


@kernel
def read_each(trie: Trie, memory: Memory, states: IntArray, words: IntArray) -> None:
    """Advance each row of `states` by its word, in place. O(rates x rank + window) a state."""
    for b in range(len(words)):
        _read_word(trie, memory, states[b], int64(words[b]))


@kernel
def read_text(
    trie: Trie, memory: Memory, state: IntArray, ids: IntArray, fresh: BoolArray, wanted: BoolArray
) -> IntArray:
    """Advance `state` along `ids`, and return the states before the tokens that are `wanted`.

    The state is reset before each token that `fresh` marks. Both masks are as long as `ids`.
    O(rates x rank + window) a token.
    """
    states, count = np.empty((np.count_nonzero(wanted), len(state)), np.int32), 0
    for position in range(len(ids)):
        if fresh[position]:
            for i in range(len(state)):
                state[i] = memory.start[i]
        if wanted[position]:
            for i in range(len(state)):
                states[count, i] = state[i]
            count += 1
        _read_word(trie, memory, state, int64(ids[position]))
    return states


@simd
def dot(left: FloatArray, right: FloatArray) -> np.float32:
    """Return the inner product of two vectors. O(rank)."""
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def pair_products(
    vectors: FloatArray, rows: IntArray, topics: FloatArray, which: IntArray
) -> FloatArray:
    """Return vectors[rows[i]] @ topics[which[i]] for each i. O(pairs x rank)."""
    products = np.empty(len(rows), np.float32)
    for i in range(len(rows)):
        products[i] = dot(vectors[rows[i]], topics[which[i]])
    return products


@kernel
def masses_of(trie: Trie, row_of_word: IntArray, rows: int) -> Masses:
    """Put an n-gram into additive form. The trie must not be quantised. O(n-grams)."""
    unigram = np.zeros(rows)
    row, excess = np.empty(len(trie.suffix), np.int32), np.zeros(len(trie.suffix), np.float32)
    for word in range(len(row_of_word)):
        row[word] = row_of_word[word]
        unigram[row[word]] += np.exp(trie.logprob[word])
    for context in range(len(trie.first_child) - 1):
        for node in range(trie.first_child[context], trie.first_child[context + 1]):
            suffix = trie.suffix[node]
            backed_off = np.exp(trie.backoff[context] + trie.logprob[suffix])
            row[node], excess[node] = row[suffix], np.exp(trie.logprob[node]) - backed_off
    return Masses(unigram.astype(np.float32), row, excess)


@kernel
def integrate(
    trie: Trie, masses: Masses, contexts: IntArray, scores: FloatArray, linear: bool
) -> DoubleArray:
    """Return the log normaliser of each context: log sum_w P(w | context) ratio(w).

    `scores` is contexts x rows, and holds the ratios if `linear`, or else their logarithms. Each
    score is overwritten with a value in proportion to its row's part of the sum. The trie must not
    be quantised. A context costs O(rows + n-grams that it and its suffixes list).
    """
    log_totals, mass = np.zeros(len(contexts)), np.empty(scores.shape[1], np.float32)
    for b in range(len(contexts)):
        ratios, context, weight = scores[b], contexts[b], np.float32(1)
        if linear:
            for i in range(len(ratios)):
                ratios[i] = max(ratios[i], np.float32(LEAST_RATIO))
        else:
            log_totals[b] = softmax(ratios)
        for i in range(len(mass)):
            mass[i] = 0
        while context != EMPTY:
            low, high = trie.first_child[context], trie.first_child[context + 1]
            rows, excess = masses.row[low:high], masses.excess[low:high]
            for i in range(len(rows)):
                mass[np.uint32(rows[i])] += weight * excess[i]
            weight *= np.exp(trie.backoff[context])
            context = trie.suffix[context]
        for i in range(len(mass)):
            mass[i] += weight * masses.unigram[i]
        log_totals[b] += np.log(dot(mass, ratios))
        for i in range(len(mass)):
            ratios[i] *= mass[i]
    return log_totals
