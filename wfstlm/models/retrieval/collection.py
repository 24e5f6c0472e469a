"""How often the training text has each word, and a query as a bag of those words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm.protocol import Query
from wfstlm.text.corpus import Corpus
from wfstlm.text.vocabulary import Vocabulary, in_case_of
from wfstlm_kernels.core.jit import DoubleArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START

_UNSEEN = 0.5  # A word that the n-gram has and the text lacks gets this count.
_NEVER = 1e-20  # <s> gets this count, since with 0 a posterior after it would be undefined.


@dataclass(frozen=True, eq=False)
class Collection:
    """The count of each word of the vocabulary in the whole training text."""

    vocabulary: Vocabulary
    counts: LongArray

    @classmethod
    def of(cls, corpus: Corpus) -> "Collection":
        return cls(corpus.vocabulary, np.bincount(corpus.ids, minlength=len(corpus.vocabulary)))

    @cached_property
    def unigram(self) -> DoubleArray:
        """The collection's unigram distribution, in which no word has probability zero."""
        counts = np.maximum(self.counts, _UNSEEN)
        counts[START] = _NEVER
        return counts / counts.sum()

    def bag(self, query: Query) -> tuple[IntArray, DoubleArray]:
        """Return the query's words that the text has, and each one's mean count per hypothesis."""
        said = [word for hypothesis in query for word in hypothesis]
        ids = self.vocabulary.encode(in_case_of(self.vocabulary, said))
        words, counts = np.unique(ids[(ids > END) & (self.counts[ids] > 0)], return_counts=True)
        return words, counts / max(len(query), 1)


def stored_collection(stored: Container, vocabulary: Vocabulary) -> Collection:
    """Read the word counts from a model's file, and check them."""
    counts = stored.array("counts", np.int64)
    stored.check(len(counts) == len(vocabulary) and counts.min() >= 0, "bad word counts")
    return Collection(vocabulary, counts)
