"""Random access to columns that may be larger than memory: one block at a time."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from wfstlm.io.scratch import Scratch, spans
from wfstlm_kernels.core.jit import Array, BoolArray, IntArray
from wfstlm_kernels.ngram.backoff_lookup import Trie
from wfstlm_kernels.ngram.gather import first_positions, gather_block, tally_block


def _blocks(length: int, item_bytes: int, scratch: Scratch) -> Iterator[slice]:
    return spans(length, scratch.fits(4 * item_bytes))


def gather(values: Array, index: IntArray, scratch: Scratch) -> Array:
    """Return `values[index]`."""
    out = scratch.zeros(len(index), values.dtype)

    def fill(block: Array, offset: int, span: slice) -> None:
        gather_block(block, offset, index[span], out[span])

    for where in _blocks(len(values), values.itemsize, scratch):
        block = values[where] if scratch.limit is None else values[where].copy()
        scratch.each_span(partial(fill, block, where.start), len(index))
    return out


def tally(index: IntArray, length: int, scratch: Scratch) -> IntArray:
    """Count how often `index` holds each number below `length`."""
    out = scratch.zeros(length, np.int32)
    for where in _blocks(length, 4, scratch):
        block = out[where] if scratch.limit is None else np.zeros_like(out[where])
        for span in scratch.spans(len(index)):
            tally_block(block, where.start, index[span])
        out[where] = block
    return out


def ranks(keep: BoolArray, scratch: Scratch) -> IntArray:
    """Return the index that each kept item has once the others are removed."""
    out, before = scratch.zeros(len(keep), np.int32), -1
    for span in scratch.spans(len(keep)):
        out[span] = before + np.cumsum(keep[span], dtype=np.int32)
        before = int(out[span.stop - 1])
    return out


def select(values: Array, keep: BoolArray, scratch: Scratch) -> Array:
    """Return `values[keep]`, which is `values` itself if all are kept."""
    size = sum(int(np.count_nonzero(keep[span])) for span in scratch.spans(len(keep)))
    if size == len(values):
        return values
    out, done = scratch.zeros(size, values.dtype), 0
    for span in scratch.spans(len(keep)):
        kept = values[span][keep[span]]
        out[done : done + len(kept)] = kept
        done += len(kept)
    return out


def fill_first_children(parent: IntArray, offset: int, out: IntArray, scratch: Scratch) -> None:
    """Set `out[c]` to `offset` plus the index of the first n-gram whose parent is c or later."""
    scratch.each_span(lambda span: first_positions(parent, span.start, offset, out[span]), len(out))


def last_words(trie: Trie, scratch: Scratch) -> IntArray:
    """Return the last word of each node."""
    first = trie.first_node
    words = scratch.zeros(first[-1], np.int32)
    words[: first[1]] = np.arange(first[1])
    for low, high in pairwise(first[1:]):
        level = gather(words[:low], trie.suffix[low:high], scratch)
        for span in scratch.spans(high - low):
            words[low:high][span] = level[span]
    return words
