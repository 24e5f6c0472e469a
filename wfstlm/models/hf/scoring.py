"""Scoring many texts at once, with each shared prefix computed once.

The network's distribution over pieces is turned into one over words. After a word, it is limited
to the pieces that open a word or end the sentence, so that the punctuation which our texts lack
costs nothing. A word is finished when no piece continues it. With h the pieces before a word w:

    P(w | h)    = P(pieces of w | h) / P(opens | h) * (1 - P(continues | h w))
    P(</s> | h) = P(ends | h) / P(opens | h)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from wfstlm.models.hf.network import Transformer
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import BoolArray, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START

_TREE_NODES = 384  # Larger trees spend more on attention than they save on shared prefixes.
_NEXT, _OPENS, _FINISHED, _ENDS = range(4)


@dataclass(frozen=True)
class _Window:
    """Pieces to read, of which the last `len(at)` are scored.

    For each of those, `following` has the next piece and `at` the row of its results.
    """

    pieces: IntArray
    following: IntArray
    at: LongArray


def word_logprobs(
    network: Transformer,
    histories: Sequence[IntArray],
    vocabulary: Vocabulary,
    ids: IntArray,
    first: BoolArray,
    bounds: LongArray,
) -> FloatArray:
    """Return the log-probability of each word of `ids`.

    Text i starts at `bounds[i]` and follows the pieces `histories[i]`. `first` marks the words that
    start a sentence.
    """
    pieces, starts = network.pieces.of_words(vocabulary, ids, first)
    windows: list[_Window] = []
    for text, history in enumerate(histories):
        begin, end = starts[bounds[text : text + 2]]
        path = np.concatenate([history, pieces[begin:end]])
        unread = int(ids[bounds[text + 1] - 1] == END)  # Nothing is asked after a last full stop.
        windows += _windows(network, path, len(history) - 1, len(path) - unread, begin + text)
    # A text has a row for the end of its history, and one for each of its pieces.
    results = np.zeros((len(pieces) + len(histories), 4))
    for tree in _trees(windows, _TREE_NODES if network.reads_trees else 0):
        results[np.concatenate([window.at for window, _ in tree])] = _read(network, tree)
    shift = np.repeat(np.arange(len(histories)), np.diff(bounds))
    before, after = starts[:-1] + shift, starts[1:] + shift
    total = np.append(0, np.cumsum(results[:, _NEXT]))
    spelled = total[after] - total[before] + results[after, _FINISHED]
    logprobs = np.where(ids == END, results[before, _ENDS], spelled) - results[before, _OPENS]
    return np.where(ids == START, -np.inf, logprobs.clip(max=0)).astype(np.float32)


def _windows(
    network: Transformer, path: IntArray, begin: int, end: int, row: int
) -> Iterator[_Window]:
    """Yield the windows for the positions `begin` to `end`, whose results go from `row` on."""
    following, position = np.roll(path, -1), begin
    while position < end:
        start = network.window_start(position)
        stop = min(start + network.window, end)
        at = np.arange(position, stop) + row - begin
        yield _Window(path[start:stop], following[position:stop], at)
        position = stop


def _trees(windows: list[_Window], most: int) -> Iterator[list[tuple[_Window, LongArray]]]:
    """Merge windows into prefix trees. Each tree lists its windows, with the node of each piece.

    Sorting brings equal prefixes together. A tree has at most `most` nodes beyond its first window.
    """
    tree: list[tuple[_Window, LongArray]] = []
    size = 0
    for window in sorted(windows, key=lambda window: window.pieces.tobytes()):
        length, nodes = len(window.pieces), np.zeros(0, np.int64)
        if tree:
            last, nodes = tree[-1]
            same = last.pieces[:length] == window.pieces[: len(nodes)]
            nodes = nodes[: np.argmin(np.append(same, False))]
            if size + length - len(nodes) > most + len(tree[0][1]):
                yield tree
                tree, size, nodes = [], 0, nodes[:0]
        added = length - len(nodes)
        tree.append((window, np.append(nodes, size + np.arange(added))))
        size += added
    if tree:
        yield tree


@torch.inference_mode()
def _read(network: Transformer, tree: list[tuple[_Window, LongArray]]) -> FloatArray:
    """Run one forward pass over a tree, and return the rows of results, window by window."""
    size = max(nodes[-1] for _, nodes in tree) + 1
    pieces, mask = np.empty(size, np.int32), np.zeros((size, size), bool)
    for window, nodes in tree:
        pieces[nodes], mask[np.ix_(nodes, nodes)] = window.pieces, np.tri(len(nodes), dtype=bool)
    asked = np.concatenate([nodes[-len(window.at) :] for window, nodes in tree])
    following = np.concatenate([window.following for window, _ in tree]).astype(np.int64)
    rows, row = np.unique(asked, return_inverse=True)
    logits = network.logits(pieces, rows, mask if network.reads_trees else None)
    logits -= logits.amax(dim=1, keepdim=True)
    chosen = logits[row, following].cpu().numpy()
    kinds = network.pieces
    sets = np.array([np.ones_like(kinds.ends), kinds.opens, ~kinds.continues, kinds.ends])
    # The floor keeps sums above zero, and clear of the slow subnormal numbers.
    masses = logits.clamp_(min=-80).exp_() @ torch.from_numpy(sets).to(logits).T
    logs = masses.log().cpu().numpy()[row]
    return np.column_stack([chosen, logs[:, 1:]]) - logs[:, :1]
