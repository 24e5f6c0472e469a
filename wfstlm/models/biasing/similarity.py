"""The index that weights sentences by their similarity to a query.

`wfstlm_kernels.models.weighted_counts` derives the counts and defines the symbols.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm.protocol import Query
from wfstlm.models.retrieval.index import Postings, stored_postings
from wfstlm.models.retrieval.query_cache import QueryCache
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.text.vocabulary import in_case_of
from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.models import weighted_counts as kernels
from wfstlm_kernels.models.weighted_counts import TERM_ORDER, Bias, Sentences
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, Trie

MAX_VECTORS = 10_000
MAX_IDF = 4


def term_weights(
    trie: Trie, first_row: IntArray, sentences: int, idf: float, terms: IntArray
) -> DoubleArray:
    """Return the weight of each n-gram in a vector: its length times its rarity to the `idf`."""
    counts = np.maximum(kernels.occurrences(trie, first_row, terms), 1)
    return np.searchsorted(trie.first_node, terms, "right") * np.log1p(sentences / counts) ** idf


@dataclass(frozen=True, eq=False)
class SentenceIndex:
    """A text, indexed so that its n-gram counts can be weighted for any query."""

    ngrams: NgramModel  # every n-gram of the text; only its nodes are used
    ids: IntArray  # the text
    text: Sentences
    vectors: Postings  # b_t[s], with the slot of s as the term and that of t as the unit
    idf: float
    _last: QueryCache[Bias | None] = field(default_factory=QueryCache, init=False)

    @cached_property
    def seen_words(self) -> int:
        """The number of distinct words in the text, with `</s>`."""
        words = np.arange(len(self.ngrams.vocabulary), dtype=np.int32)
        counts = kernels.occurrences(trie_of(self.ngrams), self.text.first_row, words)
        return int(np.count_nonzero(np.delete(counts, START)))

    def bias(self, query: Query) -> Bias | None:
        """Return the weights for a query, or None if it shares no word with the text."""
        return self._last.get(query, self._bias)

    def _bias(self, query: Query) -> Bias | None:
        words = [word for hypothesis in query for word in (*hypothesis, "</s>")]
        ids = self.ngrams.vocabulary.encode(in_case_of(self.ngrams.vocabulary, words))
        trie, text = trie_of(self.ngrams), self.text
        longest = kernels.longest_ngrams(trie, ids)
        found = np.array(
            [kernels.terms_ending(trie, ids, longest, n + 1) for n in range(TERM_ORDER)]
        )
        terms, times = np.unique(found[found != EMPTY], return_counts=True)
        seen = kernels.occurrences(trie, text.first_row, terms) > 0
        if not seen.any():
            return None
        terms, times = terms[seen], times[seen]
        weights = term_weights(trie, text.first_row, len(text.inverse_norm), self.idf, terms)
        vector = times * weights
        gains = (weights * vector / np.linalg.norm(vector)).astype(np.float32)
        slots = np.searchsorted(text.frequent, terms, "right") - 1
        stored = text.frequent[slots] == terms
        gain = np.zeros(len(text.frequent), np.float32)
        gain[slots[stored]] = gains[stored]
        count = self.vectors.products(slots[stored], gains[stored]).astype(np.float64)
        return kernels.new_bias(trie, text, gain, count, terms[~stored], gains[~stored])

    def arrays(self) -> dict[str, Array]:
        return {"ids": self.ids, **self.text._asdict(), **self.vectors.arrays("vectors/")}

    def __reduce__(self) -> tuple[Any, ...]:
        return SentenceIndex, (self.ngrams, self.ids, self.text, self.vectors, self.idf)


def stored_index(stored: Container, ngrams: NgramModel) -> SentenceIndex:
    """Read the index from a model's file, and check it so that no kernel reads outside it."""
    types = {"inverse_norm": np.float32, "slot": np.uint16}
    text = Sentences(*(stored.array(name, types.get(name, np.int32)) for name in Sentences._fields))
    ids, idf = stored.array("ids", np.int32), stored.field("idf", float)
    nodes, sentences, slots = sum(ngrams.counts), len(text.inverse_norm), len(text.frequent)
    stored.check(ngrams.order >= TERM_ORDER and 0 <= idf <= MAX_IDF, "bad terms")
    stored.check(
        _below(ids, len(ngrams.vocabulary))
        and sentences > 0
        and _divides(text.first_token, sentences, len(ids))
        and np.diff(text.first_token).all()
        and (ids[text.first_token[1:] - 1] == END).all()
        and np.count_nonzero(ids == END) == sentences
        and not (ids == START).any()
        and _below(text.inverse_norm, np.inf),
        "bad sentences",
    )
    stored.check(
        slots > 0
        and text.frequent[0] == EMPTY
        and (text.frequent[:-1] < text.frequent[1:]).all()
        and text.frequent[-1] < nodes
        and len(text.slot) == len(ids)
        and _below(text.slot, slots),
        "bad frequent n-grams",
    )
    stored.check(
        _divides(text.first_row, nodes, len(text.sentence)) and _below(text.sentence, sentences),
        "bad occurrences",
    )
    vectors = stored_postings(stored, "vectors/", slots, slots)
    stored.check(_below(vectors.value, np.inf), "bad vectors")
    return SentenceIndex(ngrams, ids, text, vectors, idf)


def _below(values: Array, limit: float) -> bool:
    """Return whether all values are at least 0 and below `limit`."""
    return bool(values.min(initial=0) >= 0 and values.max(initial=0) < limit)


def _divides(first: IntArray, parts: int, total: int) -> bool:
    """Return whether the bounds `first` cut `total` items into so many parts."""
    ends = len(first) == parts + 1 and first[0] == 0 and first[-1] == total
    return bool(ends and (first[:-1] <= first[1:]).all())
