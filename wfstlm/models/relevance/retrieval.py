"""Query-likelihood retrieval with Jelinek-Mercer smoothing.

With P(w | D) = (1 - s) c(w, D) / |D| + s P(w), the log-likelihood of a query is a constant plus
log(1 + (1 - s) c(w, D) / (s |D| P(w))) for each of its words that D holds. The index stores those
terms as the values of its postings.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm.protocol import Query
from wfstlm.models.interpolated.model import Range
from wfstlm.models.relevance.experts import Retrieved
from wfstlm.models.retrieval.collection import Collection, stored_collection
from wfstlm.models.retrieval.index import Postings, best_units, stored_postings
from wfstlm.models.retrieval.query_cache import QueryCache
from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.relevance import occurrences

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SMOOTHING = Range(0.001, 0.999)


class DocumentIndex:
    """The documents and their inverted index. Document d is `tokens[bounds[d]:bounds[d + 1]]`."""

    def __init__(
        self,
        collection: Collection,
        tokens: IntArray,
        bounds: LongArray,
        postings: Postings,
        smoothing: float,
    ) -> None:
        self.collection, self.tokens, self.bounds = collection, tokens, bounds
        self.postings, self.smoothing = postings, smoothing
        self._last: QueryCache[FloatArray] = QueryCache()

    @classmethod
    def of(cls, corpus: Corpus, counts: "csr_array", smoothing: float) -> "DocumentIndex":
        """Index a text, given its documents x words `counts`."""
        collection, bounds, values = Collection.of(corpus), document_bounds(corpus), counts.copy()
        values.data *= ((1 - smoothing) / (smoothing * collection.unigram))[values.indices]
        values.data /= np.diff(bounds).repeat(np.diff(values.indptr))
        np.log1p(values.data, out=values.data)
        return cls(collection, corpus.ids, bounds, Postings.of(values), smoothing)

    def search(self, query: Query, count: int) -> LongArray:
        """Return the `count` likeliest documents among those that share a word with the query."""
        scores = self._last.get(query, self._score)
        best = best_units(scores, count)
        return best[scores[best] > 0]

    def fetch(self, documents: LongArray) -> Retrieved:
        """Gather the tokens of these documents."""
        starts = self.bounds[documents]
        lengths = self.bounds[documents + 1] - starts
        places = np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)
        tokens, document = self.tokens[places], np.arange(len(starts), dtype=np.int32)
        links = occurrences(tokens, len(self.collection.vocabulary))
        return Retrieved(tokens, document.repeat(lengths), *links, lengths)

    def arrays(self) -> dict[str, Array]:
        return {
            "counts": self.collection.counts,
            "tokens": self.tokens,
            "bounds": self.bounds,
            **self.postings.arrays("postings/"),
        }

    def _score(self, query: Query) -> FloatArray:
        return self.postings.products(*self.collection.bag(query))

    def __reduce__(self) -> tuple[Any, ...]:
        return DocumentIndex, (
            self.collection,
            self.tokens,
            self.bounds,
            self.postings,
            self.smoothing,
        )


def stored_document_index(stored: Container, vocabulary: Vocabulary) -> DocumentIndex:
    """Read the documents and their index from a model's file, and check them."""
    tokens, bounds = stored.array("tokens", np.int32), stored.array("bounds", np.int64)
    smoothing = stored.field("smoothing", float)
    stored.check(SMOOTHING.low <= smoothing <= SMOOTHING.high, "bad smoothing")
    stored.check(
        len(bounds) > 1
        and bounds[0] == 0
        and bounds[-1] == len(tokens) < 2**31
        and (bounds[:-1] < bounds[1:]).all()
        and (tokens[bounds[1:] - 1] == END).all()
        and 0 <= tokens.min() <= tokens.max() < len(vocabulary),
        "bad documents",
    )
    postings = stored_postings(stored, "postings/", len(vocabulary), len(bounds) - 1)
    return DocumentIndex(stored_collection(stored, vocabulary), tokens, bounds, postings, smoothing)
