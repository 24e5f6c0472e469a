"""Choosing the word classes of the output layer."""

import math

import numpy as np

from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.neural.exchange_clustering import exchange_words

_CONTEXTS = 50_000  # Rarer words share one context, which bounds the table of counts.


def word_classes(corpus: Corpus) -> IntArray:
    """Assign each word to one of about sqrt(vocabulary) classes, and return the classes by word.

    Words that follow the same words share a class. That makes the class easier to predict than
    with frequency bins, at the same cost.
    """
    size = len(corpus.vocabulary)
    classes = math.isqrt(size)
    rank = np.empty(size, np.int64)
    rank[np.argsort(-np.bincount(corpus.ids, minlength=size), kind="stable")] = np.arange(size)
    ranked = rank[corpus.ids]
    contexts = min(size, _CONTEXTS)
    pairs, counts = np.unique(
        ranked[1:] * contexts + np.minimum(ranked[:-1], contexts - 1), return_counts=True
    )
    class_of_rank = (np.arange(size) % classes).astype(np.int32)
    first_pair = np.searchsorted(pairs, np.arange(size + 1) * contexts)
    context = (pairs % contexts).astype(np.int32)
    largest = 5 * size // classes
    exchange_words(
        class_of_rank, first_pair, context, counts.astype(np.int32), contexts, largest, 4
    )
    return class_of_rank[rank]
