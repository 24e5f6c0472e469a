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
from wfstlm.models.hf.trees import prefix_tree, tree_logits
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import BoolArray, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START

_CACHED_ROWS = 8  # The logits of so few positions stay in the processor's cache between passes.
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
    int8: bool = False,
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
    if windows:
        results[np.concatenate([window.at for window in windows])] = _read(network, windows, int8)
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


def _read(network: Transformer, windows: list[_Window], int8: bool) -> FloatArray:
    """Return the rows of results, window by window."""
    kinds = network.pieces
    members = np.array([np.ones_like(kinds.ends), kinds.opens, ~kinds.continues, kinds.ends])
    sets = torch.from_numpy(members).to(network.device, torch.float32)
    if not network.reads_trees:
        found = []
        for window in windows:
            rows = np.arange(len(window.at))
            logits = network.logits(window.pieces, rows + len(window.pieces) - len(rows))
            found.append(_results(logits, rows, window.following, sets))
        return np.concatenate(found)
    tree, paths = prefix_tree([window.pieces for window in windows])
    asked = np.concatenate([p[-len(w.at) :] for p, w in zip(paths, windows, strict=True)])
    following = np.concatenate([window.following for window in windows])
    order, results = np.argsort(asked), np.empty((len(asked), 4), np.float32)
    for nodes, logits in tree_logits(network, tree, np.unique(asked), int8):
        at = order[slice(*np.searchsorted(asked, [nodes[0], nodes[-1] + 1], sorter=order))]
        results[at] = _results(logits, np.searchsorted(nodes, asked[at]), following[at], sets)
    return results


@torch.inference_mode()
def _results(
    logits: torch.Tensor, row: LongArray, following: IntArray, sets: torch.Tensor
) -> FloatArray:
    """Return a row of results for each `row` of `logits`, which are overwritten."""
    chosen = logits[row, following.astype(np.int64)].cpu().numpy()
    tops, masses = [], []
    for block in logits.split(_CACHED_ROWS):
        tops.append(block.amax(dim=1, keepdim=True))
        # The floor keeps sums above zero, and clear of the slow subnormal numbers.
        masses.append(block.sub_(tops[-1]).clamp_(min=-80).exp_() @ sets.T)
    chosen -= torch.cat(tops).cpu().numpy()[row, 0]
    logs = torch.cat(masses).log().cpu().numpy()[row]
    return np.column_stack([chosen, logs[:, 1:]]) - logs[:, :1]
