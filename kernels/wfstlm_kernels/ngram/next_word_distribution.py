"""An n-gram model's whole distribution after each state."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, int64, kernel
from wfstlm_kernels.ngram.backoff_lookup import Trie, order_of, shorten


@kernel
def next_word_probabilities(trie: Trie, states: IntArray) -> FloatArray:
    """Return the probability of every word after each of `states` [batch], as [batch, words].

    A row starts as the unigram distribution. Each longer context scales it by its back-off weight
    and overwrites the words that it lists. The trie must not be quantised. O(batch * orders *
    words).
    """
    unigram = np.exp(trie.logprob[: trie.first_node[1]])
    rows = np.empty((len(states), len(unigram)), np.float32)
    for b, row in enumerate(rows):
        depth = order_of(trie, states[b])
        for word in range(len(row)):
            row[word] = unigram[word]
        for length in range(1, depth + 1):
            context = shorten(trie, int64(states[b]), depth - length)
            row *= np.exp(trie.backoff[context])
            for node in range(trie.first_child[context], trie.first_child[context + 1]):
                row[shorten(trie, int64(node), length)] = np.exp(trie.logprob[node])
    return rows
