"""Running a recurrent network with numba kernels, in float32 or int8."""

from functools import cached_property

import numpy as np

from wfstlm.lm.protocol import States
from wfstlm.models.rnn.layout import Backend
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.neural import class_softmax as softmax
from wfstlm_kernels.neural.packed_matmul import PANEL, Matrix, pack
from wfstlm_kernels.neural.recurrent_cells import project_layer, step_layer


class CpuBackend(Backend):
    """It computes the softmax over the classes, and then only within the classes that it needs."""

    def __init__(self, word_class: IntArray, weights: dict[str, FloatArray], int8: bool) -> None:
        super().__init__(word_class, weights)
        self.int8 = int8

    def _packed(self, weight: FloatArray, bias: FloatArray) -> Matrix:
        return pack(weight, bias, np.arange(len(weight)), self.int8)

    @cached_property
    def _input_table(self) -> FloatArray:
        """The first layer's projection of every word, which halves the work of a step."""
        return self.project(self.weights["embedding"], 0)

    @cached_property
    def _layers(self) -> list[tuple[Matrix, Matrix]]:
        names = ("input", "gate_bias", "recurrent", "recurrent_bias")
        layers = zip(*(self.weights[name] for name in names), strict=True)
        return [(self._packed(*layer[:2]), self._packed(*layer[2:])) for layer in layers]

    @cached_property
    def _output(self) -> softmax.Output:
        weights, first_row, sizes = self.weights, self.first_row, np.diff(self.first_row)
        first_panel = np.append(0, np.cumsum(-(-sizes // PANEL))).astype(np.int32)
        place = np.arange(first_row[-1]) + (PANEL * first_panel - first_row)[:-1].repeat(sizes)
        classes = self._packed(weights["class_weight"], weights["class_bias"])
        words = pack(weights["embedding"], weights["word_bias"], place, self.int8)
        return softmax.Output(classes, words, first_row, first_panel, self.word_of_row)

    def advance(self, states: States, rows: IntArray) -> States:
        after, table = np.empty_like(states), self._input_table
        for layer, (input_weights, recurrent) in enumerate(self._layers):
            if layer:
                table = project_layer(input_weights, after, layer - 1, table.shape[1])
                rows = np.arange(len(states), dtype=np.int32)
            step_layer(recurrent, table, rows, states, after, layer)
        return after

    def logprobs(self, hidden: FloatArray, words: IntArray) -> FloatArray:
        return softmax.row_logprobs(self._output, hidden, self.word_class[words], self.row[words])

    def draw_rows(self, hidden: FloatArray, rng: np.random.Generator) -> IntArray:
        return softmax.draw_rows(self._output, hidden, rng.random((len(hidden), 2)))

    def probabilities(self, hidden: FloatArray) -> FloatArray:
        return softmax.all_probabilities(self._output, hidden)

    def likely(self, hidden: FloatArray, floors: FloatArray) -> softmax.Likely:
        return softmax.likely_words(self._output, hidden, floors)
