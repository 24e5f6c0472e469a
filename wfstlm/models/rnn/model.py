"""A trained LSTM behind the language-model protocol. Running it needs no torch."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from wfstlm.io.container import Container, Format, pack_strings
from wfstlm.io.progress import progress
from wfstlm.io.scratch import spans
from wfstlm.text.corpus import Corpus, document_bounds, renumber
from wfstlm.text.protocol import LanguageModel, States, Stored
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.jit import Array, FloatArray, IntArray
from wfstlm_kernels.lstm import Output, draw_rows, row_logprobs, run_layer, step_layer
from wfstlm_kernels.words import END


def output_rows(word_class: IntArray) -> tuple[IntArray, IntArray]:
    """The weight row of each word, and the first row of each class, then the number of rows."""
    word_of_row = np.argsort(word_class, kind="stable")
    first_row = np.searchsorted(word_class[word_of_row], np.arange(word_class.max() + 2))
    return np.argsort(word_of_row).astype(np.int32), first_row.astype(np.int32)


class RnnModel(LanguageModel):
    """An LSTM whose embedding is also its output weight. The arrays are in docs/formats.md."""

    _format = Format("rnn", 1)

    def __init__(
        self,
        vocabulary: Vocabulary,
        word_class: IntArray,
        weights: dict[str, FloatArray],
        unknown_logprob: float,
    ) -> None:
        self.vocabulary = vocabulary
        self._class = word_class
        self._weights = weights
        self._unknown_logprob = unknown_logprob
        self._row, first_row = output_rows(word_class)
        self._word_of_row = np.argsort(self._row).astype(np.int32)
        self._output = Output(weights["embedding"], weights["word_bias"], first_row)
        self.layers, _, self.hidden = weights["recurrent"].shape

    @property
    def unknown_logprob(self) -> float:
        return self._unknown_logprob

    def start(self, count: int = 1) -> States:
        return self._advance(self._zeros(1), self._row[[END]]).repeat(count, axis=0)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words, states = self._check_step(states, words), self._checked(states)
        logprobs = self._logprobs(np.ascontiguousarray(states[:, -1, 0]), words)
        return logprobs, self._advance(states, self._row[words])

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        states = self._checked(states)
        hidden = np.ascontiguousarray(states[:, -1, 0])
        uniform = rng.random((len(states), 2))
        rows = draw_rows(self._output, hidden, self._class_logits(hidden), uniform)
        return self._word_of_row[rows], self._advance(states, rows)

    def score(self, corpus: Corpus) -> FloatArray:
        bounds = document_bounds(corpus)
        if len(corpus) >= 8 * np.diff(bounds).max(initial=1):  # Enough documents to batch.
            return super().score(corpus)
        ids = renumber(corpus, self.vocabulary).ids
        logprobs = np.empty(len(ids), np.float32)
        with progress("scoring", len(ids)) as advance:
            for start, stop in pairwise(bounds):
                state = self._zeros(1)[0]
                rows = self._row[np.append(END, ids[start : stop - 1])]
                for span in spans(stop - start, 4096):
                    hidden = self._weights["embedding"][rows[span]]
                    for layer, recurrent in enumerate(self._weights["recurrent"]):
                        hidden = run_layer(self._project(hidden, layer), recurrent, state[layer])
                    logprobs[start:stop][span] = self._logprobs(hidden, ids[start:stop][span])
                    advance(len(hidden))
        return logprobs

    def _zeros(self, count: int) -> States:
        return np.zeros((count, self.layers, 2, self.hidden), np.float32)

    def _checked(self, states: States) -> States:
        if states.shape[1:] != (self.layers, 2, self.hidden):
            raise ValueError("these states belong to another model")
        return np.ascontiguousarray(states, np.float32)

    def _project(self, inputs: FloatArray, layer: int) -> FloatArray:
        gates = inputs @ self._weights["input"][layer].T
        gates += self._weights["gate_bias"][layer]
        return gates

    @cached_property
    def _input_table(self) -> FloatArray:
        """The first layer's projection of every word, which halves the work of a step."""
        return self._project(self._weights["embedding"], 0)

    def _advance(self, states: States, rows: IntArray) -> States:
        after = np.empty_like(states)
        table = self._input_table
        for layer, recurrent in enumerate(self._weights["recurrent"]):
            if layer:
                table = self._project(after[:, layer - 1, 0], layer)
                rows = np.arange(len(states), dtype=np.int32)
            step_layer(states[:, layer, 0] @ recurrent.T, table, rows, states, after, layer)
        return after

    def _class_logits(self, hidden: FloatArray) -> FloatArray:
        return hidden @ self._weights["class_weight"].T + self._weights["class_bias"]

    def _logprobs(self, hidden: FloatArray, words: IntArray) -> FloatArray:
        logits = self._class_logits(hidden)
        return row_logprobs(self._output, hidden, logits, self._class[words], self._row[words])

    def _stored(self) -> Stored:
        arrays: dict[str, Array] = {
            "words": pack_strings(self.vocabulary.words),
            "word_class": self._class,
        }
        return {"cell": "lstm", "unknown_logprob": self._unknown_logprob}, arrays | self._weights

    def __repr__(self) -> str:
        return f"<RnnModel of {self.layers} x {self.hidden} units, {len(self.vocabulary):,} words>"


def stored_rnn(container: Container) -> RnnModel:
    container.expect(RnnModel._format)
    vocabulary = stored_vocabulary(container)
    word_class = container.array("word_class", np.int32)
    words, classes = len(vocabulary), len(np.unique(word_class))
    numbered = len(word_class) == words and word_class.min() == 0 == word_class.max() + 1 - classes
    container.check(numbered, "bad word classes")
    layers, _, size = container.array("recurrent", np.float32, 3).shape
    shapes = {
        "embedding": (words, size),
        "word_bias": (words,),
        "class_weight": (classes, size),
        "class_bias": (classes,),
        "input": (layers, 4 * size, size),
        "recurrent": (layers, 4 * size, size),
        "gate_bias": (layers, 4 * size),
    }
    weights = {name: container.array(name, np.float32, len(shapes[name])) for name in shapes}
    for name, array in weights.items():
        container.check(array.size and array.shape == shapes[name], f"bad shape of {name}")
    return RnnModel(vocabulary, word_class, weights, container.field("unknown_logprob", float))
