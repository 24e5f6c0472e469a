"""The trie that stores a back-off n-gram model, and back-off look-up in it.

A node is an n-gram. Nodes are numbered by order, then lexicographically, so the node of a unigram
is its word id and the children of a context are adjacent. Every prefix and every suffix of a node
is a node too. A node does not store its last word: siblings are in the same order as their
suffixes, so the suffix link is also the search key.

A state is the node of the longest history that can affect a later word, or EMPTY for no history.

The kernels check no bounds. Except for `is_sound`, they require a trie that passes `is_sound`, and
nodes, states and word ids that belong to it. Where one takes `order`, that is the order of `node`.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import (
    ByteArray,
    DoubleArray,
    FloatArray,
    IntArray,
    inline,
    int64,
    kernel,
    prefetch,
)
from wfstlm_kernels.core.word_numbering import END, START

EMPTY = -1
MAX_ORDER = 9
LOG_ZERO = np.float32(-99 * np.log(10))  # ARPA's stand-in for probability 0.


class Trie(NamedTuple):
    """The arrays of a back-off n-gram model. Scores are natural logarithms.

    A context node is a node below the top order. If the model is quantised, `logprob` and `backoff`
    hold the values of the unigrams and then a codebook for each higher order, and a node's code is
    its index in the codebook.
    """

    first_node: IntArray  # [orders + 1] the first node of each order, then the number of nodes
    suffix: IntArray  # [nodes] the n-gram without its first word; EMPTY for a unigram
    first_child: IntArray  # [context nodes + 1] the last item is the number of nodes
    logprob: FloatArray  # [nodes] unless quantised
    backoff: FloatArray  # [context nodes] unless quantised
    logprob_code: ByteArray  # [nodes * code_bytes] little-endian
    backoff_code: ByteArray  # [context nodes * code_bytes] little-endian
    code_bytes: int  # 1 or 2 if quantised, else 0


@inline
def _value(trie: Trie, table: FloatArray, codes: ByteArray, node: int, order: int) -> np.float32:
    """Read a node's value from `table`, through its code if the model is quantised. O(1)."""
    if trie.code_bytes == 0 or order == 1:
        return table[node]
    if trie.code_bytes == 1:
        return table[trie.first_node[1] + ((order - 2) << 8) + int64(codes[node])]
    code = int64(codes[2 * node]) + (int64(codes[2 * node + 1]) << 8)
    return table[trie.first_node[1] + ((order - 2) << 16) + code]


@inline
def prefetch_value(trie: Trie, table: FloatArray, codes: ByteArray, node: int) -> None:
    """Ask the processor to load a node's value, or its code, before it is read. O(1)."""
    if trie.code_bytes:
        prefetch(codes, node * trie.code_bytes)
    else:
        prefetch(table, node)


@inline
def logprob_of(trie: Trie, node: int, order: int) -> np.float32:
    """Return the log-probability of a node's last word after its other words. O(1)."""
    return _value(trie, trie.logprob, trie.logprob_code, node, order)


@inline
def backoff_of(trie: Trie, node: int, order: int) -> np.float32:
    """Return the log back-off weight of a node, which must be below the top order. O(1)."""
    return _value(trie, trie.backoff, trie.backoff_code, node, order)


@inline
def order_of(trie: Trie, node: int) -> int:
    """Return the number of words in a node, which is 0 for EMPTY. O(orders)."""
    order = 0
    for index in range(len(trie.first_node) - 1):
        order += node >= trie.first_node[index]
    return order


@inline
def search(keys: IntArray, start: int, stop: int, key: int) -> int:
    """Find `key` in the sorted `keys[start:stop]` by binary search. O(log(stop - start)).

    The result is its index in `keys`, or -1.
    """
    size = stop - start
    if size <= 0:
        return -1
    while size > 1:
        half = size >> 1
        start += half * (keys[np.uint64(start + half)] <= key)
        size -= half
    return start if keys[start] == key else -1


@inline
def child_of(trie: Trie, context: int, suffix: int) -> int:
    """Return the child of a context node whose suffix is `suffix`, or -1. O(log children)."""
    return search(trie.suffix, trie.first_child[context], trie.first_child[context + 1], suffix)


@inline
def shorten(trie: Trie, node: int, words: int) -> int:
    """Return `node` without its first `words` words, which it must have. O(words)."""
    for _ in range(words):
        node = trie.suffix[node]
    return node


@inline
def state_of(trie: Trie, node: int, order: int) -> int:
    """Return the longest suffix of an n-gram that can change a later word's score. O(order)."""
    if order == len(trie.first_node) - 1:
        node, order = trie.suffix[node], order - 1
    while order and trie.first_child[node] == trie.first_child[node + 1]:
        if backoff_of(trie, node, order) != 0:
            break
        node, order = trie.suffix[node], order - 1
    return node


@inline
def start_state(trie: Trie) -> int:
    """Return the state at the start of a sentence. O(1)."""
    return state_of(trie, START, 1)


@inline
def lookup(trie: Trie, state: int, word: int) -> tuple[np.float32, int]:
    """Return the log-probability of `word` in `state`, with back-off, and the next state.

    The look-up extends the word leftwards to the longest n-gram that the model lists, and adds the
    back-off weights of the longer contexts. The state after END is the start state. It costs
    O(orders) binary searches, each O(log vocabulary).
    """
    depth = order_of(trie, state)
    node, order = int64(word), 1
    while order <= depth:
        child = child_of(trie, shorten(trie, state, depth - order), node)
        if child < 0:
            break
        node, order = child, order + 1
    logprob = logprob_of(trie, node, order)
    for length in range(depth, order - 1, -1):
        logprob += backoff_of(trie, state, length)
        state = trie.suffix[state]
    return logprob, start_state(trie) if word == END else state_of(trie, node, order)


@kernel
def is_sound(trie: Trie) -> bool:
    """Check that each suffix link leads one order down and each child range one order up.

    The arrays must have the lengths that `Trie` states, but may hold any links. O(nodes).
    """
    first = trie.first_node
    sound = trie.first_child[-1] == first[-1]
    for link in trie.suffix[: first[1]]:
        sound &= link == EMPTY
    for order in range(1, len(first) - 1):
        low, high = first[order - 1], first[order]
        sound &= trie.first_child[low] == high
        links, children = trie.suffix[high : first[order + 1]], trie.first_child[low : high + 1]
        for i in range(len(links)):
            sound &= (links[i] >= low) & (links[i] < high)
        for i in range(len(children) - 1):
            sound &= children[i] <= children[i + 1]
    return bool(sound)


@kernel
def sibling_sums(trie: Trie) -> DoubleArray:
    """Return, as [nodes], each node's probability plus those of its earlier siblings.

    START gets no mass. The trie must not be quantised. O(nodes).
    """
    sums = np.exp(trie.logprob.astype(np.float64))
    sums[START] = 0.0
    sums[: trie.first_node[1]] = np.cumsum(sums[: trie.first_node[1]])
    for context in range(len(trie.first_child) - 1):
        for node in range(trie.first_child[context] + 1, trie.first_child[context + 1]):
            sums[node] += sums[node - 1]
    return sums


@kernel
def _draw_word(trie: Trie, sums: DoubleArray, state: int, rng: np.random.Generator) -> int:
    """Draw the next word in `state` by rejection sampling. `sums` is from `sibling_sums`.

    The draw takes one of the n-grams that a context lists, or else backs off to the next shorter
    context. A word that comes from a shorter context is drawn again if the longer one lists it.
    Each attempt costs O(orders + log vocabulary).
    """
    depth = length = order_of(trie, state)
    node = END
    for _ in range(100_000):  # Only a model that does not sum to one can need more.
        start, stop = 0, int64(trie.first_node[1])
        if length:
            context = shorten(trie, state, depth - length)
            start, stop = trie.first_child[context], trie.first_child[context + 1]
        point = rng.random() * (1.0 if length else sums[stop - 1])
        if length and (start == stop or point >= sums[stop - 1]):
            length -= 1
            continue
        node = start + int64(np.searchsorted(sums[start : stop - 1], point, side="right"))
        # Every suffix of a node is a node, so only the next longer context needs to be checked.
        if length == depth or child_of(trie, shorten(trie, state, depth - length - 1), node) < 0:
            break
    word = shorten(trie, node, order_of(trie, node) - 1)
    return END if word == START else word


@kernel
def draw_words(
    trie: Trie, sums: DoubleArray, states: IntArray, rng: np.random.Generator
) -> IntArray:
    """Draw one next word for each of `states` [batch], and return them as [batch].

    `sums` [nodes] is from `sibling_sums`. The cost is that of `_draw_word` for each state.
    """
    words = np.empty(len(states), np.int32)
    for i in range(len(states)):
        words[i] = _draw_word(trie, sums, int64(states[i]), rng)
    return words
