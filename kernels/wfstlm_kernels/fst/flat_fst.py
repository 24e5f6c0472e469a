"""Transducers as flat arrays: building G, checking a graph, and OpenFst's vector layout.

Arcs have OpenFst's fields. Label 0 is epsilon, so word w is label w + 1 and unit u is label u + 1.
A unit is what a pronunciation is made of: a phone, or a CTC model's token.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, inline, int64, kernel
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, Trie, start_state, state_of

ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", "<f4"), ("target", "<i4")])
GAP = 0  # The unit between words.


class FlatFst(NamedTuple):
    """A transducer in the tropical semiring, with its arcs grouped by their source state."""

    start: int
    first_arc: IntArray  # (states + 1,): state s has the arcs first_arc[s]:first_arc[s + 1]
    arcs: Array  # (arcs,) of ARC
    final: FloatArray  # (states,): the cost of ending in each state, or infinity


@inline
def set_arc(arcs: Array, at: int, ilabel: int, olabel: int, cost: float, target: int) -> None:
    """Write the four fields of `arcs[at]`, which must exist."""
    arc = arcs[at]
    arc["ilabel"], arc["olabel"], arc["cost"], arc["target"] = ilabel, olabel, cost, target


@kernel
def group_arcs(source: IntArray, arcs: Array, states: int) -> tuple[IntArray, Array]:
    """Sort arcs stably by their source state, with a counting sort. O(states + arcs).

    `source` and `arcs` have shape (arcs,), and every source is below `states`. The results are the
    `first_arc` and `arcs` of a `FlatFst`.
    """
    first_arc = np.zeros(states + 1, np.int32)
    for state in source:
        first_arc[state] += 1
    for state in range(states):
        first_arc[state + 1] += first_arc[state]
    grouped = np.empty_like(arcs)
    for arc in range(len(arcs) - 1, -1, -1):
        first_arc[source[arc]] -= 1
        grouped[first_arc[source[arc]]] = arcs[arc]
    return first_arc, grouped


@kernel
def pack_states(
    first_arc: IntArray, arc_words: IntArray, final_words: IntArray, start: int, stop: int
) -> IntArray:
    """Serialise the states `start:stop` as the body of an OpenFst vector FST. O(output).

    Each state becomes its final cost, a 64-bit count of its arcs, and the arcs. `arc_words` (4 *
    arcs,) and `final_words` (states,) are the arcs and final costs viewed as 32-bit machine words,
    and so is the result.
    """
    out = np.zeros(3 * (stop - start) + 4 * int64(first_arc[stop] - first_arc[start]), np.int32)
    at = 0
    for state in range(start, stop):
        out[at], out[at + 1] = final_words[state], first_arc[state + 1] - first_arc[state]
        at += 3
        for word in range(4 * int64(first_arc[state]), 4 * int64(first_arc[state + 1])):
            out[at] = arc_words[word]
            at += 1
    return out


@kernel
def unpack_states(body: IntArray, states: int) -> tuple[IntArray, IntArray, IntArray]:
    """Invert `pack_states`, and return `first_arc`, `arc_words` and `final_words`. O(body).

    Nothing is checked, so `body` must be bytes that OpenFst has just written.
    """
    first_arc = np.zeros(states + 1, np.int32)
    arc_words, final_words = np.empty(len(body) - 3 * states, np.int32), np.empty(states, np.int32)
    at = 0
    for state in range(states):
        final_words[state], first_arc[state + 1] = body[at], first_arc[state] + body[at + 1]
        at += 3
        for word in range(4 * int64(first_arc[state]), 4 * int64(first_arc[state + 1])):
            arc_words[word] = body[at]
            at += 1
    return first_arc, arc_words, final_words


@kernel
def ngram_acceptor(
    trie: Trie, last_word: IntArray, label: IntArray, backoff_label: int
) -> tuple[int, IntArray, Array, FloatArray]:
    """Build G, the acceptor of a back-off n-gram, and return the fields of its `FlatFst`.

    G has a state for each history that matters, and state 0 for the empty history. A back-off arc
    reads `backoff_label` and writes nothing. `last_word` (n-grams,) is the word that ends each
    n-gram, and `label` (words,) is each word's label. Words whose label is 0 are left out.
    O(n-grams * order).
    """
    first, contexts = trie.first_node, len(trie.first_child) - 1
    number = np.zeros(contexts + 1, np.int32)  # EMPTY is -1, so it indexes the last item.
    states = 1
    for order in range(1, len(first) - 1):
        for node in range(first[order - 1], first[order]):
            if last_word[node] != END and state_of(trie, node, order) == node:
                number[node], states = states, states + 1
    first_arc, final = np.zeros(states + 1, np.int32), np.full(states, np.inf, np.float32)
    arcs = np.empty(first[-1] + states, ARC)
    count = order = 0
    for context in range(EMPTY, contexts):
        while context >= first[order]:
            order += 1
        state, low, high = number[context], 0, first[1]
        if context != EMPTY:
            if state == 0:
                continue
            low, high = trie.first_child[context], trie.first_child[context + 1]
        for node in range(low, high):
            word = last_word[node]
            if word == END:
                final[state] = -trie.logprob[node]
            elif word != START and label[word]:
                target = number[state_of(trie, node, order + 1)]
                set_arc(arcs, count, label[word], label[word], -trie.logprob[node], target)
                count += 1
        if context != EMPTY:
            target = number[state_of(trie, int64(trie.suffix[context]), order - 1)]
            set_arc(arcs, count, backoff_label, 0, -trie.backoff[context], target)
            count += 1
        first_arc[state + 1] = count
    return number[start_state(trie)], first_arc, arcs[:count], final


@kernel
def is_searchable(fst: FlatFst, units: int, words: int) -> bool:
    """Return whether every index in `fst` is in range, and no arc costs NaN or minus infinity.

    Input labels may reach `units`, and output labels `words`. The search checks no bounds, so a
    graph from a file has to pass this first. O(states + arcs).
    """
    states = len(fst.final)
    if not (0 <= fst.start < states == len(fst.first_arc) - 1 and fst.first_arc[0] == 0):
        return False
    valid = fst.first_arc[-1] == len(fst.arcs)
    for state in range(states):
        valid &= fst.first_arc[state] <= fst.first_arc[state + 1]
    for arc in fst.arcs:
        valid &= (0 <= arc["ilabel"] <= units) & (0 <= arc["olabel"] <= words)
        valid &= (0 <= arc["target"] < states) & (arc["cost"] > -np.inf)
    return bool(valid)


@kernel
def epsilon_depths(fst: FlatFst) -> IntArray:
    """Number the states that have epsilon arcs from 1, so that the number rises along such arcs.

    Other states get 0. The result is empty if epsilon arcs form a cycle. This is Kahn's topological
    sort. Every index in `fst` must be in range. O(states + arcs).
    """
    in_degree, depth = np.zeros(len(fst.final), np.int32), np.zeros(len(fst.final), np.int32)
    for arc in fst.arcs:
        in_degree[arc["target"]] += arc["ilabel"] == 0
    ready, count = np.empty(len(depth), np.int32), 0
    for state in range(len(depth)):
        if not in_degree[state]:
            ready[count], count = state, count + 1
    done = 0
    while done < count:
        state, done = ready[done], done + 1
        own, depth[state] = depth[state] + 1, 0
        for arc in fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]]:
            if not arc["ilabel"]:
                depth[state], depth[arc["target"]] = own, max(depth[arc["target"]], own)
                in_degree[arc["target"]] -= 1
                if not in_degree[arc["target"]]:
                    ready[count], count = arc["target"], count + 1
    return depth[: len(depth) * (done == len(depth))]


def has_epsilon_cycle(fst: FlatFst) -> bool:
    """Return whether some state leads back to itself without reading anything."""
    return len(epsilon_depths(fst)) < len(fst.final)
