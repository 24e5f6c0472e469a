"""How a recurrent network's weights are laid out, and the base of the two ways to run them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from wfstlm.lm.protocol import States
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.neural.class_softmax import Likely

GATES = {"lstm": 4, "gru": 3, "elman": 1}


def output_rows(word_class: IntArray) -> tuple[IntArray, IntArray]:
    """Give the weight row of each word, and the first row of each class followed by the total."""
    word_of_row = np.argsort(word_class, kind="stable")
    first_row = np.searchsorted(word_class[word_of_row], np.arange(word_class.max() + 2))
    return np.argsort(word_of_row).astype(np.int32), first_row.astype(np.int32)


class Backend(ABC):
    """The arithmetic of an `RnnModel`. The rows of the embedding are sorted by word class.

    In the methods, `hidden` has the top layer's output for each state.
    """

    def __init__(self, word_class: IntArray, weights: dict[str, FloatArray]) -> None:
        self.word_class = word_class
        self.weights = {"recurrent_bias": np.zeros_like(weights["gate_bias"]), **weights}
        self.row, self.first_row = output_rows(word_class)
        self.word_of_row = np.argsort(self.row).astype(np.int32)
        self.layers, width, self.hidden = weights["recurrent"].shape
        self.cell = next(cell for cell, gates in GATES.items() if gates * self.hidden == width)

    @abstractmethod
    def advance(self, states: States, rows: IntArray) -> States:
        """Give the state after each state has read the word in one row of the embedding."""

    @abstractmethod
    def logprobs(self, hidden: FloatArray, words: IntArray) -> FloatArray:
        """Give the log-probability of one word for each state."""

    @abstractmethod
    def probabilities(self, hidden: FloatArray) -> FloatArray:
        """Give the probabilities, states x words."""

    @abstractmethod
    def likely(self, hidden: FloatArray, floors: FloatArray) -> Likely:
        """List the words whose probability reaches each state's floor."""

    @abstractmethod
    def draw_rows(self, hidden: FloatArray, rng: np.random.Generator) -> IntArray:
        """Draw a word for each state, and give its row."""

    def project(self, inputs: FloatArray, layer: int) -> FloatArray:
        """Give what the inputs of a layer add to its gates."""
        gates = inputs @ self.weights["input"][layer].T
        gates += self.weights["gate_bias"][layer]
        return gates

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached tables, which follow from the weights and are far larger."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}
