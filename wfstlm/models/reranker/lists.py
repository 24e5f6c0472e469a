"""N-best lists as a matrix of n-gram counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wfstlm.models.reranker.model import MAX_WORDS, NO_FEATURE, ngram_keys
from wfstlm.runtime.errors import require
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, BoolArray, DoubleArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Example(NamedTuple):
    """One N-best list. Each hypothesis indexes `words`, and has a first-pass score and errors."""

    words: Sequence[str]
    hypotheses: Sequence[IntArray]
    scores: Sequence[float]
    errors: Sequence[int]


@dataclass(frozen=True, eq=False)
class Lists:
    """N-best lists, of which list i has the hypotheses `first[i]:first[i + 1]`.

    Only differences within a list matter. So `features` and `scores` are relative to the list's
    first hypothesis, and `errors` are relative to its oracle.
    """

    first: LongArray
    features: "csr_array"
    scores: DoubleArray
    errors: DoubleArray

    def __len__(self) -> int:
        return len(self.first) - 1

    def part(self, chosen: BoolArray) -> "Lists":
        """Return the lists that `chosen` marks."""
        sizes = np.diff(self.first)
        first, rows = np.append(0, sizes[chosen].cumsum()), np.flatnonzero(chosen.repeat(sizes))
        return Lists(first, self.features[rows], self.scores[rows], self.errors[rows])

    def across(self, reduce: np.ufunc, values: Array) -> Array:
        """Reduce the values within each list, and give each hypothesis its list's result."""
        return reduce.reduceat(values, self.first[:-1]).repeat(np.diff(self.first))

    def best(self, scores: DoubleArray) -> LongArray:
        """Return the first hypothesis with the highest score in each list."""
        highest = np.flatnonzero(scores == self.across(np.maximum, scores))
        return highest[np.searchsorted(highest, self.first[:-1])]

    @cached_property
    def oracles(self) -> LongArray:
        """The first pass's choice, in each list, among the hypotheses with the fewest errors."""
        return self.best(np.where(self.errors == 0, self.scores, -np.inf))

    def errors_under(self, weights: DoubleArray) -> int:
        """Return the errors beyond the oracles' when the lists are reranked with `weights`."""
        return int(self.errors[self.best(self.scores + self.features @ weights)].sum())


def ngram_features(examples: Sequence[Example], order: int) -> tuple[Vocabulary, LongArray, Lists]:
    """Count the hypotheses' n-grams. Returns the vocabulary, each feature's key, and the lists."""
    from scipy.sparse import coo_array

    vocabulary, texts = Vocabulary(word for each in examples for word in each.words), []
    require(len(vocabulary) <= MAX_WORDS, f"a reranker holds at most {MAX_WORDS:,} words")
    for each in examples:
        ids = np.append(vocabulary.encode(each.words), np.int32(END))
        texts += [ids[np.append(hypothesis, -1)] for hypothesis in each.hypotheses]
    words = np.concatenate(texts)
    lengths = list(map(len, texts))
    last = np.roll(np.where(words == END, START, words), 1)
    keys = ngram_keys(np.roll(last, 1), last, words)[:order]
    rows = np.broadcast_to(np.arange(len(lengths)).repeat(lengths), keys.shape)[keys != NO_FEATURE]
    keys, columns = np.unique(keys[keys != NO_FEATURE], return_inverse=True)
    counts = coo_array((np.ones(len(rows)), (rows, columns))).tocsr()
    first = np.cumsum([0, *(len(each.hypotheses) for each in examples)])
    features = counts - counts[first[:-1].repeat(np.diff(first))]
    used = np.unique(features.indices)
    scores = np.concatenate([np.subtract(each.scores, each.scores[0]) for each in examples])
    errors = np.concatenate([np.subtract(each.errors, min(each.errors)) for each in examples])
    lists = Lists(first, features[:, used], scores.astype(float), errors.astype(float))
    return vocabulary, keys[used], lists
