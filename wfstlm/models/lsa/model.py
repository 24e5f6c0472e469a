"""An n-gram whose word probabilities are scaled by an LSA pseudo-document, and its file.

Bellegarda (2000, eq. 8) has P(w | h, d) in proportion to P(w | h) P(d | w). By Bayes' rule the last
factor is P(w | d) / P(w) up to a constant. That is the word's ratio.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wfstlm.io.container import Container
from wfstlm.io.scratch import spans
from wfstlm.lm.capabilities import (
    FollowsDocuments,
    RunsInBulk,
    ScalesByTopic,
    ScoresTrees,
)
from wfstlm.lm.protocol import States, checked_words
from wfstlm.lm.storage import (
    BuiltInStorable,
    Stored,
    file_format,
    nest,
)
from wfstlm.models.lsa.history import MAX_RATES, MAX_WINDOW, memory_of, pseudo_documents
from wfstlm.models.retrieval.documents import document_starts
from wfstlm.ngram.model import NgramModel, checked_states, plain_trie, stored_ngram, trie_of
from wfstlm.text.corpus import Corpus, renumber
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models import lsa as kernels
from wfstlm_kernels.neural.temperature import draw_columns
from wfstlm_kernels.ngram.backoff_lookup import Trie

SMOOTHINGS = ("direct", "word", "document", "joint")
_BLOCK = 256  # states whose ratios are in memory at once
_PROBES = 1536  # words from which `topic_vector` estimates the mean ratio
_ARRAYS = {"inputs": 2, "outputs": 2, "unigram": 1, "centroids": 2, "prior": 1}


@dataclass(frozen=True, eq=False)
class Semantics:
    """All of the model but its n-gram. Row 0 stands for the words that have no vector."""

    smoothing: str
    forgetting: tuple[float, ...]
    sharpness: tuple[float, ...]  # by forgetting rate
    window: int  # 0 for none
    row_of_word: IntArray
    inputs: FloatArray  # as in `Memory`
    outputs: FloatArray  # rows x rank; with clusters, rows x clusters of P(w | cluster) / P(w)
    unigram: FloatArray  # by row, its share of the training text
    centroids: FloatArray  # clusters x rank
    prior: FloatArray  # by cluster


def cluster_posteriors(logits: FloatArray, prior: FloatArray) -> FloatArray:
    """P(cluster | d), in proportion to the prior and the exponential of each row of `logits`."""
    weights = prior * np.exp(logits - logits.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


class LsaModel(
    ScalesByTopic[NgramModel], FollowsDocuments, ScoresTrees, RunsInBulk, BuiltInStorable
):
    """An n-gram that follows the topic of its document. Get one from `train_lsa` or `load`.

    For a search, which has no use for the normaliser, a word's log ratio is the product of its row
    of `word_vectors` and `topic_vector(state)`, or if `linear_topic` the log of that product,
    which is at least 1e-6.
    """

    file_kind, file_version = "lsa", 1
    shard_tokens = 1 << 17

    def __init__(self, ngram: NgramModel, semantics: Semantics) -> None:
        self.ngram, self.vocabulary = ngram, ngram.vocabulary
        self._semantics = semantics
        self.linear_topic = semantics.smoothing != "direct"
        self._sharpness = np.array(semantics.sharpness, np.float32)
        self._memory = memory_of(
            ngram, semantics.row_of_word, semantics.inputs, semantics.forgetting, semantics.window
        )

    @property
    def forgetting(self) -> tuple[float, ...]:
        """The rate of each pseudo-document, as given or as fitted."""
        return self._semantics.forgetting

    @property
    def unknown_logprob(self) -> float:
        return self.ngram.unknown_logprob

    def start(self, count: int = 1) -> States:
        return np.tile(self._memory.start, (count, 1))

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        after = self.advance(states, words)
        return self.score_words(states, np.arange(len(states), dtype=np.int32), words), after

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        """Draw a row of `outputs`. For row 0, then draw among the words that have no vector."""
        contexts, topics, uniform = self._contexts(states), self._topics(states), rng.random
        words = np.empty(len(states), np.int32)
        for span in spans(len(states), _BLOCK):
            parts = self._integrated(contexts[span], topics[span])[0]
            rows = draw_columns(parts, uniform(len(parts)))
            plain = self.ngram.probabilities(contexts[span][rows == 0])
            plain *= self._semantics.row_of_word == 0
            words[span] = self._word_of_row[rows]
            words[span][rows == 0] = draw_columns(plain, uniform(len(plain)))
        return words, self.advance(states, words)

    def probabilities(self, states: States) -> FloatArray:
        rows = self.ngram.probabilities(self._contexts(states))
        logs = self._log_ratios(self._topics(states) @ self._semantics.outputs.T)
        ratios = np.exp(logs - logs.max(axis=1, keepdims=True))
        rows *= ratios.take(self._semantics.row_of_word, axis=1)
        rows /= rows.sum(axis=1, keepdims=True)
        return rows

    def observe(self, state: States, sentence: Iterable[str]) -> States:
        ids = np.append(self.vocabulary.encode(sentence), np.int32(END))
        (after,), never = self._checked_copy(state), np.zeros(len(ids), np.bool_)
        kernels.read_text(trie_of(self.ngram), self._memory, after, ids, never, never)
        return after[None]

    def score(self, corpus: Corpus) -> FloatArray:
        ids, fresh = renumber(corpus, self.vocabulary).ids, document_starts(corpus)
        logprobs, state = np.empty(len(ids), np.float32), self.start()[0]
        for span in spans(len(ids), 4 * _BLOCK):
            rows = np.arange(len(ids[span]), dtype=np.int32)
            states = kernels.read_text(
                trie_of(self.ngram), self._memory, state, ids[span], fresh[span], rows >= 0
            )
            logprobs[span] = self.score_words(states, rows, ids[span])
        return logprobs

    def score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        distinct, which = np.unique(rows, return_inverse=True)
        states, semantics = states[distinct], self._semantics
        contexts, topics = self._contexts(states), self._topics(states)
        logprobs = self.ngram.step(contexts[which], words)[0]
        log_totals = np.empty(len(states))
        for span in spans(len(states), _BLOCK):
            log_totals[span] = self._integrated(contexts[span], topics[span])[1]
        products = kernels.pair_products(
            semantics.outputs, semantics.row_of_word[words], topics, which.astype(np.int32)
        )
        return (logprobs + self._log_ratios(products) - log_totals[which]).astype(np.float32)

    def advance(self, states: States, words: IntArray) -> States:
        words, after = checked_words(self, states, words), self._checked_copy(states)
        kernels.read_each(trie_of(self.ngram), self._memory, after, words)
        return after

    @cached_property
    def word_vectors(self) -> FloatArray:
        """Words x K. Without clusters, the last component is 1, so that a topic can be centred."""
        outputs = self._semantics.outputs
        if not self.linear_topic:
            outputs = np.column_stack([outputs, np.ones(len(outputs), np.float32)])
        return outputs.take(self._semantics.row_of_word, axis=0)

    def topic_vector(self, state: States) -> FloatArray:
        """Give the topic, scaled so that the ratios average about 1 over the training text.

        With clusters that holds by construction. Otherwise, exp(s) = 1 + s + (exp(s) - 1 - s): the
        mean of s is one product, and that of the rest is estimated from the probes.
        """
        (topic,) = self._topics(state)
        if self.linear_topic:
            return topic
        mean, vectors, weights = self._probes
        logs, centre = (vectors @ topic).astype(np.float64), float(mean @ topic)
        total = max(1 + centre + weights @ (np.expm1(logs) - logs), np.exp(centre))
        return np.append(topic, np.float32(-np.log(total)))

    @cached_property
    def _probes(self) -> tuple[FloatArray, FloatArray, DoubleArray]:
        """The mean output, and a weighted sample of outputs that favours frequent and long ones."""
        outputs, unigram = self._semantics.outputs, self._semantics.unigram
        if len(outputs) <= _PROBES:
            return unigram @ outputs, outputs, unigram.astype(np.float64)
        chance = unigram * (np.einsum("wr,wr->w", outputs, outputs, dtype=np.float64) + 1e-9)
        # Probability in excess of one is shared among the other rows.
        for _ in range(8):
            chance = np.minimum(chance * _PROBES / chance.sum(), 1)
        rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
        return unigram @ outputs, outputs[rows], unigram[rows] / chance[rows]

    def _topics(self, states: States) -> FloatArray:
        """Give each state's topic, which has the width of a row of `outputs`."""
        topics, semantics = (
            self._sharpness @ pseudo_documents(self._memory, states),
            self._semantics,
        )
        return (
            cluster_posteriors(topics @ semantics.centroids.T, semantics.prior)
            if self.linear_topic
            else topics
        )

    def _log_ratios(self, products: FloatArray) -> FloatArray:
        return np.log(np.maximum(products, kernels.LEAST_RATIO)) if self.linear_topic else products

    def _integrated(self, contexts: IntArray, topics: FloatArray) -> tuple[FloatArray, DoubleArray]:
        """Give unnormalised probabilities as states x rows, and the logs of the normalisers."""
        parts = topics @ self._semantics.outputs.T
        return parts, kernels.integrate(*self._masses, contexts, parts, self.linear_topic)

    @cached_property
    def _masses(self) -> tuple[Trie, kernels.Masses]:
        trie, semantics = plain_trie(self.ngram), self._semantics
        return trie, kernels.masses_of(trie, semantics.row_of_word, len(semantics.outputs))

    @cached_property
    def _word_of_row(self) -> IntArray:
        return np.append(END, np.flatnonzero(self._semantics.row_of_word)).astype(np.int32)

    def _contexts(self, states: States) -> IntArray:
        """Give the n-gram's part of each state."""
        if states.dtype != np.int32 or states.shape[1:] != self._memory.start.shape:
            raise ValueError("these states belong to another model")
        return checked_states(self.ngram, states[:, 0])

    def _checked_copy(self, states: States) -> States:
        """Check the states, and give a copy that a kernel may change."""
        self._contexts(states)
        recent = states[:, 1 : 1 + self._memory.window]
        if recent.size and not 0 <= recent.min() <= recent.max() < len(self._memory.inputs):
            raise ValueError("these states belong to another model")
        return states.copy()

    def description(self) -> dict[str, object]:
        semantics = self._semantics
        return {
            "rank": semantics.inputs.shape[1],
            "vectors": len(semantics.outputs) - 1,
            "smoothing": semantics.smoothing,
            "clusters": len(semantics.prior),
            "forgetting": list(semantics.forgetting),
            "window": semantics.window or None,
            "ngram": self.ngram,
        }

    def stored(self) -> Stored:
        head, arrays = nest(self.ngram, "ngram/")
        meta = dict(vars(self._semantics))
        arrays |= {name: meta.pop(name) for name in ("row_of_word", *_ARRAYS)}
        return meta | {"ngram": head}, arrays

    def __reduce__(self) -> tuple[Any, ...]:
        return LsaModel, (self.ngram, self._semantics)

    def __repr__(self) -> str:
        semantics = self._semantics
        return (
            f"<LsaModel of rank {semantics.inputs.shape[1]}, {semantics.smoothing} smoothing, "
            f"with {self.ngram!r}>"
        )


def stored_lsa(stored: Container) -> LsaModel:
    stored.expect(file_format(LsaModel))
    ngram = stored_ngram(stored.part("ngram/", stored.meta.get("ngram")))
    smoothing, window = stored.field("smoothing", str), stored.field("window", int)
    rates, sharpness = stored.field("forgetting", list), stored.field("sharpness", list)
    stored.check(smoothing in SMOOTHINGS, "bad smoothing")
    stored.check(type(window) is int and 0 <= window <= MAX_WINDOW, "bad window")
    stored.check(
        1 <= len(rates) == len(sharpness) <= MAX_RATES
        and all(type(rate) is float and 0 < rate <= 1 for rate in rates)
        and all(type(value) is float and 0 <= value <= 1e3 for value in sharpness),
        "bad forgetting or sharpness",
    )
    row_of_word = stored.array("row_of_word", np.int32)
    arrays = {name: stored.array(name, np.float32, depth) for name, depth in _ARRAYS.items()}
    rows, rank = np.count_nonzero(row_of_word) + 1, arrays["inputs"].shape[1]
    clusters = len(arrays["prior"])
    stored.check(
        len(row_of_word) == len(ngram.vocabulary)
        and np.array_equal(row_of_word[row_of_word != 0], np.arange(1, rows)),
        "bad rows of words",
    )
    stored.check(rank and (clusters == 0) == (smoothing == "direct"), "bad rank or clusters")
    shapes = (rows + 1, rank), (rows, clusters or rank), (rows,), (clusters, rank), (clusters,)
    for (name, array), shape in zip(arrays.items(), shapes, strict=True):
        stored.check(array.shape == shape and np.isfinite(array).all(), f"bad {name}")
    stored.check((arrays["prior"] > 0).all() and (arrays["unigram"] > 0).all(), "bad frequencies")
    semantics = Semantics(smoothing, tuple(rates), tuple(sharpness), window, row_of_word, **arrays)
    return LsaModel(ngram, semantics)
