"""Storing scores as one or two bytes."""

from itertools import pairwise

import numpy as np

from wfstlm.io.streams import StrPath
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel, plain_trie
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import ByteArray, FloatArray, IntArray

_LLOYD_STEPS = 30


def quantize(model: NgramModel | StrPath, bits: int = 8) -> NgramModel:
    """Store the scores above the unigrams as short codes, with a codebook for each order.

    Args:
        model: An n-gram model, or its file. It is not changed.
        bits: The size of a code, 8 or 16.

    Returns:
        A model with the same n-grams and nearly the same scores. A unigram model is returned as it
        is.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["the cat sat", "the cat ran"])
        >>> model = wfstlm.train_ngram(text, order=2, smoothing="witten-bell")
        >>> wfstlm.quantize(model, bits=8).counts == model.counts
        True
    """
    require(bits in (8, 16), f"scores can have 8 or 16 bits, not {bits}")
    model = as_ngram(model)
    if model.order == 1:
        return model
    trie = plain_trie(model)
    logprob, logprob_code = _encode(trie.logprob, trie.first_node, bits)
    backoff, backoff_code = _encode(trie.backoff, trie.first_node[:-1], bits)
    trie = trie._replace(logprob=logprob, logprob_code=logprob_code, code_bytes=bits // 8)
    trie = trie._replace(backoff=backoff, backoff_code=backoff_code)
    return NgramModel(model.vocabulary, trie)


def _encode(values: FloatArray, bounds: IntArray, bits: int) -> tuple[FloatArray, ByteArray]:
    """Return the table and the codes that `Trie` describes. `bounds` delimits the orders."""
    tables, codes = [values[: bounds[1]]], np.zeros(len(values), f"<u{bits // 8}")
    for start, stop in pairwise(bounds[1:]):
        book = _codebook(values[start:stop], 1 << bits)
        codes[start:stop] = np.searchsorted((book[1:] + book[:-1]) / 2, values[start:stop])
        tables.append(np.pad(book, (0, (1 << bits) - len(book))))
    return np.concatenate(tables), codes.view(np.uint8)


def _codebook(values: FloatArray, size: int) -> FloatArray:
    """Choose at most `size` sorted values with little squared error, by Lloyd's algorithm.

    The value 0 is always among them. Half of the first guess is spread by frequency and half by
    value, because rare extremes belong to the n-grams that are used most.
    """
    distinct, counts = np.unique(np.append(values, np.float32(0)), return_counts=True)
    if len(distinct) <= size:
        return distinct
    number = np.append(0, np.cumsum(counts, dtype=float))
    total = np.append(0, np.cumsum(counts * distinct, dtype=float))
    distance = np.cumsum(np.diff(distinct, prepend=distinct[0]).clip(max=1), dtype=float)
    spread = number[1:] / number[-1] + distance / distance[-1]
    book = np.unique(distinct[np.searchsorted(spread, np.linspace(0, spread[-1], size - 1))])
    for _ in range(_LLOYD_STEPS):
        edges = np.searchsorted(distinct, (book[1:] + book[:-1]) / 2, side="right")
        edges = np.unique(np.concatenate([[0], edges, [len(distinct)]]))
        book = (np.diff(total[edges]) / np.diff(number[edges])).astype(np.float32)
    return np.unique(np.append(book, np.float32(0)))
