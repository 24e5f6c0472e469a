"""A base model with caches of the document so far, and its file."""

import numpy as np

from wfstlm.io.container import Container, pack_strings
from wfstlm.lm import operations
from wfstlm.lm.capabilities import FollowsDocuments, ScoresTrees, Storable
from wfstlm.lm.mixture import join_states
from wfstlm.lm.protocol import LanguageModel, States, checked_words
from wfstlm.lm.storage import BuiltInStorable, Stored, file_format, nest, stored_model
from wfstlm.lm.wrapper import Wrapper
from wfstlm.models.cache.weights import CacheWeights, age_bands, band_count, scales_of
from wfstlm.models.retrieval.documents import histories
from wfstlm.text.corpus import Corpus, renumber
from wfstlm.text.vocabulary import stored_vocabulary
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray, LongArray
from wfstlm_kernels.models import cache_matching as kernels
from wfstlm_kernels.models.cache_matching import BLANK
from wfstlm_kernels.neural.temperature import draw_columns

MAX_ORDER = 3
MAX_WINDOW = 1 << 16

_BASE, _WINDOW = "0", "1"  # The fields of a state.


class CacheModel(Wrapper, FollowsDocuments, ScoresTrees, BuiltInStorable):
    """Caches on top of the model `base`. Get one from `train_cache` or `load`.

    A state has the base's state and the document's last `window` words.
    """

    file_kind, file_version = "cache", 1

    def __init__(self, base: LanguageModel, caches: CacheWeights) -> None:
        super().__init__(base)
        self._caches = caches
        self.order, self.window = len(caches.weights), caches.window
        self._tables = age_bands(caches.window), caches.group, caches.weights

    def start(self, count: int = 1) -> States:
        empty = np.full((count, self.window), BLANK, np.int32)
        return join_states([self.base.start(count), empty])

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words = checked_words(self, states, words)
        logprobs, after = self.base.step(states[_BASE], words)
        weighed = self._weigh(self._windows(states), np.arange(len(states)), words)
        return self._combined(logprobs, *weighed), self._next_states(states, after, words)

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        windows = self._windows(states)
        scales, base_share = self._shares(windows)
        words, after = self.base.draw(states[_BASE], rng)
        rows = np.flatnonzero(rng.random(len(states)) >= base_share)
        if len(rows):
            places = kernels.spread(windows[rows], scales[rows], *self._tables)
            words[rows] = windows[rows, draw_columns(places, rng.random(len(rows)))]
            after[rows] = operations.advance(self.base, states[_BASE][rows], words[rows])
        return words, self._next_states(states, after, words)

    def probabilities(self, states: States) -> FloatArray:
        windows = self._windows(states)
        scales, base_share = self._shares(windows)
        rows = self.base.probabilities(states[_BASE]) * base_share[:, None].astype(np.float32)
        places = kernels.spread(windows, scales, *self._tables)  # A blank adds 0 to the last word.
        np.add.at(rows, (np.arange(len(rows))[:, None], windows), places)
        return rows

    def score(self, corpus: Corpus) -> FloatArray:
        corpus = renumber(corpus, self.vocabulary)
        starts, stops = histories(corpus, self.window)
        weighed = kernels.weigh(corpus.ids, starts, stops, corpus.ids, *self._tables)
        return self._combined(self.base.score(corpus), *weighed)

    def around(self, base: LanguageModel) -> "CacheModel":
        return CacheModel(base, self._caches)

    def has_capability(self, capability: type) -> bool:
        if capability is Storable:
            return self.base.has_capability(capability)
        return super().has_capability(capability)

    def score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        logprobs = operations.score_words(self.base, states[_BASE], rows, words)
        used, place = np.unique(rows, return_inverse=True)
        return self._combined(logprobs, *self._weigh(self._windows(states[used]), place, words))

    def advance(self, states: States, words: IntArray) -> States:
        return self._next_states(states, operations.advance(self.base, states[_BASE], words), words)

    def _windows(self, states: States) -> IntArray:
        windows = np.ascontiguousarray(states[_WINDOW], np.int32)
        known = windows.min(initial=0) >= BLANK and windows.max(initial=0) < len(self.vocabulary)
        if not known or windows.shape[1:] != (self.window,):
            raise ValueError("these states belong to another model")
        return windows

    def _weigh(
        self, windows: IntArray, rows: LongArray, words: IntArray
    ) -> tuple[DoubleArray, DoubleArray]:
        starts = rows * self.window
        return kernels.weigh(windows.ravel(), starts, starts + self.window, words, *self._tables)

    def _shares(self, windows: IntArray) -> tuple[DoubleArray, DoubleArray]:
        """Give each cache's factor from weights to probabilities, and the base model's share."""
        no_words = np.full(len(windows), BLANK, np.int32)
        return self._shares_of(self._weigh(windows, np.arange(len(windows)), no_words)[1])

    def _shares_of(self, total: DoubleArray) -> tuple[DoubleArray, DoubleArray]:
        scales = scales_of(total, self._caches.powers)
        base_share = 1 / (1 + (scales * total).sum(axis=1))
        return scales * base_share[:, None], base_share

    def _combined(
        self, logprobs: FloatArray, matching: DoubleArray, total: DoubleArray
    ) -> FloatArray:
        scales, base_share = self._shares_of(total)
        with np.errstate(divide="ignore"):
            cached = np.log((scales * matching).sum(axis=1))
        return np.logaddexp(logprobs + np.log(base_share), cached).astype(np.float32)

    @staticmethod
    def _next_states(states: States, base: States, words: IntArray) -> States:
        after = np.empty_like(states)
        after[_BASE] = base
        after[_WINDOW][:, :-1], after[_WINDOW][:, -1] = states[_WINDOW][:, 1:], words
        return after

    def description(self) -> dict[str, object]:
        return {"order": self.order, "window": self.window, "base": self.base}

    def stored(self) -> Stored:
        head, arrays = nest(self.base, "base/")
        tables = {name: getattr(self._caches, name) for name in ("group", "weights", "powers")}
        words = pack_strings(self.vocabulary.words)
        return {"window": self.window, "base": head}, {"words": words, **tables, **arrays}

    def __repr__(self) -> str:
        return f"<Caches to order {self.order} over {self.window:,} words, on {self.base!r}>"


def stored_cache(stored: Container) -> CacheModel:
    vocabulary = stored_vocabulary(stored.expect(file_format(CacheModel)))
    base = stored_model(stored.part("base/", stored.meta.get("base")))
    base = operations.with_vocabulary(base, vocabulary)
    window, group = stored.field("window", int), stored.array("group", np.uint8)
    weights, powers = stored.array("weights", np.float64, 3), stored.array("powers", np.float64)
    stored.check(base.vocabulary == vocabulary, "the base has other words")
    stored.check(1 <= window <= MAX_WINDOW, "bad window")
    stored.check(len(group) == len(vocabulary) and group.max() < weights.shape[2], "bad groups")
    stored.check(
        1 <= len(powers) <= MAX_ORDER
        and weights.shape[:2] == (len(powers), band_count(window))
        and ((weights >= 1e-30) & (weights <= 1e30)).all()
        and ((powers >= 0) & (powers <= 1)).all(),
        "bad weights",
    )
    return CacheModel(base, CacheWeights(int(window), group, weights, powers))
