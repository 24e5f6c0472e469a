"""Counting n-grams by induced sorting.

Take the occurrences of (k-1)-grams in sorted order, and distribute them stably into buckets by the
word before them. The result is the occurrences of k-grams in sorted order. So each order costs one
pass, with no comparison.

An occurrence is a row of two numbers: the position of its first word, and its n-gram's rank within
the order. The text is `ids` [tokens], with END after each sentence.
"""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, IntArray, LongArray, kernel, prefetch
from wfstlm_kernels.core.word_numbering import END, START

PREFETCH_DISTANCE = 24


@kernel
def sort_unigrams(ids: IntArray, first_of_word: LongArray) -> IntArray:
    """Return the occurrences of all words, sorted by word, as [tokens, 2]. O(tokens + words).

    `first_of_word` [words] must be the number of tokens whose word has a lower id.
    """
    occurrences = np.empty((len(ids), 2), np.int32)
    place = first_of_word.copy()
    for position, word in enumerate(ids):
        occurrences[place[word], 0] = position
        occurrences[place[word], 1] = word
        place[word] += 1
    return occurrences


@kernel
def words_before(ids: IntArray, occurrences: IntArray, words: int) -> tuple[IntArray, LongArray]:
    """Return the word before each of `occurrences` [n, 2], as [n], and their histogram [words].

    START stands before each sentence. No occurrence may itself begin with START. O(n + words).
    """
    before = np.empty(len(occurrences), np.int32)
    for row in range(len(occurrences)):
        prefetch(ids, occurrences[min(row + PREFETCH_DISTANCE, len(occurrences) - 1), 0])
        word = ids[occurrences[row, 0] - 1]  # Position -1 wraps around to the last END.
        before[row] = START if word == END else word
    histogram = np.zeros(words, np.int64)
    for word in before:
        histogram[word] += 1
    return before, histogram


@kernel
def scatter_to_buckets(
    occurrences: IntArray, before: IntArray, place: LongArray, extended: IntArray
) -> None:
    """Extend each of `occurrences` [n, 2] by the word `before` [n] it, into `extended`. O(n).

    `place` [words] is the next free row of `extended` [rows, 2] for each first word, and is
    advanced. A new row still has the rank of its suffix, until `number_ngrams` replaces it.
    """
    flat = extended.reshape(-1)
    for row, word in enumerate(before):
        prefetch(flat, 2 * place[before[min(row + PREFETCH_DISTANCE, len(before) - 1)]])
        extended[place[word], 0] = occurrences[row, 0] - 1
        extended[place[word], 1] = occurrences[row, 1]
        place[word] += 1


@kernel
def number_ngrams(
    extended: IntArray, first_row: LongArray, weight: DoubleArray, order: int
) -> tuple[IntArray, DoubleArray, LongArray]:
    """Collapse runs of equal occurrences into n-grams, and write the ranks back into the rows.

    `extended` [rows, 2] is from `scatter_to_buckets`, and `first_row` [words + 1] bounds its
    buckets. `weight` is [tokens], or empty if every token counts once. The results are each
    n-gram's suffix [ngrams] and count [ngrams], and the first n-gram that begins with each word
    [words + 1]. O(rows + words).
    """
    suffix = np.empty(len(extended), np.int32)
    count = np.zeros(len(extended), np.float64)
    first_ngram = np.empty(len(first_row), np.int64)
    rank = -1
    for word in range(len(first_row) - 1):
        first_ngram[word], previous = rank + 1, -1
        for row in range(first_row[word], first_row[word + 1]):
            rank += extended[row, 1] != previous
            previous = suffix[rank] = extended[row, 1]
            count[rank] += weight[extended[row, 0] + order - 1] if len(weight) else 1.0
            extended[row, 1] = rank
    first_ngram[-1] = rank + 1
    return suffix[: rank + 1], count[: rank + 1], first_ngram


@kernel
def find_parents(
    parent: IntArray, first_ngram: LongArray, first_below: LongArray, suffix_below: IntArray
) -> None:
    """Replace each item of `parent` [ngrams], the parent of an n-gram's suffix, by its parent.

    The wanted parent is the n-gram of the order below that has the same first word, and the given
    node as its suffix. `first_ngram` and `first_below`, both [words + 1], give the first n-gram
    that begins with each word in this order and the one below. `suffix_below` is [ngrams below].
    Every parent must exist. O(ngrams + ngrams below + words).
    """
    for word in range(len(first_ngram) - 1):
        candidate = first_below[word]
        for rank in range(first_ngram[word], first_ngram[word + 1]):
            while suffix_below[candidate] < parent[rank]:
                candidate += 1
            parent[rank] = candidate
