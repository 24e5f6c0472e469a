"""Many n-gram queries at once, an order at a time.

A look-up waits on memory at each step of each binary search. The searches of different queries at
one order are independent, so here they advance in step and their waits overlap. Running text allows
that too: the k-gram that ends at a position follows from the (k-1)-grams that end there and before.

Lists grow by adding a condition to their length, since the processor could not predict a branch.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, inline, int64, kernel, leaf, prefetch
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import (
    MAX_ORDER,
    Trie,
    backoff_of,
    logprob_of,
    order_of,
    prefetch_value,
    start_state,
    state_of,
)

BLOCK = 1024
AHEAD = 16
u = np.uint32  # An unsigned index spares the test for a negative one.


class Queries(NamedTuple):
    """A block of queries. The first four are by query, and the rest are lists of varying length."""

    node: IntArray  # the longest n-gram found so far
    order: IntArray
    backoff: FloatArray  # of the longer contexts that lack it
    context: IntArray  # the one to try next
    asked: IntArray  # the queries that have such a context
    found: IntArray  # those whose context has their word
    searches: IntArray  # rows of a query, a key, and the start and length of a range


@kernel
def _new_queries(size: int) -> Queries:
    rows = np.empty((5, size + 1), np.int32)
    backoff, searches = np.empty(size + 1, np.float32), np.empty((size + 1, 4), np.int32)
    return Queries(rows[0], rows[1], backoff, rows[2], rows[3], rows[4], searches)


@inline
def _try_order(trie: Trie, queries: Queries, asked: int, order: int) -> int:
    """Extend the n-grams of the `asked` queries to `order`, and return how many were `found`."""
    keys, rows, count, found = trie.suffix, queries.searches, 0, 0
    for index in range(asked):
        soon = queries.context[u(queries.asked[min(index + AHEAD, asked - 1)])]
        prefetch(trie.first_child, soon)
        prefetch_value(trie, trie.backoff, trie.backoff_code, soon)
        i = u(queries.asked[index])
        context = u(queries.context[i])
        low = trie.first_child[context]
        length = trie.first_child[context + u(1)] - low
        queries.backoff[i] += backoff_of(trie, int64(context), order - 1)
        prefetch(keys, low + (length >> 1))
        row = u(count)
        rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = i, queries.node[i], low, length
        count += (length > 0) & (queries.order[i] == order - 1)
    while count:
        going, count = count, 0
        for index in range(going):
            query, key, low, length = rows[index, 0], rows[index, 1], rows[index, 2], rows[index, 3]
            middle = low + (length >> 1)
            difference = int64(keys[u(middle)]) - key
            below = difference >> 63
            low, length, row = low + (((length >> 1) + 1) & below), (length + below) >> 1, u(count)
            rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = query, key, low, length
            prefetch(keys, low + (length >> 1))
            queries.found[u(found)], queries.context[u(query)] = query, middle
            found += difference == 0
            count += (length > 0) & (difference != 0)
    for index in range(found):
        i = u(queries.found[index])
        queries.node[i] = queries.context[i]
        queries.order[i], queries.backoff[i] = order, 0
    return found


@inline
def _total(trie: Trie, queries: Queries, i: int, size: int) -> np.float32:
    prefetch_value(trie, trie.logprob, trie.logprob_code, queries.node[min(i + AHEAD, size - 1)])
    return logprob_of(trie, queries.node[i], queries.order[i]) + queries.backoff[i]


@leaf
def _score_text(trie: Trie, queries: Queries, ids: IntArray, first: int, out: FloatArray) -> None:
    for done in range(0, len(out), BLOCK):
        lead = min(first + done, MAX_ORDER)  # Tokens that serve only as history.
        words = ids[first + done - lead : first + min(done + BLOCK, len(out))]
        asked, before = len(words), END
        for i in range(asked):
            queries.node[i], queries.order[i], queries.backoff[i] = words[i], 1, 0
            queries.asked[i], queries.context[i] = i, START if before == END else before
            before = words[i]
        for order in range(2, len(trie.first_node)):
            found, asked = _try_order(trie, queries, asked, order), 0
            for index in range(found):
                i = queries.found[index]
                queries.asked[u(asked)], queries.context[u(i + 1)] = i + 1, queries.node[u(i)]
                asked += (words[u(i)] != END) & (i + 1 < len(words))
        for i in range(lead, len(words)):
            out[u(done + i - lead)] = _total(trie, queries, i, len(words))


@leaf
def _step_states(
    trie: Trie, queries: Queries, states: IntArray, words: IntArray, contexts: IntArray,
    logprobs: FloatArray, after: IntArray,
) -> None:  # fmt: skip
    """`contexts` gets the suffixes of each state, by their length."""
    top, start = len(trie.first_node) - 1, start_state(trie)
    for done in range(0, len(words), BLOCK):
        size = min(BLOCK, len(words) - done)
        for i in range(size):
            queries.node[i], queries.order[i], queries.backoff[i] = words[done + i], 1, 0
            contexts[top, i] = order_of(trie, states[done + i])
        for length in range(top - 1, 0, -1):
            for i in range(size):
                shorter = trie.suffix[u(contexts[length + 1, i] * (contexts[top, i] > length))]
                contexts[length, i] = shorter if contexts[top, i] > length else states[done + i]
        for length in range(1, top):
            asked = 0
            for i in range(size):
                queries.asked[u(asked)], queries.context[i] = i, contexts[length, i]
                asked += contexts[top, i] >= length
            _try_order(trie, queries, asked, length + 1)
        for i in range(size):
            logprobs[done + i] = _total(trie, queries, i, size)
        for i in range(size):
            soon = queries.node[min(i + AHEAD, size - 1)]
            prefetch(trie.first_child if soon < len(trie.first_child) else trie.suffix, soon)
            state = state_of(trie, int64(queries.node[i]), int64(queries.order[i]))
            after[done + i] = start if words[done + i] == END else state


@kernel
def score_text(trie: Trie, ids: IntArray, first: int, logprobs: FloatArray) -> None:
    """Fill in the log-probabilities of the tokens from `ids[first]` on."""
    _score_text(trie, _new_queries(BLOCK + MAX_ORDER), ids, first, logprobs)


@kernel
def step_states(trie: Trie, states: IntArray, words: IntArray) -> tuple[FloatArray, IntArray]:
    """`lookup` for each pair of a state and a word."""
    logprobs, after = np.empty(len(words), np.float32), np.empty(len(words), np.int32)
    contexts = np.empty((MAX_ORDER + 1, BLOCK), np.int32)
    _step_states(trie, _new_queries(BLOCK), states, words, contexts, logprobs, after)
    return logprobs, after
