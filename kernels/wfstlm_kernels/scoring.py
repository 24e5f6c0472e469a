"""Scoring running text with an n-gram, an order at a time.

A look-up waits on memory, and `lookup` cannot start the next before it has the last one's state.
In text, the k-gram that ends at each position follows from the (k-1)-grams that end there and one
before, so all searches of one order are independent and their waits overlap.
"""

import numpy as np

from wfstlm_kernels.jit import FloatArray, IntArray, inline, kernel, prefetch
from wfstlm_kernels.trie import MAX_ORDER, Trie, backoff_of, logprob_of, prefetch_scores
from wfstlm_kernels.words import END, START

BLOCK = 512
u = np.uint32  # An unsigned index spares the test for a negative one.


@inline
def _search_all(keys: IntArray, searches: IntArray, count: int, found: IntArray) -> None:
    """Binary searches in step. A row is a position, a key, and the start and size of a range."""
    while count:
        going = 0
        for row in range(count):
            at, key = searches[row, 0], searches[row, 1]
            start, size = searches[row, 2], searches[row, 3]
            half = size >> 1
            probe = keys[u(start + half)]
            start, size = (start + half + 1, size - half - 1) if probe < key else (start, half)
            found[u(at)] = start + half if probe == key else -1
            searches[u(going), 0], searches[u(going), 1] = at, key
            searches[u(going), 2], searches[u(going), 3] = start, size
            prefetch(keys, start + (size >> 1))
            going += (size > 0) & (probe != key)
        count = going


@kernel
def score_text(trie: Trie, ids: IntArray, first: int, logprobs: FloatArray) -> None:
    """Fill in the log-probabilities of the tokens from `ids[first]` on."""
    room = BLOCK + MAX_ORDER
    node, context, longer = np.empty((3, room), np.int32)
    best, backoff = np.empty((2, room), np.float32)
    searches = np.empty((room, 4), np.int32)
    for done in range(0, len(logprobs), BLOCK):
        lead = min(first + done, MAX_ORDER)  # Tokens that serve only as history.
        words = ids[first + done - lead : first + min(done + BLOCK, len(logprobs))]
        for i, word in enumerate(words):
            node[i], best[i], backoff[i] = word, logprob_of(trie, word, 1), 0
            context[i] = START if i == 0 or words[i - 1] == END else words[i - 1]
        for order in range(2, len(trie.first_node)):
            count = 0
            for i in range(len(words)):
                longer[i] = -1
                if context[i] >= 0 and node[i] >= 0:
                    start, stop = trie.first_child[u(context[i])], trie.first_child[context[i] + 1]
                    searches[count, 0], searches[count, 1] = i, node[i]
                    searches[count, 2], searches[count, 3] = start, stop - start
                    prefetch(trie.suffix, start + ((stop - start) >> 1))
                    count += stop > start
            _search_all(trie.suffix, searches, count, longer)
            for i in range(len(words)):
                prefetch_scores(trie, longer[i])
            for i in range(len(words)):
                if longer[i] >= 0:
                    best[i] = logprob_of(trie, longer[i], order)
                elif context[i] >= 0:
                    backoff[i] += backoff_of(trie, context[i], order - 1)
                node[i] = longer[i]
                context[i] = -1 if i == 0 or words[i - 1] == END else longer[i - 1]
        for i in range(lead, len(words)):
            logprobs[done + i - lead] = best[i] + backoff[i]
