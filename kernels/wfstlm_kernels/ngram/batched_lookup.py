"""Back-off look-up of many n-grams at once, an order at a time.

A look-up waits on memory at each step of each binary search. The searches of different queries at
one order are independent, so here they advance in step and their waits overlap. Running text allows
that too: the k-gram that ends at a position follows from the (k-1)-grams that end there and one
position earlier.

To append to a list on a condition, the code always writes the item and adds the condition to the
list's length, because the processor could not predict a branch there.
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
PREFETCH_DISTANCE = 16
u = np.uint32  # An unsigned index spares the test for a negative one.


class Queries(NamedTuple):
    """Working arrays for a block of queries. Each has one row more than the block has queries.

    The first four are indexed by query. The other three are lists whose lengths vary.
    """

    node: IntArray  # the longest n-gram found so far
    order: IntArray  # the order of that n-gram
    backoff: FloatArray  # the sum of the back-off weights of the longer contexts
    context: IntArray  # the context to try next
    pending: IntArray  # the queries that have such a context
    found: IntArray  # the queries whose context lists their word
    searches: IntArray  # [searches, 4] a query, a key, and the start and length of a range


@kernel
def _new_queries(size: int) -> Queries:
    """Allocate the working arrays for `size` queries, without filling them."""
    rows = np.empty((5, size + 1), np.int32)
    backoff, searches = np.empty(size + 1, np.float32), np.empty((size + 1, 4), np.int32)
    return Queries(rows[0], rows[1], backoff, rows[2], rows[3], rows[4], searches)


@inline
def _try_order(trie: Trie, queries: Queries, pending: int, order: int) -> int:
    """Extend the n-grams of the first `pending` items of `queries.pending` to `order`.

    Each of those queries needs a context of `order - 1` words. The ones that succeed are listed in
    `queries.found`, and the result is their number. O(pending * log vocabulary).
    """
    keys, rows, count, found = trie.suffix, queries.searches, 0, 0
    for index in range(pending):
        upcoming = queries.context[u(queries.pending[min(index + PREFETCH_DISTANCE, pending - 1)])]
        prefetch(trie.first_child, upcoming)
        prefetch_value(trie, trie.backoff, trie.backoff_code, upcoming)
        i = u(queries.pending[index])
        context = u(queries.context[i])
        low = trie.first_child[context]
        length = trie.first_child[context + u(1)] - low
        queries.backoff[i] += backoff_of(trie, int64(context), order - 1)
        prefetch(keys, low + (length >> 1))
        row = u(count)
        rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = i, queries.node[i], low, length
        count += (length > 0) & (queries.order[i] == order - 1)
    while count:
        active, count = count, 0
        for index in range(active):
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
def _query_logprob(trie: Trie, queries: Queries, i: int, size: int) -> np.float32:
    """Return the final score of query `i` of `size`, and prefetch that of a later one. O(1)."""
    prefetch_value(
        trie, trie.logprob, trie.logprob_code, queries.node[min(i + PREFETCH_DISTANCE, size - 1)]
    )
    return logprob_of(trie, queries.node[i], queries.order[i]) + queries.backoff[i]


@leaf
def _score_text(trie: Trie, queries: Queries, ids: IntArray, first: int, out: FloatArray) -> None:
    """Do the work of `score_text` in `queries`, which must hold BLOCK + MAX_ORDER queries."""
    for done in range(0, len(out), BLOCK):
        overlap = min(first + done, MAX_ORDER)  # These tokens serve only as history.
        words = ids[first + done - overlap : first + min(done + BLOCK, len(out))]
        pending, before = len(words), END
        for i in range(pending):
            queries.node[i], queries.order[i], queries.backoff[i] = words[i], 1, 0
            queries.pending[i], queries.context[i] = i, START if before == END else before
            before = words[i]
        for order in range(2, len(trie.first_node)):
            found, pending = _try_order(trie, queries, pending, order), 0
            for index in range(found):
                i = queries.found[index]
                queries.pending[u(pending)], queries.context[u(i + 1)] = i + 1, queries.node[u(i)]
                pending += (words[u(i)] != END) & (i + 1 < len(words))
        for i in range(overlap, len(words)):
            out[u(done + i - overlap)] = _query_logprob(trie, queries, i, len(words))


@leaf
def _step_states(
    trie: Trie, queries: Queries, states: IntArray, words: IntArray, contexts: IntArray,
    logprobs: FloatArray, after: IntArray,
) -> None:  # fmt: skip
    """Do the work of `step_states`, writing to `logprobs` and `after`, both [batch].

    `queries` must hold BLOCK queries. `contexts` [MAX_ORDER + 1, BLOCK] is scratch space: row k
    gets each state's suffix of k words, and the row of the top order gets the state's own length.
    """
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
            pending = 0
            for i in range(size):
                queries.pending[u(pending)], queries.context[i] = i, contexts[length, i]
                pending += contexts[top, i] >= length
            _try_order(trie, queries, pending, length + 1)
        for i in range(size):
            logprobs[done + i] = _query_logprob(trie, queries, i, size)
        for i in range(size):
            upcoming = queries.node[min(i + PREFETCH_DISTANCE, size - 1)]
            prefetch(
                trie.first_child if upcoming < len(trie.first_child) else trie.suffix, upcoming
            )
            state = state_of(trie, int64(queries.node[i]), int64(queries.order[i]))
            after[done + i] = start if words[done + i] == END else state


@kernel
def score_text(trie: Trie, ids: IntArray, first: int, logprobs: FloatArray) -> None:
    """Fill `logprobs` [n] with the log-probabilities of `ids[first:first + n]`.

    `ids` [tokens] starts at the start of a sentence, has END after each sentence, and holds only
    ids of the model's vocabulary. O(n * orders * log vocabulary).
    """
    _score_text(trie, _new_queries(BLOCK + MAX_ORDER), ids, first, logprobs)


@kernel
def step_states(trie: Trie, states: IntArray, words: IntArray) -> tuple[FloatArray, IntArray]:
    """Do `lookup` for each pair of `states` [batch] and `words` [batch], which must be valid.

    The results are the log-probabilities [batch] and the next states [batch]. O(batch * orders *
    log vocabulary).
    """
    logprobs, after = np.empty(len(words), np.float32), np.empty(len(words), np.int32)
    contexts = np.empty((MAX_ORDER + 1, BLOCK), np.int32)
    _step_states(trie, _new_queries(BLOCK), states, words, contexts, logprobs, after)
    return logprobs, after
