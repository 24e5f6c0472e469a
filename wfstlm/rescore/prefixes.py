"""A prefix tree of word sequences that grows on demand. Models score each new node."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wfstlm.lm import operations
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm_kernels.core.hashing import number_pairs, pair_table
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray


def _grown(array: Array, size: int) -> Any:
    if size <= len(array):
        return array
    larger = np.empty((2 * size, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class Prefixes:
    """A prefix tree whose first nodes are its roots. `ids` is models x words of model ids.

    A model's state after a node is worked out only when the node gets a child. Most get none.
    """

    def __init__(self, models: Sequence[LanguageModel], roots: list[States], ids: IntArray) -> None:
        self._models, self._states, self._ids = models, roots, ids
        self._roots = self._count = self._rows = len(roots[0])
        self._table = pair_table(1 << 12)
        self._parent, self._word = np.zeros((2, self._count), np.int32)
        # Each node's row in `_states`, or -1 if its state has not been computed.
        self._row = np.arange(self._count, dtype=np.int32)
        self._costs = np.zeros((self._count, len(models)), np.float32)

    def extend(self, nodes: IntArray, words: IntArray) -> tuple[IntArray, FloatArray]:
        """Extend each node by a word. Give the children, and each word's cost under each model."""
        self._make_room(self._count + len(nodes))
        children = number_pairs(self._table, nodes, words, self._count)
        new = children >= self._count
        self._parent[children[new]], self._word[children[new]] = nodes[new], words[new]
        if new.any():
            added = slice(self._count, children.max() + 1)
            self._row[added], self._count = -1, added.stop
            self._advance(np.unique(self._parent[added]))
            rows = self._row[self._parent[added]]
            for index, model in enumerate(self._models):
                ids = self._ids[index, self._word[added]]
                self._costs[added, index] = -operations.score_words(
                    model, self._states[index][: self._rows], rows, ids
                )
        return children, self._costs[children]

    def last_words(self, nodes: IntArray, count: int) -> IntArray:
        """Give the last words as `count` x nodes, latest first, padded with -1."""
        words = np.empty((count, len(nodes)), np.int32)
        for row in words:
            is_root = nodes < self._roots
            row[:] = np.where(is_root, -1, self._word[nodes])
            nodes = np.where(is_root, nodes, self._parent[nodes])
        return words

    def ngram_states(self, nodes: IntArray) -> IntArray:
        """Give the states after the nodes as models x nodes. Each state must be one integer."""
        self._advance(np.unique(nodes))
        return np.array([states[self._row[nodes]] for states in self._states])

    def _make_room(self, size: int) -> None:
        for name in ("_parent", "_word", "_row", "_costs"):
            setattr(self, name, _grown(getattr(self, name), size))
        if 2 * size > len(self._table):
            self._table, known = pair_table(2 * size), slice(self._roots, self._count)
            number_pairs(self._table, self._parent[known], self._word[known], self._roots)

    def _advance(self, nodes: IntArray) -> None:
        if not len(nodes := nodes[self._row[nodes] < 0]):
            return
        before, rows = self._row[self._parent[nodes]], slice(self._rows, self._rows + len(nodes))
        for index, model in enumerate(self._models):
            after = operations.advance(
                model, self._states[index][before], self._ids[index, self._word[nodes]]
            )
            self._states[index] = _grown(self._states[index], rows.stop)
            self._states[index][rows] = after
        self._row[nodes], self._rows = np.arange(rows.start, rows.stop), rows.stop
