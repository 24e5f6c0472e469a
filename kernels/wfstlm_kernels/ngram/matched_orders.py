"""Which n-gram of a model scores each token."""

import numpy as np

from wfstlm_kernels.core.jit import IntArray, kernel
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import MAX_ORDER, Trie, child_of


@kernel
def matched_orders(trie: Trie, ids: IntArray) -> IntArray:
    """The order of the longest n-gram of the model that ends at each token."""
    orders = np.empty(len(ids), np.int32)
    before, depth = np.full(MAX_ORDER, START, np.int32), 1  # The n-grams that end at the last one.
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
