"""Counts of n-grams in which each sentence is weighted by its cosine with a query.

Sentence j has the n-gram s c[j, s] times, and the weight w[j] = r[j] * sum_s q[s] c[j, s]. Here
r[j] is 1 over the norm of the sentence's vector, and q holds the factors of the cosine that do not
depend on the sentence. So the weighted count of the n-gram t is

    C(t) = sum_j w[j] c[j, t] = sum_s q[s] b_t[s],    b_t[s] = sum_j r[j] c[j, s] c[j, t].

b_t[s] is stored where both s and t are frequent, and each frequent n-gram has a slot. Every other
term of the sum comes from the few sentences that hold a rare n-gram. Those terms are computed once
for each query if s is rare, and on demand if t is.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    DoubleArray,
    FloatArray,
    IntArray,
    LongArray,
    inline,
    int64,
    kernel,
    leaf,
    prefetch,
)
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import (
    EMPTY,
    LOG_ZERO,
    MAX_ORDER,
    Trie,
    child_of,
    order_of,
    search,
    shorten,
)

TERM_ORDER = 3
_unsigned = np.uint32  # An unsigned index spares the test for a negative one.


class Sentences(NamedTuple):
    """The training text, with an index from each node of its trie to the sentences that hold it.

    Each position of the text is a row of the longest n-gram that starts there. So the occurrences
    of a node are its rows and those of its descendants, which are adjacent within each order.
    """

    first_token: IntArray  # by sentence, then the number of tokens
    inverse_norm: FloatArray  # by sentence
    slot: Array  # uint16 by token: the longest frequent n-gram that ends here
    frequent: IntArray  # by slot: the node; it ascends from EMPTY
    first_row: IntArray  # by node, then the number of rows
    sentence: IntArray  # by row


class Bias(NamedTuple):
    """The weights for one query. Threads may share it, since they would write the same values."""

    gain: FloatArray  # by slot: q summed over the n-gram and its suffixes
    weighted: DoubleArray  # by slot: C
    weight: FloatArray  # by sentence: w, or 0 until it is needed


@inline
def _extend(trie: Trie, state: int, depth: int, word: int) -> tuple[int, int]:
    """Return the longest n-gram of `word` after the `depth` words of `state`, and its order."""
    node, order = int64(word), 1
    while order <= depth:
        child = child_of(trie, shorten(trie, state, depth - order), node)
        if child < 0:
            break
        node, order = child, order + 1
    return node, order


@kernel
def longest_ngrams(trie: Trie, ids: IntArray) -> IntArray:
    """Return the longest node of the trie that ends at each token. O(order) look-ups a token."""
    nodes, top = np.empty(len(ids), np.int32), len(trie.first_node) - 1
    state, depth = int64(START), 1
    for i, word in enumerate(ids):
        node, order = _extend(trie, state, depth, word)
        nodes[i], depth = node, min(order, top - 1)
        state = shorten(trie, node, order - depth)
        if word == END:
            state, depth = START, 1
    return nodes


@kernel
def terms_ending(trie: Trie, ids: IntArray, longest: IntArray, length: int) -> IntArray:
    """Return the node of the `length` ordinary words that end at each token, or EMPTY.

    `longest` is the result of `longest_ngrams`. O(tokens x order).
    """
    terms, run = np.full(len(ids), EMPTY, np.int32), 0
    for i, word in enumerate(ids):
        run, order = (run + 1) * (word > END), order_of(trie, longest[i])
        if min(run, order) >= length:
            terms[i] = shorten(trie, int64(longest[i]), order - length)
    return terms


@inline
def _children(trie: Trie, low: int, high: int) -> tuple[int, int]:
    """Return the range of the children of a range of nodes of one order."""
    if high >= len(trie.first_child):
        return 0, 0
    return int64(trie.first_child[low]), int64(trie.first_child[high])


@kernel
def occurrences(trie: Trie, first_row: IntArray, nodes: IntArray) -> IntArray:
    """Return how often each of the nodes occurs in the text. O(nodes x order)."""
    counts = np.zeros(len(nodes), np.int32)
    for i in range(len(nodes)):
        low, high = int64(nodes[i]), int64(nodes[i]) + 1
        while low < high:
            counts[i] += first_row[high] - first_row[low]
            low, high = _children(trie, low, high)
    return counts


@kernel
def _suffix_slots(trie: Trie, text: Sentences) -> IntArray:
    """Return the slot of each frequent n-gram's suffix. O(slots log slots)."""
    shorter = np.zeros(len(text.frequent), np.int32)
    for slot in range(1, len(shorter)):
        shorter[slot] = max(search(text.frequent, 0, slot, trie.suffix[text.frequent[slot]]), 0)
    return shorter


@inline
def _add_to_suffixes(shorter: IntArray, counts: DoubleArray) -> None:
    """Add the count of each slot to those of all its suffixes, in place. O(slots)."""
    for slot in range(len(counts) - 1, 0, -1):
        counts[shorter[slot]] += counts[slot]


@kernel
def frequent_products(trie: Trie, text: Sentences) -> DoubleArray:
    """Return b_t[s] for the frequent n-grams, as a symmetric slots x slots matrix.

    O(slots^2 + the sum of the squared lengths of the sentences).
    """
    slots, shorter = len(text.frequent), _suffix_slots(trie, text)
    products = np.zeros((slots, slots))
    distinct, times = np.empty(slots + 1, np.int32), np.zeros(slots, np.int32)
    for j, inverse_norm in enumerate(text.inverse_norm):
        found = 0
        for slot in text.slot[text.first_token[j] : text.first_token[j + 1]]:
            distinct[found] = slot
            found += times[slot] == 0
            times[slot] += 1
        for i in range(found):  # The transpose is added later, so the diagonal gets half.
            one = _unsigned(distinct[i])
            weight = np.float64(inverse_norm) * times[one]
            products[one, one] += weight * times[one] / 2
            for k in range(i):
                other = _unsigned(distinct[k])
                products[min(one, other), max(one, other)] += weight * times[other]
        for i in range(found):
            times[distinct[i]] = 0
    for t in range(slots):
        for s in range(t + 1):
            products[t, s] = products[s, t] = products[t, s] + products[s, t]
    for t in range(slots - 1, 0, -1):  # Where an n-gram ends, so does its suffix.
        for s in range(slots):
            products[shorter[t], s] += products[t, s]
    for t in range(slots):
        _add_to_suffixes(shorter, products[t])
    return products


@inline
def _frequent_part(text: Sentences, gain: FloatArray, j: int) -> np.float32:
    """Return the part of w[j] that comes from the query's frequent terms. O(length of j)."""
    total = np.float32(0)
    for token in range(text.first_token[j], text.first_token[j + 1]):
        total += gain[text.slot[_unsigned(token)]]
    return total * text.inverse_norm[j]


@inline
def _prefetch_sentences(text: Sentences, sentences: IntArray, i: int, stop: int) -> None:
    """Start loading the sentences that a loop at item `i` of `sentences` will soon read."""
    far, near = sentences[min(i + 16, stop - 1)], sentences[min(i + 8, stop - 1)]
    prefetch(text.first_token, far)
    prefetch(text.inverse_norm, far)
    prefetch(text.slot, text.first_token[near])
    prefetch(text.slot, text.first_token[near + 1] - 1)


@kernel
def new_bias(
    trie: Trie, text: Sentences, gain: FloatArray, count: DoubleArray,
    rare: IntArray, rare_gain: FloatArray,
) -> Bias:  # fmt: skip
    """Build the weights of a query, completing `gain` and `count` in place.

    Both are by slot, and come in with q and q . b_t for the query's frequent terms alone. `rare`
    has the nodes of its other terms, and `rare_gain` their q.
    O(slots log slots + sentences + tokens of the sentences that hold a rare term).
    """
    shorter = _suffix_slots(trie, text)
    for slot in range(1, len(gain)):
        gain[slot] += gain[shorter[slot]]
    weight = np.zeros(len(text.inverse_norm), np.float32)
    for i in range(len(rare)):
        low, high = int64(rare[i]), int64(rare[i]) + 1
        while low < high:
            for row in range(text.first_row[low], text.first_row[high]):
                weight[text.sentence[row]] += rare_gain[i]
            low, high = _children(trie, low, high)
    touched, found = np.empty(len(weight) + 1, np.int32), 0
    for j in range(len(weight)):
        touched[_unsigned(found)] = j
        found += weight[j] != 0
    more = np.zeros(len(gain))
    for i in range(found):
        _prefetch_sentences(text, touched, i, found)
        j = int64(touched[i])
        rare_part = weight[j] * text.inverse_norm[j]
        for token in range(text.first_token[j], text.first_token[j + 1]):
            more[text.slot[_unsigned(token)]] += rare_part
        weight[j] = rare_part + _frequent_part(text, gain, j)
    _add_to_suffixes(shorter, more)
    for slot in range(len(gain)):
        count[slot] += more[slot]
    return Bias(gain, count, weight)


@inline
def _weight(text: Sentences, bias: Bias, j: int) -> np.float32:
    """Return w[j], computing it on first use."""
    if bias.weight[j] == 0:
        bias.weight[j] = _frequent_part(text, bias.gain, j)
    return bias.weight[j]


@leaf
def weigh_all(text: Sentences, bias: Bias) -> None:
    """Fill in the weight of every sentence. O(tokens)."""
    for j in range(len(bias.weight)):
        _weight(text, bias, j)


@leaf
def _count(trie: Trie, text: Sentences, bias: Bias, node: int) -> float:
    """Return C(node). A frequent node is looked up, and a rare one sums over its sentences."""
    node = END if node == START else node  # The counts are equal, and <s> is not in the text.
    slot = search(text.frequent, 0, len(text.frequent), node)
    if slot >= 0:
        return bias.weighted[slot]
    total, low, high = 0.0, node, node + 1
    while low < high:
        stop = int64(text.first_row[high])
        for row in range(text.first_row[low], stop):
            prefetch(bias.weight, text.sentence[min(row + 16, stop - 1)])
            _prefetch_sentences(text, text.sentence, row, stop)
            total += float(_weight(text, bias, int64(text.sentence[row])))
        low, high = _children(trie, low, high)
    return total


@kernel
def step_biased(
    trie: Trie, text: Sentences, bias: Bias, scale: float, top: int, seen_words: int,
    states: IntArray, words: IntArray,
) -> tuple[FloatArray, IntArray]:  # fmt: skip
    """Return the Witten-Bell log-probability of each word in its state, and the next states.

        P(w | h) = (scale C(h w) + T(h) P(w | shorter h)) / (scale C(h) + T(h)),

    where T(h) distinct words follow h anywhere in the text, and `seen_words` follow the empty
    context. The model has the order `top`. A state is the longest node below that order in which
    the history ends. A word costs O(top) counts, and a rare count O(tokens of its sentences).
    """
    logprobs, after = np.empty(len(words), np.float32), np.empty(len(words), np.int32)
    contexts: LongArray = np.full(MAX_ORDER, -2, np.int64)  # The last context of each length.
    totals = np.zeros(MAX_ORDER)  # The C of those contexts.
    for i in range(len(words)):
        context = int64(states[i])
        depth = order_of(trie, context)
        node, order = _extend(trie, context, depth, words[i])
        after[i] = START if words[i] == END and top > 1 else shorten(trie, node, order == top)
        prob, left = 0.0, 1.0
        for length in range(depth, -1, -1):
            types = seen_words
            if length:
                types = trie.first_child[context + 1] - trie.first_child[context]
            if contexts[length] != context:
                contexts[length], totals[length] = context, _count(trie, text, bias, context)
            if types:
                left /= scale * totals[length] + types
                if length < order:
                    prob += left * scale * _count(trie, text, bias, node)
                left *= types
            if 0 < length < order:
                node = int64(trie.suffix[node])
            if length:
                context = int64(trie.suffix[context])
        prob += left / (trie.first_node[1] - 1)
        logprobs[i] = LOG_ZERO if words[i] == START else np.log(prob)
    return logprobs, after
