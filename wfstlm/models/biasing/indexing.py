"""Building the index of a text's sentences."""

from itertools import pairwise

import numpy as np

from wfstlm.models.biasing.similarity import SentenceIndex, term_weights
from wfstlm.models.retrieval.index import Postings, best_units
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.models import weighted_counts as kernels
from wfstlm_kernels.models.weighted_counts import TERM_ORDER, Sentences
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, Trie

_LOW = 0xFFFFFFFF


def index_sentences(ngrams: NgramModel, ids: IntArray, vectors: int, idf: float) -> SentenceIndex:
    """Index the text `ids`, all of whose n-grams `ngrams` must list.

    The `vectors` most frequent n-grams get their products b_t[s] computed in advance.
    """
    from scipy.sparse import csr_array

    trie = trie_of(ngrams)
    first_token = np.append(0, np.flatnonzero(ids == END) + 1).astype(np.int32)
    sentences = len(first_token) - 1
    sentence_of = np.arange(sentences, dtype=np.int32).repeat(np.diff(first_token))
    longest = kernels.longest_ngrams(trie, ids)
    first_row, sentence = _occurrences(trie, longest, sentence_of, ids == END)
    nodes = np.arange(trie.first_node[TERM_ORDER], dtype=np.int32)
    weights, squares = term_weights(trie, first_row, sentences, idf, nodes), np.zeros(sentences)
    for length in range(1, TERM_ORDER + 1):
        terms = kernels.terms_ending(trie, ids, longest, length)
        squares += _squares(terms, sentence_of, weights)
    inverse_norm = np.divide(1, np.sqrt(squares), where=squares > 0, out=squares).astype(np.float32)
    frequent, slot_of = _most_frequent(trie, first_row, vectors)
    text = Sentences(first_token, inverse_norm, slot_of[longest], frequent, first_row, sentence)
    products = csr_array(kernels.frequent_products(trie, text)).T
    return SentenceIndex(ngrams, ids, text, Postings.of(products), idf)


def _sorted_pairs(major: IntArray, minor: IntArray) -> LongArray:
    """Pack pairs of non-negative integers into 64 bits each, and sort them."""
    keys = major.astype(np.int64) << 32
    keys |= minor
    keys.sort()
    return keys


def _occurrences(
    trie: Trie, longest: IntArray, sentence_of: IntArray, last: Array
) -> tuple[IntArray, IntArray]:
    """Return the arrays `first_row` and `sentence` of `Sentences`.

    An n-gram is the longest from its start if it has the top order or ends its sentence.
    """
    full = (longest >= trie.first_node[-2]) & ~last
    nodes, sentences = [longest[full], longest[last]], [sentence_of[full], sentence_of[last]]
    while (longer := nodes[-1] >= trie.first_node[1]).any():
        nodes.append(trie.suffix[nodes[-1][longer]])
        sentences.append(sentences[-1][longer])
    keys = _sorted_pairs(np.concatenate(nodes), np.concatenate(sentences))
    first_row = np.zeros(trie.first_node[-1] + 1, np.int32)
    np.cumsum(np.bincount(keys >> 32, minlength=len(first_row) - 1), out=first_row[1:])
    return first_row, (keys & _LOW).astype(np.int32)


def _squares(terms: IntArray, sentence_of: IntArray, weights: DoubleArray) -> Array:
    """Return the squared norm of each sentence's vector of these terms."""
    keys = _sorted_pairs(sentence_of[terms != EMPTY], terms[terms != EMPTY])
    first = np.flatnonzero(np.diff(keys, prepend=-1))
    times, keys = np.diff(first, append=len(keys)), keys[first]
    return np.bincount(keys >> 32, (times * weights[keys & _LOW]) ** 2, sentence_of[-1] + 1)


def _most_frequent(trie: Trie, first_row: IntArray, size: int) -> tuple[IntArray, Array]:
    """Return the node of each slot, and for each node the slot of its longest frequent suffix.

    A suffix is no rarer than its n-gram and wins a tie, so a frequent n-gram's suffix is frequent.
    """
    counts = kernels.occurrences(trie, first_row, np.arange(trie.first_node[-1], dtype=np.int32))
    counts[START] = 0
    best = best_units(counts, size)
    frequent = np.sort(np.append(EMPTY, best[counts[best] > 0])).astype(np.int32)
    slot_of = np.zeros(len(counts), np.uint16)
    slot_of[frequent[1:]] = np.arange(1, len(frequent))
    for low, high in pairwise(trie.first_node[1:]):
        slots = slot_of[low:high]
        slots[:] = np.where(slots, slots, slot_of[trie.suffix[low:high]])
    return frequent, slot_of
