"""An n-gram with the topics of a query, and its file."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm.capabilities import (
    Adaptable,
)
from wfstlm.lm.protocol import LanguageModel, Query, States, checked_words
from wfstlm.lm.storage import (
    Stored,
)
from wfstlm.models.interpolated.model import Component, Interpolated, Range
from wfstlm.models.retrieval.collection import Collection, stored_collection
from wfstlm.models.topics.estimation import stored_topic_words
from wfstlm.ngram.model import NgramModel
from wfstlm.text.corpus import Corpus, renumber
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray

_ROUNDS = 20


class TopicModel(Interpolated, Adaptable):
    """PLSA or LDA, as `method` says. Get one from `train_plsa`, `train_lda` or `load`."""

    file_kind, file_version = "topics", 1
    _ranges: ClassVar = {
        "weight": Range(0.0, 0.99, (0.03, 0.1, 0.3)),
        "prior": Range(0.001, 1000.0, (0.01, 0.1, 1.0)),
        "hypotheses": Range(1, 1000),
    }

    def __init__(
        self,
        ngram: NgramModel,
        settings: Mapping[str, float],
        method: str,
        collection: Collection,
        topics: FloatArray,
    ) -> None:
        super().__init__(ngram, settings)
        self.method, self._collection, self._topics = method, collection, topics

    def adapted(self, query: Query) -> LanguageModel:
        words, counts = self._collection.bag(query)
        if not len(words):
            return self.ngram
        shares = self._shares(self._topics[words].astype(np.float64), counts)
        return self._beside([(1, _Blend(self._collection, self._topics, shares))])

    def _shares(self, likelihoods: DoubleArray, counts: DoubleArray) -> DoubleArray:
        """Infer the query's topic shares from each topic's prior count plus its expected count.

        PLSA splits a word in proportion to those counts, and LDA to exp(digamma) of them.
        """
        from scipy.special import digamma

        prior = self.settings["prior"]
        topic_counts = np.full(likelihoods.shape[1], prior + counts.sum() / likelihoods.shape[1])
        for _ in range(_ROUNDS):
            weights = (
                topic_counts
                if self.method == "plsa"
                else np.exp(digamma(topic_counts) - digamma(topic_counts.max()))
            )
            topic_counts = prior + weights * (counts / (likelihoods @ weights) @ likelihoods)
        return topic_counts / topic_counts.sum()

    def description(self) -> dict[str, object]:
        return {"method": self.method, "topics": self._topics.shape[1], **super().description()}

    def stored(self) -> Stored:
        arrays: dict[str, Array] = {"counts": self._collection.counts, "topics": self._topics}
        return self._stored_with({"method": self.method}, arrays)

    def __repr__(self) -> str:
        return f"<{self.method.upper()} of {self._topics.shape[1]} topics, with {self.ngram!r}>"


class _Blend(Component):
    """Topics in fixed shares. There is no history, so all states are the same."""

    def __init__(self, collection: Collection, topics: FloatArray, shares: DoubleArray) -> None:
        super().__init__(collection.vocabulary, collection.unigram)
        self._topics, self._shares = topics, shares.astype(np.float32)

    def start(self, count: int = 1) -> States:
        return np.zeros(count, np.int8)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        return self._logprobs(checked_words(self, states, words)), states

    def probabilities(self, states: States) -> FloatArray:
        return (self._topics @ self._shares)[None].repeat(len(states), axis=0)

    def score(self, corpus: Corpus) -> FloatArray:
        return np.log(self._topics @ self._shares)[renumber(corpus, self.vocabulary).ids]

    def score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        return np.append(np.zeros(len(roots), np.float32), self._logprobs(word[len(roots) :]))

    def _logprobs(self, words: IntArray) -> FloatArray:
        return np.log(self._topics[words] @ self._shares)


def stored_topics(stored: Container) -> TopicModel:
    ngram, settings = TopicModel.stored_parts(stored)
    method, topics = stored.field("method", str), stored_topic_words(stored, len(ngram.vocabulary))
    stored.check(method in ("plsa", "lda") and topics.size, "bad kind of topics")
    return TopicModel(ngram, settings, method, stored_collection(stored, ngram.vocabulary), topics)
