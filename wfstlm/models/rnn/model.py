"""A trained recurrent network behind the language-model protocol. Running it needs no torch."""

from itertools import pairwise

import numpy as np

from wfstlm.io.container import Container, pack_strings
from wfstlm.io.scratch import spans
from wfstlm.lm.capabilities import (
    BlendsStates,
    LikelyWords,
    ListsLikelyWords,
    RunsInBulk,
    ScoresTrees,
)
from wfstlm.lm.protocol import States, checked_words
from wfstlm.lm.storage import BuiltInStorable, Stored, file_format
from wfstlm.models.rnn.layout import GATES, Backend
from wfstlm.models.rnn.on_cpu import CpuBackend
from wfstlm.runtime.errors import require
from wfstlm.runtime.extras import extra
from wfstlm.runtime.progress import progress
from wfstlm.text.corpus import Corpus, document_bounds, renumber
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.neural.packed_matmul import FAST_INT8
from wfstlm_kernels.neural.recurrent_cells import run_layer


class RnnModel(ScoresTrees, RunsInBulk, ListsLikelyWords, BlendsStates, BuiltInStorable):
    """An LSTM, GRU or Elman network whose embedding is also its output weight.

    Get one from `train_rnn` or `load`. The methods are documented in `LanguageModel` and in the
    capabilities.

    Args:
        vocabulary: The words.
        word_class: The class of each word in the factored softmax.
        weights: The arrays by name, as docs/formats.md lists them.
        unknown_logprob: The log-probability of `<unk>` regardless of history.
    """

    file_kind, file_version = "rnn", 2

    def __init__(
        self,
        vocabulary: Vocabulary,
        word_class: IntArray,
        weights: dict[str, FloatArray],
        unknown_logprob: float,
        _backend: Backend | None = None,
    ) -> None:
        self.vocabulary, self._unknown_logprob = vocabulary, unknown_logprob
        self._backend = backend = _backend or CpuBackend(word_class, weights, int8=False)
        self._row = backend.row
        self.layers, self.hidden, self.cell = backend.layers, backend.hidden, backend.cell
        self._shape = (self.layers, 1 + (self.cell == "lstm"), self.hidden)

    @property
    def unknown_logprob(self) -> float:
        return self._unknown_logprob

    def start(self, count: int = 1) -> States:
        zeros = np.zeros((1, *self._shape), np.float32)
        return self._backend.advance(zeros, self._row[[END]]).repeat(count, axis=0)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words, states = checked_words(self, states, words), self._checked(states)
        return self._backend.logprobs(self._top(states), words), self._backend.advance(
            states, self._row[words]
        )

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        states = self._checked(states)
        rows = self._backend.draw_rows(self._top(states), rng)
        return self._backend.word_of_row[rows], self._backend.advance(states, rows)

    def probabilities(self, states: States) -> FloatArray:
        return self._backend.probabilities(self._top(self._checked(states)))

    def score(self, corpus: Corpus) -> FloatArray:
        bounds = document_bounds(corpus)
        if len(corpus) >= 8 * np.diff(bounds).max(initial=1):  # Enough documents to batch.
            return super().score(corpus)
        ids, weights = renumber(corpus, self.vocabulary).ids, self._backend.weights
        logprobs = np.empty(len(ids), np.float32)
        with progress("scoring", len(ids)) as advance:
            for start, stop in pairwise(bounds):
                state = np.zeros(self._shape, np.float32)
                rows = self._row[np.append(END, ids[start : stop - 1])]
                for span in spans(stop - start, 4096):
                    hidden = weights["embedding"][rows[span]]
                    for layer in range(self.layers):
                        recurrent = (weights["recurrent"][layer], weights["recurrent_bias"][layer])
                        hidden = run_layer(
                            self._backend.project(hidden, layer), *recurrent, state[layer]
                        )
                    logprobs[start:stop][span] = self._backend.logprobs(
                        hidden, ids[start:stop][span]
                    )
                    advance(len(hidden))
        return logprobs

    def score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        return self._backend.logprobs(states[rows, -1, 0], words)

    def advance(self, states: States, words: IntArray) -> States:
        return self._backend.advance(self._checked(states), self._row[words])

    def likely_words(self, states: States, floors: FloatArray) -> LikelyWords:
        return *self._backend.likely(self._top(states), floors), np.ones(1, np.float32)

    def state_vectors(self, states: States) -> list[FloatArray]:
        return [states]

    def on_device(self, precision: str, device: str) -> "RnnModel":
        backend = self._backend
        parts = backend.word_class, backend.weights
        if device == "cpu" and precision != "bfloat16":
            int8 = precision == "int8" or (precision == "auto" and FAST_INT8)
            if isinstance(backend, CpuBackend) and backend.int8 == int8:
                return self
            backend = CpuBackend(*parts, int8)
        else:
            require(precision != "int8", "int8 runs on the CPU only; use bfloat16")
            extra("torch", "neural")
            from wfstlm.models.rnn.on_device import TorchBackend  # It imports torch.

            backend = TorchBackend(*parts, precision, device)
        return RnnModel(self.vocabulary, *parts, self._unknown_logprob, backend)

    def _checked(self, states: States) -> States:
        if states.shape[1:] != self._shape:
            raise ValueError("these states belong to another model")
        return np.ascontiguousarray(states, np.float32)

    @staticmethod
    def _top(states: States) -> FloatArray:
        return np.ascontiguousarray(states[:, -1, 0])

    def description(self) -> dict[str, object]:
        return {"cell": self.cell, "layers": self.layers, "hidden": self.hidden}

    def stored(self) -> Stored:
        arrays: dict[str, Array] = {
            "words": pack_strings(self.vocabulary.words),
            "word_class": self._backend.word_class,
        }
        return {
            "cell": self.cell,
            "unknown_logprob": self._unknown_logprob,
        }, arrays | self._backend.weights

    def __repr__(self) -> str:
        size = f"{self.layers} x {self.hidden} {self.cell} units"
        return f"<RnnModel of {size}, {len(self.vocabulary):,} words>"


def backend_of(model: RnnModel) -> Backend:
    """The object that holds the model's weights and computes with them."""
    return model._backend  # noqa: SLF001


def stored_rnn(container: Container) -> RnnModel:
    container.expect(file_format(RnnModel))
    vocabulary = stored_vocabulary(container)
    word_class = container.array("word_class", np.int32)
    words, classes = len(vocabulary), len(np.unique(word_class))
    numbered = len(word_class) == words and word_class.min() == 0 == word_class.max() + 1 - classes
    container.check(numbered, "bad word classes")
    container.check(container.field("cell", str) in GATES, "unknown cell")
    layers, _, size = container.array("recurrent", np.float32, 3).shape
    width = GATES[container.meta["cell"]] * size
    shapes = {
        "embedding": (words, size),
        "word_bias": (words,),
        "class_weight": (classes, size),
        "class_bias": (classes,),
        "input": (layers, width, size),
        "recurrent": (layers, width, size),
        "gate_bias": (layers, width),
    }
    if container.version > 1:
        shapes["recurrent_bias"] = (layers, width)
    weights = {name: container.array(name, np.float32, len(shapes[name])) for name in shapes}
    for name, array in weights.items():
        container.check(array.size and array.shape == shapes[name], f"bad shape of {name}")
        container.check(np.isfinite(array).all(), f"{name} has a value that is no number")
    return RnnModel(vocabulary, word_class, weights, container.field("unknown_logprob", float))
