"""A trained recurrent network behind the language-model protocol. Running it needs no torch."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from wfstlm.io.container import Container, Format, pack_strings
from wfstlm.io.scratch import spans
from wfstlm.lm.protocol import LanguageModel, States, Stored
from wfstlm.runtime.errors import require
from wfstlm.runtime.progress import progress
from wfstlm.text.corpus import Corpus, document_bounds, renumber
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.neural import class_softmax as softmax
from wfstlm_kernels.neural.packed_matmul import FAST_INT8, PANEL, Matrix, pack
from wfstlm_kernels.neural.recurrent_cells import project_layer, run_layer, step_layer

GATES = {"lstm": 4, "gru": 3, "elman": 1}


def output_rows(word_class: IntArray) -> tuple[IntArray, IntArray]:
    """The weight row of each word, and the first row of each class, then the number of rows."""
    word_of_row = np.argsort(word_class, kind="stable")
    first_row = np.searchsorted(word_class[word_of_row], np.arange(word_class.max() + 2))
    return np.argsort(word_of_row).astype(np.int32), first_row.astype(np.int32)


class RnnModel(LanguageModel):
    """An LSTM, GRU or Elman network whose embedding is also its output weight.

    The arrays are in docs/formats.md.
    """

    _format = Format("rnn", 2)

    def __init__(
        self,
        vocabulary: Vocabulary,
        word_class: IntArray,
        weights: dict[str, FloatArray],
        unknown_logprob: float,
        _int8: bool = False,
    ) -> None:
        self.vocabulary = vocabulary
        self._class = word_class
        self._weights = {"recurrent_bias": np.zeros_like(weights["gate_bias"]), **weights}
        self._unknown_logprob = unknown_logprob
        self._int8 = _int8
        self._row, self._first_row = output_rows(word_class)
        self._word_of_row = np.argsort(self._row).astype(np.int32)
        self.layers, width, self.hidden = weights["recurrent"].shape
        self.cell = next(cell for cell, gates in GATES.items() if gates * self.hidden == width)
        self._shape = (self.layers, 1 + (self.cell == "lstm"), self.hidden)

    @property
    def unknown_logprob(self) -> float:
        return self._unknown_logprob

    def start(self, count: int = 1) -> States:
        zeros = np.zeros((1, *self._shape), np.float32)
        return self._advance(zeros, self._row[[END]]).repeat(count, axis=0)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words, states = self._check_step(states, words), self._checked(states)
        return self._logprobs(self._top(states), words), self._advance(states, self._row[words])

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        states = self._checked(states)
        rows = self._draw_rows(self._top(states), rng)
        return self._word_of_row[rows], self._advance(states, rows)

    def probabilities(self, states: States) -> FloatArray:
        return softmax.all_probabilities(self._output, self._top(self._checked(states)))

    def score(self, corpus: Corpus) -> FloatArray:
        bounds = document_bounds(corpus)
        if len(corpus) >= 8 * np.diff(bounds).max(initial=1):  # Enough documents to batch.
            return super().score(corpus)
        ids, weights = renumber(corpus, self.vocabulary).ids, self._weights
        logprobs = np.empty(len(ids), np.float32)
        with progress("scoring", len(ids)) as advance:
            for start, stop in pairwise(bounds):
                state = np.zeros(self._shape, np.float32)
                rows = self._row[np.append(END, ids[start : stop - 1])]
                for span in spans(stop - start, 4096):
                    hidden = weights["embedding"][rows[span]]
                    for layer in range(self.layers):
                        own = (weights["recurrent"][layer], weights["recurrent_bias"][layer])
                        hidden = run_layer(self._project(hidden, layer), *own, state[layer])
                    logprobs[start:stop][span] = self._logprobs(hidden, ids[start:stop][span])
                    advance(len(hidden))
        return logprobs

    def _score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        return self._logprobs(states[rows, -1, 0], words)

    def _after_words(self, states: States, words: IntArray) -> States:
        return self._advance(self._checked(states), self._row[words])

    def _likely(self, states: States, floors: FloatArray) -> softmax.Likely:
        return softmax.likely_words(self._output, self._top(states), floors)

    def _for_sampling(self, precision: str, device: str) -> "RnnModel":
        parts = (self.vocabulary, self._class, self._weights, self._unknown_logprob)
        if device == "cpu" and precision != "bfloat16":
            int8 = precision == "int8" or (precision == "auto" and FAST_INT8)
            return self if int8 == self._int8 else RnnModel(*parts, int8)
        require(precision != "int8", "int8 runs on the CPU only; use bfloat16")
        from wfstlm.models.rnn.on_device import DeviceRnn

        return DeviceRnn(*parts, precision, device)

    def _checked(self, states: States) -> States:
        if states.shape[1:] != self._shape:
            raise ValueError("these states belong to another model")
        return np.ascontiguousarray(states, np.float32)

    @staticmethod
    def _top(states: States) -> FloatArray:
        return np.ascontiguousarray(states[:, -1, 0])

    def _project(self, inputs: FloatArray, layer: int) -> FloatArray:
        gates = inputs @ self._weights["input"][layer].T
        gates += self._weights["gate_bias"][layer]
        return gates

    def _packed(self, weight: FloatArray, bias: FloatArray) -> Matrix:
        return pack(weight, bias, np.arange(len(weight)), self._int8)

    @cached_property
    def _input_table(self) -> FloatArray:
        """The first layer's projection of every word, which halves the work of a step."""
        return self._project(self._weights["embedding"], 0)

    @cached_property
    def _layers(self) -> list[tuple[Matrix, Matrix]]:
        names = ("input", "gate_bias", "recurrent", "recurrent_bias")
        layers = zip(*(self._weights[name] for name in names), strict=True)
        return [(self._packed(*layer[:2]), self._packed(*layer[2:])) for layer in layers]

    @cached_property
    def _output(self) -> softmax.Output:
        weights, first_row, sizes = self._weights, self._first_row, np.diff(self._first_row)
        first_panel = np.append(0, np.cumsum(-(-sizes // PANEL))).astype(np.int32)
        place = np.arange(first_row[-1]) + (PANEL * first_panel - first_row)[:-1].repeat(sizes)
        classes = self._packed(weights["class_weight"], weights["class_bias"])
        words = pack(weights["embedding"], weights["word_bias"], place, self._int8)
        return softmax.Output(classes, words, first_row, first_panel, self._word_of_row)

    def _advance(self, states: States, rows: IntArray) -> States:
        after, table = np.empty_like(states), self._input_table
        for layer, (inward, recurrent) in enumerate(self._layers):
            if layer:
                table = project_layer(inward, after, layer - 1, table.shape[1])
                rows = np.arange(len(states), dtype=np.int32)
            step_layer(recurrent, table, rows, states, after, layer)
        return after

    def _logprobs(self, hidden: FloatArray, words: IntArray) -> FloatArray:
        return softmax.row_logprobs(self._output, hidden, self._class[words], self._row[words])

    def _draw_rows(self, hidden: FloatArray, rng: np.random.Generator) -> IntArray:
        return softmax.draw_rows(self._output, hidden, rng.random((len(hidden), 2)))

    def _described(self) -> dict[str, object]:
        return {"cell": self.cell, "layers": self.layers, "hidden": self.hidden}

    def _stored(self) -> Stored:
        arrays: dict[str, Array] = {
            "words": pack_strings(self.vocabulary.words),
            "word_class": self._class,
        }
        return {"cell": self.cell, "unknown_logprob": self._unknown_logprob}, arrays | self._weights

    def __getstate__(self) -> dict[str, Any]:
        """Without the tables that follow from the weights, which are far larger."""
        derived = {name for name in vars(self) if hasattr(type(self), name)}
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __repr__(self) -> str:
        size = f"{self.layers} x {self.hidden} {self.cell} units"
        return f"<RnnModel of {size}, {len(self.vocabulary):,} words>"


def stored_rnn(container: Container) -> RnnModel:
    container.expect(RnnModel._format)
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
