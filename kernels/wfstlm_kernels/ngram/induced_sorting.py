"""Counting n-grams by induced sorting.

Occurrences of (k-1)-grams in sorted order, dealt stably into buckets by the word before them, are
the occurrences of k-grams in sorted order. So each order costs one pass, with no comparison.
An occurrence is a row: the position of its first word, and its n-gram's rank within the order.
"""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, IntArray, LongArray, kernel, prefetch
from wfstlm_kernels.core.word_numbering import END, START

AHEAD = 24


@kernel
def sort_unigrams(ids: IntArray, first_of_word: LongArray) -> IntArray:
    """The occurrences of all words. Word w gets the rows from `first_of_word[w]`."""
    occurrences = np.empty((len(ids), 2), np.int32)
    place = first_of_word.copy()
    for position, word in enumerate(ids):
        occurrences[place[word], 0] = position
        occurrences[place[word], 1] = word
        place[word] += 1
    return occurrences


@kernel
def words_before(ids: IntArray, occurrences: IntArray, words: int) -> tuple[IntArray, LongArray]:
    """The word before each occurrence, and how many times each word is found there."""
    before = np.empty(len(occurrences), np.int32)
    for row in range(len(occurrences)):
        prefetch(ids, occurrences[min(row + AHEAD, len(occurrences) - 1), 0])
        word = ids[occurrences[row, 0] - 1]  # Position -1 wraps around to the last END.
        before[row] = START if word == END else word
    histogram = np.zeros(words, np.int64)
    for word in before:
        histogram[word] += 1
    return before, histogram


@kernel
def deal(occurrences: IntArray, before: IntArray, place: LongArray, dealt: IntArray) -> None:
    """Extend each occurrence leftwards and put it in row `place[its new first word]++`."""
    flat = dealt.reshape(-1)
    for row, word in enumerate(before):
        prefetch(flat, 2 * place[before[min(row + AHEAD, len(before) - 1)]])
        dealt[place[word], 0] = occurrences[row, 0] - 1
        dealt[place[word], 1] = occurrences[row, 1]
        place[word] += 1


@kernel
def number_ngrams(
    dealt: IntArray, first_row: LongArray, weight: DoubleArray, order: int
) -> tuple[IntArray, DoubleArray, LongArray]:
    """Collapse runs of equal occurrences into n-grams, and write the ranks back into the rows.

    `weight` is by token, or empty. Returns each n-gram's suffix and count, and the first n-gram
    that begins with each word.
    """
    suffix = np.empty(len(dealt), np.int32)
    count = np.zeros(len(dealt), np.float64)
    first_ngram = np.empty(len(first_row), np.int64)
    rank = -1
    for word in range(len(first_row) - 1):
        first_ngram[word], previous = rank + 1, -1
        for row in range(first_row[word], first_row[word + 1]):
            rank += dealt[row, 1] != previous
            previous = suffix[rank] = dealt[row, 1]
            count[rank] += weight[dealt[row, 0] + order - 1] if len(weight) else 1.0
            dealt[row, 1] = rank
    first_ngram[-1] = rank + 1
    return suffix[: rank + 1], count[: rank + 1], first_ngram


@kernel
def find_parents(
    parent: IntArray, first_ngram: LongArray, first_below: LongArray, suffix_below: IntArray
) -> None:
    """Replace the parent of each n-gram's suffix by the n-gram's own parent.

    That parent has the same first word, and the given node as its suffix.
    """
    for word in range(len(first_ngram) - 1):
        candidate = first_below[word]
        for rank in range(first_ngram[word], first_ngram[word + 1]):
            while suffix_below[candidate] < parent[rank]:
                candidate += 1
            parent[rank] = candidate
