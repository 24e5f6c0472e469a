"""The training text in passages, with an index that finds those most like a recording."""

from dataclasses import dataclass

import numpy as np

from wfstlm.io.container import Container, Writer, pack_strings
from wfstlm.models.retrieval.documents import cut_documents
from wfstlm.models.retrieval.index import Postings, best_units, stored_postings
from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm.text.vocabulary import stored_vocabulary
from wfstlm_kernels.core.jit import DoubleArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START

_PASSAGE_TOKENS = 500


def _rarity(passages_with_word: LongArray, passages: int) -> DoubleArray:
    """Return each word's inverse document frequency, which is near 0 for function words."""
    return np.log((passages + 1) / np.maximum(passages_with_word, 1))


@dataclass(frozen=True, eq=False)
class Passages:
    """A text whose documents are passages, and each one's tf-idf vector at unit length."""

    text: Corpus
    postings: Postings

    @classmethod
    def of(cls, text: Corpus, size: int = _PASSAGE_TOKENS) -> "Passages":
        """Cut the documents of `text` to about `size` tokens, and index them."""
        from scipy.sparse import csr_array

        text = cut_documents(text, size)
        bounds = document_bounds(text)
        shape = len(bounds) - 1, len(text.vocabulary)
        counts = csr_array(((text.ids > END).astype(np.float32), text.ids.copy(), bounds), shape)
        counts.sum_duplicates()
        counts.eliminate_zeros()
        rarity = _rarity(np.bincount(counts.indices, minlength=shape[1]), shape[0])
        values = np.log1p(counts.data) * rarity[counts.indices]
        row = np.repeat(np.arange(shape[0]), np.diff(counts.indptr))
        counts.data = values / np.sqrt(np.bincount(row, values**2))[row]
        return cls(text, Postings.of(counts))

    def ranked(self, counts: DoubleArray, most: int) -> LongArray:
        """Return up to `most` passages by falling cosine with a query's count of each word."""
        words = np.flatnonzero(counts)
        rarity = _rarity(np.diff(self.postings.first)[words], self.postings.units)
        cosines = self.postings.products(words, np.log1p(counts[words]) * rarity)
        best = best_units(cosines, most)
        return best[cosines[best] > 0]

    def part(self, passages: LongArray) -> Corpus:
        """Return the text of some passages, of which there must be one at least."""
        bounds = document_bounds(self.text)
        ids = np.concatenate([self.text.ids[bounds[at] : bounds[at + 1]] for at in passages])
        return Corpus(self.text.vocabulary, ids, np.zeros(0, np.int64))

    def write(self, writer: Writer) -> None:
        """Add the arrays that `stored_passages` reads."""
        text = self.text
        writer.add({"words": pack_strings(text.vocabulary.words), "ids": text.ids})
        writer.add({"bounds": document_bounds(text), **self.postings.arrays("postings/")})


def stored_passages(stored: Container) -> Passages:
    """Map the passages of a file, and check them so that no kernel reads outside their arrays."""
    vocabulary = stored_vocabulary(stored)
    ids, bounds = stored.array("ids", np.int32), stored.array("bounds", np.int64)
    stored.check(
        len(bounds) > 1
        and bounds[0] == 0
        and bounds[-1] == len(ids)
        and (bounds[:-1] < bounds[1:]).all()
        and 0 <= ids.min() <= ids.max() < len(vocabulary)
        and (ids[bounds[1:] - 1] == END).all()
        and (ids != START).all(),
        "bad text",
    )
    postings = stored_postings(stored, "postings/", len(vocabulary), len(bounds) - 1)
    return Passages(Corpus(vocabulary, ids, bounds[1:-1]), postings)
