"""An n-gram with trigger pairs, and its file."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm.capabilities import (
    FollowsDocuments,
)
from wfstlm.lm.protocol import LanguageModel, States, checked_words
from wfstlm.lm.storage import (
    Stored,
)
from wfstlm.models.interpolated.model import Component, Interpolated, Range
from wfstlm.models.retrieval.collection import Collection, stored_collection
from wfstlm.models.retrieval.documents import histories
from wfstlm.models.retrieval.index import Postings, stored_postings
from wfstlm.ngram.model import NgramModel
from wfstlm.text.corpus import Corpus, renumber
from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.trigger_pairs import trigger_distributions, trigger_probabilities

WINDOW = Range(1, 4096)


def _triggers_of(pairs: Postings) -> LongArray:
    return np.arange(pairs.units).repeat(np.diff(pairs.first))


class Triggers(Component):
    """The distribution of triggered words. `pairs` has each trigger's words and their strengths.

    A state is the document's last `window` tokens. It starts full of `</s>`, which is no trigger.
    """

    def __init__(self, collection: Collection, pairs: Postings, window: int) -> None:
        super().__init__(collection.vocabulary, collection.unigram)
        self.collection, self.pairs, self.window = collection, pairs, window
        self._tables = pairs.first, pairs.unit, pairs.value
        totals = np.bincount(_triggers_of(pairs), pairs.value, len(self.vocabulary))
        self._totals = totals.astype(np.float64)

    def start(self, count: int = 1) -> States:
        return np.full((count, self.window), END, np.int32)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words, starts = checked_words(self, states, words), np.arange(len(states)) * self.window
        logprobs = self._logprobs(
            self._checked(states).ravel(), starts, starts + self.window, words
        )
        return logprobs, self.advance(states, words)

    def probabilities(self, states: States) -> FloatArray:
        return trigger_distributions(self._checked(states), *self._tables, self._unigram)

    def score(self, corpus: Corpus) -> FloatArray:
        ids = renumber(corpus, self.vocabulary).ids
        return self._logprobs(ids, *histories(corpus, self.window), ids)

    def advance(self, states: States, words: IntArray) -> States:
        return np.concatenate([states[:, 1:], words[:, None]], axis=1, dtype=np.int32)

    def _checked(self, states: States) -> IntArray:
        known = states.min(initial=0) >= 0 and states.max(initial=0) < len(self.vocabulary)
        if not known or states.shape[1:] != (self.window,):
            raise ValueError("these states belong to another model")
        return np.ascontiguousarray(states, np.int32)

    def _logprobs(
        self, text: IntArray, starts: LongArray, stops: LongArray, words: IntArray
    ) -> FloatArray:
        tables = *self._tables, self._totals, self._unigram
        with np.errstate(divide="ignore"):
            return np.log(trigger_probabilities(text, starts, stops, words, *tables)).astype("f")


class TriggerModel(Interpolated, FollowsDocuments):
    """An n-gram mixed with trigger pairs. Get one from `train_trigger` or `load`."""

    file_kind, file_version = "trigger", 1
    _ranges: ClassVar = {"weight": Range(0.001, 0.99, (0.02, 0.06, 0.15, 0.3))}

    def __init__(self, ngram: NgramModel, settings: Mapping[str, float], pairs: Triggers) -> None:
        self._triggers = pairs
        super().__init__(ngram, settings)

    def _components(self) -> list[tuple[float, LanguageModel]]:
        return [(1, self._triggers)]

    def description(self) -> dict[str, object]:
        triggers = self._triggers
        return {
            "pairs": len(triggers.pairs.unit),
            "window": triggers.window,
            **super().description(),
        }

    def stored(self) -> Stored:
        triggers = self._triggers
        arrays = {"counts": triggers.collection.counts, **triggers.pairs.arrays("pairs/")}
        return self._stored_with({"window": triggers.window}, arrays)

    def __repr__(self) -> str:
        return f"<{len(self._triggers.pairs.unit):,} trigger pairs, with {self.ngram!r}>"


def stored_trigger(stored: Container) -> TriggerModel:
    ngram, settings = TriggerModel.stored_parts(stored)
    words, window = len(ngram.vocabulary), stored.field("window", int)
    pairs = stored_postings(stored, "pairs/", words, words)
    stored.check(WINDOW.low <= window <= WINDOW.high, "bad window")
    keys = _triggers_of(pairs) * words + pairs.unit
    stored.check(
        pairs.first[END + 1] == 0
        and (np.diff(keys) > 0).all()
        and ((pairs.value > 0) & (pairs.value <= 1)).all(),
        "bad pairs",
    )
    collection = stored_collection(stored, ngram.vocabulary)
    return TriggerModel(ngram, settings, Triggers(collection, pairs, int(window)))
