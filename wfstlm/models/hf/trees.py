"""Reading a prefix tree of pieces with a transformer, so that each node is computed once."""

import copy
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch

from wfstlm.models.hf.layers import Layers
from wfstlm.models.hf.network import Transformer, new_cache
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import IntArray, LongArray

_NODES = 240  # A longer pass spends more on masked attention, and a shorter one on reading weights.
# Layers are calibrated on a fixed text, so that a score does not depend on what else is scored.
_CALIBRATION = """
good morning and thank you all for coming </s> last year we opened twelve new shops in london and
chicago and sales grew by about five percent </s> she didn't know why the old man had left his
house so early </s> what do you think it will cost </s> well i mean that's hard to say </s> the
doctor measured the patient's blood pressure twice before the operation on tuesday </s>
"""

_int8_copies = WeakKeyDictionary[Transformer, Transformer]()
_lock = threading.Lock()


class Tree(NamedTuple):
    """Nodes in depth-first order. Node i's subtree is the nodes from i to `last[i]`."""

    piece: IntArray
    depth: LongArray
    last: LongArray


def prefix_tree(paths: Sequence[IntArray]) -> tuple[Tree, list[LongArray]]:
    """Merge paths of pieces. Returns the tree, and the nodes of each path."""
    size, found = 0, dict[int, LongArray]()
    before, nodes = np.zeros(0, np.int32), np.zeros(0, np.int64)
    for index in sorted(range(len(paths)), key=lambda index: paths[index].tobytes()):
        path = paths[index]
        shared = int(np.argmin(np.append(before[: len(path)] == path[: len(before)], False)))
        nodes = np.append(nodes[:shared], size + np.arange(len(path) - shared))
        found[index], before, size = nodes, path, size + len(path) - shared
    tree = Tree(np.empty(size, np.int32), np.empty(size, np.int64), np.empty(size, np.int64))
    for index, nodes in found.items():
        tree.piece[nodes], tree.depth[nodes] = paths[index], np.arange(len(nodes))
        tree.last[nodes] = nodes[-1]
    return tree, [found[index] for index in range(len(paths))]


def tree_logits(
    network: Transformer, tree: Tree, asked: LongArray, int8: bool
) -> Iterator[tuple[LongArray, torch.Tensor]]:
    """Yield the ascending nodes `asked` a few at a time, with the logits after each.

    A pass reads the next nodes in order. All their other ancestors lie on one path, whose keys and
    values are kept from earlier passes. A root is read alone and never in int8: its activations
    are too large to round, and every later position attends to it.
    """
    rounded = _in_int8(network) if int8 else network
    roots = np.flatnonzero(tree.depth == 0)
    for root in roots.tolist():
        cache, cached, stop = new_cache(), np.zeros(0, np.int64), int(tree.last[root]) + 1
        for nodes in np.split(np.arange(root, stop), np.arange(1, stop - root, _NODES)):
            ancestors = tree.last[cached] >= nodes[0]
            _keep(cache, ancestors.nonzero()[0], len(cached))
            cached = np.append(cached[ancestors], nodes)
            visible = (cached <= nodes[:, None]) & (nodes[:, None] <= tree.last[cached])
            wanted = asked[slice(*np.searchsorted(asked, [nodes[0], nodes[-1] + 1]))]
            rows = wanted - nodes[0] if len(wanted) else np.zeros(1, np.int64)
            reader = network if nodes[0] == root else rounded
            logits = reader.logits(tree.piece[nodes], rows, visible, cache)
            if len(wanted):
                yield wanted, logits


@torch.inference_mode()
def _keep(cache: Any, positions: LongArray, length: int) -> None:
    """Cut a cache of `length` positions to these ascending ones. Its start is not copied."""
    if len(positions) < length:
        same = int((positions == np.arange(len(positions))).sum())
        for layer in cache:
            for states in layer[:2]:
                states[:, :, same : len(positions)] = states[:, :, positions[same:]]
        cache.crop(len(positions) - length)


def _in_int8(network: Transformer) -> Transformer:
    """Return a copy of the network with int8 layers. It is made once, and shares the rest."""
    with _lock:
        if network not in _int8_copies:
            twin = object.__new__(Transformer)
            weights = {id(weight): weight for weight in network.module.parameters()}
            vars(twin).update(vars(network), module=copy.deepcopy(network.module, weights))
            words = _CALIBRATION.split()
            vocabulary, first = Vocabulary(words), np.roll(np.array(words) == "</s>", 1)
            text = network.pieces.of_words(vocabulary, vocabulary.encode(words), first)[0]
            sample = np.append(network.pieces.start, text)[None, : network.window]
            layers = Layers(twin, sample, "int8")
            for layer in (*layers.frozen, layers.cut_output(slice(None))):
                layer.reads_first = False
                _ = layer.packed  # Threads must not each pack it.
            _int8_copies[network] = twin
        return _int8_copies[network]
