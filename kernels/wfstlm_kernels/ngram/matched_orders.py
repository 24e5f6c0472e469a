"""The order of the n-gram with which a back-off model scores each token."""

import numpy as np

from wfstlm_kernels.core.jit import IntArray, kernel
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import MAX_ORDER, Trie, child_of


@kernel
def matched_orders(trie: Trie, ids: IntArray) -> IntArray:
    """Return, as [tokens], the order of the model's longest n-gram that ends at each token.

    `ids` [tokens] holds ids of the model's vocabulary, with END after each sentence. O(tokens *
    orders * log vocabulary).
    """
    orders = np.empty(len(ids), np.int32)
    # `before` holds, by order, the `depth` n-grams that end at the previous token.
    before, depth = np.full(MAX_ORDER, START, np.int32), 1
    for position, word in enumerate(ids):
        node, order = word, 1
        while order <= min(depth, len(trie.first_node) - 2):
            longer = child_of(trie, before[order - 1], node)
            if longer < 0:
                break
            before[order - 1], node, order = node, longer, order + 1
        before[order - 1], orders[position], depth = node, order, order
        if word == END:
            before[0], depth = START, 1
    return orders
