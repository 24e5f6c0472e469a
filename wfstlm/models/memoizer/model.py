"""The sequence memoizer and its file."""

from functools import cached_property
from typing import Any

import numpy as np

from wfstlm.io.container import Container, pack_strings
from wfstlm.lm.protocol import States, checked_words
from wfstlm.lm.storage import (
    BuiltInStorable,
    Stored,
    file_format,
)
from wfstlm.models.memoizer.discounts import schedule_of
from wfstlm.models.memoizer.reading import read_into
from wfstlm.models.memoizer.tree import LARGEST, Tree
from wfstlm.models.retrieval.documents import document_starts
from wfstlm.text.corpus import Corpus, Text, read_corpus, renumber
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary, union
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.models import memoizer_prediction as kernels
from wfstlm_kernels.models.context_tree import NODE, ROOT, SLOT, is_sound


class Memoizer(BuiltInStorable):
    """A sequence memoizer. Get one from `train_memoizer` or `load`.

    `order` is one more than the longest context, or None. `tokens` is how many it has read.
    """

    file_kind, file_version = "memoizer", 1

    def __init__(
        self,
        vocabulary: Vocabulary,
        nodes: Array,
        slots: Array,
        parameters: DoubleArray,
        *,
        order: int | None,
        tokens: int,
        closed: bool,
    ) -> None:
        self.vocabulary, self.order, self.tokens = vocabulary, order, tokens
        self._nodes, self._slots, self._parameters = nodes, slots, parameters
        self._closed = closed  # The vocabulary was given, so updates keep it.
        self._tree = nodes, slots, schedule_of(parameters), len(vocabulary)

    @property
    def discounts(self) -> tuple[float, ...]:
        """The discount for each length of context, from 0."""
        return tuple(self._parameters[: self.order, 0].tolist())

    @property
    def unknown_logprob(self) -> float:
        return float(self._from_root(UNKNOWN)[0][0])

    def start(self, count: int = 1) -> States:
        return self._from_root(END)[1].repeat(count, axis=0)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words = checked_words(self, states, words)
        return kernels.step_states(*self._tree, self._checked(states), words)

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        words = kernels.draw_words(*self._tree, self._sums, self._checked(states), rng)
        return words, self.step(states, words)[1]

    def probabilities(self, states: States) -> FloatArray:
        return kernels.distributions(*self._tree, self._checked(states))

    def score(self, corpus: Corpus) -> FloatArray:
        ids = renumber(corpus, self.vocabulary).ids
        states = kernels.text_states(self._nodes, self._slots, ids, document_starts(corpus))
        return self.step(states, ids)[0]

    def updated(self, text: Text, *, valid: Text | None = None) -> "Memoizer":
        """Read more text, which gives the counts of training on both texts.

        Args:
            text: The further text.
            valid: The text to learn the discounts on again. Without it they are learnt on
                the end of `text` if that is as long as what training would hold back,
                and otherwise they stay.

        Returns:
            A new model.
        """
        held_out, corpus = None if valid is None else read_corpus(valid), read_corpus(text)
        vocabulary = self.vocabulary
        if not self._closed:
            vocabulary = union([vocabulary, corpus.vocabulary])
        old = self._nodes, self._slots, vocabulary.encode(self.vocabulary)
        tree = Tree(depth_of(self.order), len(corpus), old)
        corpus = renumber(corpus, vocabulary)
        parameters = read_into(tree, corpus, held_out, self.tokens, self._parameters)
        return Memoizer(
            vocabulary, tree.nodes, tree.slots, parameters,
            order=self.order, tokens=self.tokens + len(corpus), closed=self._closed,
        )  # fmt: skip

    @cached_property
    def _sums(self) -> FloatArray:
        return kernels.running_sums(self._nodes, self._slots)

    def _from_root(self, word: int) -> tuple[FloatArray, States]:
        return self.step(np.array([[ROOT, 0]], np.int32), np.array([word], np.int32))

    def _checked(self, states: States) -> States:
        fits = states.ndim == 2 and states.shape[1] == 2 and states.dtype == np.int32
        if not fits or (states < 0).any() or (states[:, 0] >= len(self._nodes)).any():
            raise ValueError("these states belong to another model")
        return np.ascontiguousarray(states)

    def description(self) -> dict[str, object]:
        return {"order": self.order, "tokens": self.tokens, "contexts": len(self._nodes)}

    def stored(self) -> Stored:
        return {"order": self.order, "tokens": self.tokens, "closed": self._closed}, {
            "words": pack_strings(self.vocabulary.words),
            "parameters": self._parameters,
            "nodes": self._nodes.view(np.uint8),
            "slots": self._slots.view(np.uint8),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sums"}

    def __repr__(self) -> str:
        limit = "" if self.order is None else f" of order {self.order}"
        return f"<Memoizer{limit}, {len(self._nodes):,} contexts>"


def depth_of(order: int | None) -> int:
    return LARGEST if order is None else min(order - 1, LARGEST)


def stored_memoizer(stored: Container) -> Memoizer:
    vocabulary = stored_vocabulary(stored.expect(file_format(Memoizer)))
    order, tokens = stored.field("order", (int, type(None))), stored.field("tokens", int)
    stored.check((order is None or order >= 1) and tokens >= 1, "bad sizes")
    parameters = stored.array("parameters", np.float64, 2)
    stored.check(
        len(parameters) >= 2
        and parameters.shape[1] == 2
        and ((parameters >= 1e-6) & (parameters <= [1 - 1e-6, 1e6])).all(),
        "bad discounts",
    )
    nodes, slots = _records(stored, "nodes", NODE), _records(stored, "slots", SLOT)
    stored.check(is_sound(nodes, slots, len(vocabulary), depth_of(order)), "bad context tree")
    closed = stored.field("closed", bool)
    return Memoizer(vocabulary, nodes, slots, parameters, order=order, tokens=tokens, closed=closed)


def _records(stored: Container, name: str, dtype: np.dtype[Any]) -> Array:
    data = stored.array(name, np.uint8)
    stored.check(len(data) % dtype.itemsize == 0, f"bad length of {name}")
    return data.view(dtype)
