"""Finding, cutting and counting the documents of a text."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm_kernels.core.jit import BoolArray, LongArray
from wfstlm_kernels.core.word_numbering import END

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def document_starts(corpus: Corpus) -> BoolArray:
    """Return whether each token is the first of a document."""
    starts = np.zeros(len(corpus), np.bool_)
    starts[document_bounds(corpus)[:-1]] = True
    return starts


def histories(corpus: Corpus, window: int) -> tuple[LongArray, LongArray]:
    """Return the start and stop of each token's history: up to `window` tokens of its document."""
    bounds, stops = document_bounds(corpus), np.arange(len(corpus))
    return np.maximum(bounds[:-1].repeat(np.diff(bounds)), stops - window), stops


def cut_documents(corpus: Corpus, size: int) -> Corpus:
    """Cut each document, between sentences, into even parts of about `size` tokens.

    >>> text = Corpus.from_sentences(["a b", "c d", "e f", "g h", "", "i"])
    >>> document_bounds(cut_documents(text, 6)).tolist()
    [0, 6, 12, 14]
    """
    require(size >= 1, f"the document size must be 1 or more, not {size}")
    bounds, ends = document_bounds(corpus), np.flatnonzero(corpus.ids == END) + 1
    lengths = np.diff(bounds)
    parts = np.maximum(np.rint(lengths / min(size, len(corpus))), 1).astype(np.int64)
    document = np.repeat(np.arange(len(parts)), parts)
    part = np.arange(1, len(document) + 1) - (np.cumsum(parts) - parts)[document]
    wanted = bounds[document] + lengths[document] * part // parts[document]
    return replace(corpus, breaks=np.unique([0, *ends[np.searchsorted(ends, wanted)]])[:-1])


def document_counts(corpus: Corpus, document_size: int | None = None) -> tuple["csr_array", Corpus]:
    """Count the words of each document, after `cut_documents` if `document_size` is given.

    Returns the counts, as documents x words of float32 without `</s>`, and the text with those
    documents. A text of a single document is refused.

    >>> counts, _ = document_counts(Corpus.from_sentences(["a b a", "", "b"]))
    >>> counts.toarray()[:, 3:].tolist()
    [[2.0, 1.0], [0.0, 1.0]]
    """
    from scipy.sparse import csr_array

    if document_size is not None:
        corpus = cut_documents(corpus, document_size)
    bounds = document_bounds(corpus)
    require(
        len(bounds) > 2,
        "the text is one document, and this model learns from many; put a blank line between "
        "documents, or cut the text with --document-size N"
        if document_size is None
        else f"the text is still one document when cut every {document_size:,} tokens; "
        "give more sentences or a smaller --document-size",
    )
    counts = csr_array(
        ((corpus.ids != END).astype(np.float32), corpus.ids.copy(), bounds),
        shape=(len(bounds) - 1, len(corpus.vocabulary)),
    )
    counts.sum_duplicates()
    counts.eliminate_zeros()
    return counts, corpus


def passage_counts(corpus: Corpus, size: int | None, usual: int) -> tuple["csr_array", Corpus]:
    """Return `document_counts`. Without a `size`, a text of several documents is cut to `usual`."""
    broken = len(document_bounds(corpus)) > 2
    return document_counts(corpus, usual if size is None and broken else size)
