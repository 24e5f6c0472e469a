"""The relevance model of one utterance: a vote among experts, weighed by the sentence so far.

P(w | H) = sum_e P(e) P(H | e) P(w | H, e) / sum_e P(e) P(H | e). The experts of RM and P-RM are the
retrieved documents, and those of T-RM are topics.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from wfstlm.lm.protocol import States
from wfstlm.models.interpolated.model import Component
from wfstlm.models.retrieval.collection import Collection
from wfstlm.text.corpus import Corpus, renumber
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.relevance import document_likelihoods, follow_posteriors

_SPAN = 1 << 14  # About so many tokens of a text are scored at once.


class Experts(Component):
    """A state is the last word, then the posterior of each expert."""

    def __init__(self, collection: Collection, prior: DoubleArray) -> None:
        super().__init__(collection.vocabulary, collection.unigram)
        self._prior = prior

    @abstractmethod
    def _likelihoods(self, previous: IntArray, words: IntArray) -> DoubleArray:
        """Words x experts, all above 0."""

    def start(self, count: int = 1) -> States:
        return np.append(END, self._prior)[None].repeat(count, axis=0)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words, rows = self._check_step(states, words), np.arange(len(states))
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

    def _score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        order, logprobs = np.argsort(length, kind="stable")[len(roots) :], np.zeros(len(word), "f")
        logprobs[order] = self._follow(roots, parent[order].astype(np.int64), order, word[order])[0]
        return logprobs

    def _follow(
        self, roots: States, source: LongArray, target: LongArray, words: IntArray
    ) -> tuple[FloatArray, DoubleArray]:
        """Each word leads from one node to a new one. The nodes start with `roots`."""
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
    """Some documents end to end, with the links of `occurrences`."""

    tokens: IntArray
    document: IntArray  # of each token
    first: IntArray
    following: IntArray
    lengths: LongArray


class DocumentExperts(Experts):
    """P-RM; with a window of 1, which holds no pair, RM. The documents are equally likely."""

    def __init__(
        self, collection: Collection, found: Retrieved, smoothing: float, window: int, trust: float
    ) -> None:
        super().__init__(collection, np.full(len(found.lengths), 1 / len(found.lengths)))
        self._text = found.tokens, found.document, found.first, found.following, found.lengths
        self._settings = smoothing, window, trust

    def _likelihoods(self, previous: IntArray, words: IntArray) -> DoubleArray:
        return document_likelihoods(*self._text, self._unigram, *self._settings, previous, words)


class TopicExperts(Experts):
    """T-RM. `topics` is words x topics, and `prior` the documents' mean share of each."""

    def __init__(self, collection: Collection, topics: FloatArray, prior: DoubleArray) -> None:
        super().__init__(collection, prior)
        self._topics = topics

    def _likelihoods(self, previous: IntArray, words: IntArray) -> DoubleArray:
        return self._topics[words].astype(np.float64)
