"""The relevance model of one utterance: a mixture of experts, weighted by the sentence so far.

With H the sentence so far, P(w | H) = sum_e P(e) P(H | e) P(w | H, e) / sum_e P(e) P(H | e). In the
plain model (RM) and the proximity-based one (P-RM), the experts are the retrieved documents. In the
topic-based one (T-RM), they are topics.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from wfstlm.lm.protocol import States, checked_words
from wfstlm.models.interpolated.model import Component
from wfstlm.models.retrieval.collection import Collection
from wfstlm.text.corpus import Corpus, renumber
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.relevance import document_likelihoods, follow_posteriors

_SPAN = 1 << 14  # About this many tokens of a text are scored at once.


class Experts(Component):
    """A mixture of experts. A state holds the last word, and then the posterior of each expert."""

    def __init__(self, collection: Collection, prior: DoubleArray) -> None:
        super().__init__(collection.vocabulary, collection.unigram)
        self._prior = prior

    @abstractmethod
    def _likelihoods(self, previous: IntArray, words: IntArray) -> DoubleArray:
        """Return P(word | previous word, expert), as words x experts. All must be above 0."""

    def start(self, count: int = 1) -> States:
        return np.append(END, self._prior)[None].repeat(count, axis=0)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words, rows = checked_words(self, states, words), np.arange(len(states))
        logprobs, posteriors = self._follow(states, rows, rows + len(rows), words)
        return logprobs, np.column_stack([words, posteriors[len(rows) :]])

    def score(self, corpus: Corpus) -> FloatArray:
        ids = renumber(corpus, self.vocabulary).ids
        starts = np.flatnonzero(ids == END) + 1
        scores = []
        for part in np.split(ids, starts[:-1][np.diff(starts // _SPAN) > 0]):
            rows = np.arange(len(part))
            scores.append(self._follow(self.start(), rows, rows + 1, part)[0])
        return np.concatenate(scores)

    def score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        order, logprobs = np.argsort(length, kind="stable")[len(roots) :], np.zeros(len(word), "f")
        logprobs[order] = self._follow(roots, parent[order].astype(np.int64), order, word[order])[0]
        return logprobs

    def _follow(
        self, roots: States, source: LongArray, target: LongArray, words: IntArray
    ) -> tuple[FloatArray, DoubleArray]:
        """Score words in a tree of states, whose first nodes are `roots`.

        Word i leads from the node `source[i]` to the new node `target[i]`. Returns the words'
        log-probabilities and the posteriors of all nodes.
        """
        fits = roots.shape[1:] == (1 + len(self._prior),)
        if not fits or not ((roots[:, 0] >= 0) & (roots[:, 0] < len(self.vocabulary))).all():
            raise ValueError("these states belong to another model")
        last = np.empty(len(roots) + len(words), np.int32)
        posteriors = np.empty((len(last), len(self._prior)))
        last[: len(roots)], last[target] = roots[:, 0], words
        posteriors[: len(roots)] = roots[:, 1:]
        likelihoods = self._likelihoods(last[source], words)
        totals = follow_posteriors(posteriors, source, target, words, likelihoods, self._prior)
        return np.log(totals).astype(np.float32), posteriors


@dataclass(frozen=True, eq=False)
class Retrieved:
    """The retrieved documents, concatenated, with the links that `occurrences` makes."""

    tokens: IntArray
    document: IntArray  # of each token
    first: IntArray
    following: IntArray
    lengths: LongArray


class DocumentExperts(Experts):
    """P-RM, whose documents have equal priors. A window of 1 holds no pair, and so gives RM."""

    def __init__(
        self,
        collection: Collection,
        found: Retrieved,
        smoothing: float,
        window: int,
        pair_weight: float,
    ) -> None:
        super().__init__(collection, np.full(len(found.lengths), 1 / len(found.lengths)))
        self._text = found.tokens, found.document, found.first, found.following, found.lengths
        self._settings = smoothing, window, pair_weight

    def _likelihoods(self, previous: IntArray, words: IntArray) -> DoubleArray:
        return document_likelihoods(*self._text, self._unigram, *self._settings, previous, words)


class TopicExperts(Experts):
    """T-RM. `topics` is words x topics, and `prior` is each topic's mean share of the documents."""

    def __init__(self, collection: Collection, topics: FloatArray, prior: DoubleArray) -> None:
        super().__init__(collection, prior)
        self._topics = topics

    def _likelihoods(self, previous: IntArray, words: IntArray) -> DoubleArray:
        return self._topics[words].astype(np.float64)
