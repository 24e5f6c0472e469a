"""Full n-gram look-ahead for a lexicon that is composed with its n-gram on the fly.

A static graph spreads each word's cost over its phones, for each history. Here that is done during
the search, on the prefix tree of the pronunciations. A node's look-ahead is the summed probability
of the words below it. A history lists few words, so only the nodes above those get an entry of
their own, and the rest back off, as in the sparse look-ahead of Nolden et al. (2011).
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.hashing import number_pair, pair_table
from wfstlm_kernels.core.jit import (
    Array,
    FloatArray,
    IntArray,
    inline,
    int64,
    kernel,
    mix_hash,
)
from wfstlm_kernels.fst.compose_hcl import MARKS, WORD_START
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.ngram.backoff_lookup import Trie, backoff_of, logprob_of, order_of, shorten
from wfstlm_kernels.search.token_buffers import NONE, TokenBuffers

NODE_SUM = np.dtype([("key", "i8"), ("sum", "f4")], align=True)  # A key of 0 marks a free item.

_LEAST_LOGPROB = -7.0  # A less likely word gets no entries, and its probability backs off.


class PrefixTree(NamedTuple):
    """The pronunciations of HCL up to their word labels. Node 0 is the root, with no look-ahead."""

    arc_node: IntArray  # (arcs,) the node that each leads to, or NONE if it stays in its node
    parent: IntArray  # (nodes,)
    unigram: FloatArray  # (nodes,) the summed unigram probability of the words below each
    first_leaf: IntArray  # (words of the n-gram + 1,) offsets in `leaves`
    leaves: IntArray  # the nodes at which each word is written


@kernel
def prefix_nodes(fst: FlatFst, phone: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return each state's node, each node's parent, and the node at which each arc writes its word.

    `phone` (transitions,) has the phone that each transition begins, or NONE. A state that several
    prefixes reach gets the shortest. O(arcs).
    """
    node, queue = np.full(len(fst.final), NONE, np.int32), np.empty(len(fst.final), np.int32)
    parent, written_at = np.zeros(len(fst.final) + 1, np.int32), np.zeros(len(fst.arcs), np.int32)
    children, nodes, count, done = pair_table(len(fst.final)), 1, 1, 0
    node[fst.start], queue[0] = 0, fst.start
    while done < count:
        state, done = queue[done], done + 1
        for at in range(fst.first_arc[state], fst.first_arc[state + 1]):
            arc = fst.arcs[at]
            is_new, starts = node[arc["target"]] == NONE, arc["ilabel"] & WORD_START
            own, begun = 0 if starts else int64(node[state]), phone[arc["ilabel"] // MARKS]
            if is_new and not arc["olabel"] and (starts or own) and begun != NONE:
                parent[nodes] = own
                own = number_pair(children, own, int64(begun), nodes)
                nodes += own == nodes
            written_at[at] = own if arc["olabel"] else 0
            if is_new:
                node[arc["target"]], queue[count] = 0 if arc["olabel"] else own, arc["target"]
                count += 1
    return node, parent[:nodes], written_at


@kernel
def sums_below(parent: IntArray, own: Array) -> FloatArray:
    """Return the sum of `own` (nodes,) over each node and those below it, which come after it."""
    total = own.astype(np.float32)
    for node in range(len(parent) - 1, 0, -1):
        total[parent[node]] += total[node]
    return total


@inline
def _place(table: Array, key: int) -> int:
    """Return the place of `key` in a hash table of NODE_SUM, or the free one where it belongs."""
    at = (int64(mix_hash(np.uint64(0), key >> 2) >> np.uint64(32)) + key) & (len(table) - 1)
    while table[at]["key"] and table[at]["key"] != key:
        at = (at + 1) & (len(table) - 1)
    return at


@inline
def _add_context(
    tree: PrefixTree, ngram: Trie, buffers: TokenBuffers, context: int, order: int
) -> None:
    """Add each word that a context lists to the nodes above it. O(words listed x their phones).

    The root's item gets the back-off weight. The table is emptied when half full, and a context
    may fill a quarter.
    """
    status, table = buffers.status[0], buffers.node_sums
    if 2 * status["node_sums"] > len(table):
        status["node_sums"] = 0
        for item in table:
            item["key"] = item["sum"] = 0
    root, limit = (context + 1) << 32, status["node_sums"] + len(table) // 4
    unlisted = table[_place(table, root)]
    unlisted["key"], unlisted["sum"] = root, np.exp(backoff_of(ngram, context, order))
    status["node_sums"] += 1
    for child in range(ngram.first_child[context], ngram.first_child[context + 1]):
        logprob = logprob_of(ngram, child, order + 1)
        if logprob <= _LEAST_LOGPROB:
            unlisted["sum"] += np.exp(logprob)
        else:
            word, probability = shorten(ngram, child, order), np.exp(logprob)
            for last in tree.leaves[tree.first_leaf[word] : tree.first_leaf[word + 1]]:
                node = int64(last)
                while node and status["node_sums"] < limit:
                    item = table[_place(table, root + node)]
                    status["node_sums"] += not item["key"]
                    item["key"], item["sum"] = root + node, item["sum"] + probability
                    node = int64(tree.parent[node])


@inline
def _probability(
    tree: PrefixTree, ngram: Trie, buffers: TokenBuffers, state: int, node: int
) -> float:
    """Return about the probability, in a state of the n-gram, of the words below a node."""
    total, weight, table = 0.0, 1.0, buffers.node_sums
    for order in range(order_of(ngram, state), 0, -1):
        root = (state + 1) << 32
        at = _place(table, root)
        if not table[at]["key"]:
            _add_context(tree, ngram, buffers, state, order)
            at = _place(table, root)
        total += weight * table[_place(table, root + node)]["sum"]
        weight *= min(table[at]["sum"], 1.0)
        state = int64(ngram.suffix[state])
    return total + weight * tree.unigram[node]


@inline
def lookahead_cost(
    tree: PrefixTree, ngram: Trie, buffers: TokenBuffers, state: int, node: int
) -> np.float32:
    """Return the look-ahead of a node in a state of the n-gram. O(1) if `lm_cache` has it."""
    if not node:
        return np.float32(0)
    key, cache = -((state + 2) << 32 | node), buffers.lm_cache
    # A node's children are numbered together, so this keeps their items in few cache lines.
    cached = cache[
        (int64(mix_hash(np.uint64(0), state) >> np.uint64(32)) + node) & (len(cache) - 1)
    ]
    if cached["key"] != key:
        probability = _probability(tree, ngram, buffers, state, node)
        cached["key"], cached["cost"] = key, -np.log(min(max(probability, 1e-30), 1.0))
    return cached["cost"]
