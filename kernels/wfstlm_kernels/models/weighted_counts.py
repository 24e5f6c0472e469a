"""Counts of n-grams in which each sentence counts as much as it resembles a query.

Sentence j has n-gram s c[j, s] times, and the weight w[j] = r[j] * sum_s q[s] c[j, s]. Here r[j] is
1 over the norm of its vector, and q holds all of the cosine that belongs to the query. So

    C(t) = sum_j w[j] c[j, t] = sum_s q[s] b_t[s],    b_t[s] = sum_j r[j] c[j, s] c[j, t].

b_t[s] is stored where both s and t are frequent. Every other term of the sum comes from the few
sentences that hold a rare n-gram: once a query for a rare s, and on demand for a rare t.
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
u = np.uint32  # An unsigned index spares the test for a negative one.


class Sentences(NamedTuple):
    """The training text, and which of its sentences hold each node of its trie.

    An occurrence is a row of the longest n-gram that starts where it does. So the occurrences of a
    node are its own rows and those of its descendants, which are adjacent in each order.
    """

    first_token: IntArray  # by sentence, then the number of tokens
    inverse_norm: FloatArray  # by sentence
    slot: Array  # uint16 by token: the longest frequent n-gram that ends here
    frequent: IntArray  # by slot: the node; it ascends from EMPTY
    first_row: IntArray  # by node, then the number of rows
    sentence: IntArray  # by row


class Bias(NamedTuple):
    """What is known of one query. Threads may share it: they only ever write the same weights."""

    gain: FloatArray  # by slot: q summed over the n-gram and its suffixes
    weighted: DoubleArray  # by slot: C
    weight: FloatArray  # by sentence: w, or 0 until it is needed


@inline
def _extend(trie: Trie, state: int, depth: int, word: int) -> tuple[int, int]:
    """The longest n-gram of `word` after the `depth` words of `state`, and its order."""
    node, order = int64(word), 1
    while order <= depth:
        child = child_of(trie, shorten(trie, state, depth - order), node)
        if child < 0:
            break
        node, order = child, order + 1
    return node, order


@kernel
def longest_ngrams(trie: Trie, ids: IntArray) -> IntArray:
    """For each token, the longest node that ends there."""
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
    """For each token, the node of the `length` ordinary words that end there, or EMPTY."""
    terms, run = np.full(len(ids), EMPTY, np.int32), 0
    for i, word in enumerate(ids):
        run, order = (run + 1) * (word > END), order_of(trie, longest[i])
        if min(run, order) >= length:
            terms[i] = shorten(trie, int64(longest[i]), order - length)
    return terms


@inline
def _children(trie: Trie, low: int, high: int) -> tuple[int, int]:
    """The range of the children of a range of nodes of one order."""
    if high >= len(trie.first_child):
        return 0, 0
    return int64(trie.first_child[low]), int64(trie.first_child[high])


@kernel
def occurrences(trie: Trie, first_row: IntArray, nodes: IntArray) -> IntArray:
    """How often the text has each of the nodes."""
    counts = np.zeros(len(nodes), np.int32)
    for i in range(len(nodes)):
        low, high = int64(nodes[i]), int64(nodes[i]) + 1
        while low < high:
            counts[i] += first_row[high] - first_row[low]
            low, high = _children(trie, low, high)
    return counts


@kernel
def _shorter(trie: Trie, text: Sentences) -> IntArray:
    """The slot of each frequent n-gram's suffix."""
    shorter = np.zeros(len(text.frequent), np.int32)
    for slot in range(1, len(shorter)):
        shorter[slot] = max(search(text.frequent, 0, slot, trie.suffix[text.frequent[slot]]), 0)
    return shorter


@inline
def _add_to_suffixes(shorter: IntArray, counts: DoubleArray) -> None:
    for slot in range(len(counts) - 1, 0, -1):
        counts[shorter[slot]] += counts[slot]


@kernel
def frequent_products(trie: Trie, text: Sentences) -> DoubleArray:
    """Slots x slots: b_t[s], which is symmetric. O(the squared lengths of the sentences)."""
    slots, shorter = len(text.frequent), _shorter(trie, text)
    products = np.zeros((slots, slots))
    distinct, times = np.empty(slots + 1, np.int32), np.zeros(slots, np.int32)
    for j, inverse_norm in enumerate(text.inverse_norm):
        found = 0
        for slot in text.slot[text.first_token[j] : text.first_token[j + 1]]:
            distinct[found] = slot
            found += times[slot] == 0
            times[slot] += 1
        for i in range(found):  # Each pair once, and a slot with itself by half.
            one = u(distinct[i])
            weight = np.float64(inverse_norm) * times[one]
            products[one, one] += weight * times[one] / 2
            for k in range(i):
                other = u(distinct[k])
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
    total = np.float32(0)
    for token in range(text.first_token[j], text.first_token[j + 1]):
        total += gain[text.slot[u(token)]]
    return total * text.inverse_norm[j]


@inline
def _fetch_ahead(text: Sentences, sentences: IntArray, i: int, stop: int) -> None:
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
    """Complete `gain` and `count`, which hold only q and q . b_t for the query's frequent terms.

    O(the tokens of the sentences that hold a `rare` term).
    """
    shorter = _shorter(trie, text)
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
        touched[u(found)] = j
        found += weight[j] != 0
    more = np.zeros(len(gain))
    for i in range(found):
        _fetch_ahead(text, touched, i, found)
        j = int64(touched[i])
        own = weight[j] * text.inverse_norm[j]
        for token in range(text.first_token[j], text.first_token[j + 1]):
            more[text.slot[u(token)]] += own
        weight[j] = own + _frequent_part(text, gain, j)
    _add_to_suffixes(shorter, more)
    for slot in range(len(gain)):
        count[slot] += more[slot]
    return Bias(gain, count, weight)


@inline
def _weight(text: Sentences, bias: Bias, j: int) -> np.float32:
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
    node = END if node == START else node  # There are as many, and only </s> is a token.
    slot = search(text.frequent, 0, len(text.frequent), node)
    if slot >= 0:
        return bias.weighted[slot]
    total, low, high = 0.0, node, node + 1
    while low < high:
        stop = int64(text.first_row[high])
        for row in range(text.first_row[low], stop):
            prefetch(bias.weight, text.sentence[min(row + 16, stop - 1)])
            _fetch_ahead(text, text.sentence, row, stop)
            total += float(_weight(text, bias, int64(text.sentence[row])))
        low, high = _children(trie, low, high)
    return total


@kernel
def step_biased(
    trie: Trie, text: Sentences, bias: Bias, scale: float, top: int, seen_words: int,
    states: IntArray, words: IntArray,
) -> tuple[FloatArray, IntArray]:  # fmt: skip
    """Witten-Bell log-probabilities of order `top`, and the next states.

    P(w | h) = (scale C(h w) + T(h) P(w | shorter h)) / (scale C(h) + T(h)), where T(h) words follow
    h anywhere in the text. A state is the longest node, below `top`, that the history ends in.
    """
    logprobs, after = np.empty(len(words), np.float32), np.empty(len(words), np.int32)
    contexts: LongArray = np.full(MAX_ORDER, -2, np.int64)  # The last of each length, and its C.
    totals = np.zeros(MAX_ORDER)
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
