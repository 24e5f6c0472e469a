"""Any model at a temperature."""

from collections.abc import Iterator

import numpy as np

from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    BlendsStates,
    FollowsDocuments,
)
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.lm.wrapper import Wrapper
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import START
from wfstlm_kernels.neural.temperature import draw_columns, temper

_BATCH_VALUES = 1 << 22  # States x words in hand at once.


def check_temperature(temperature: float) -> None:
    require(
        0.01 <= temperature <= 100, f"the temperature must be from 0.01 to 100, not {temperature}"
    )


class Tempered(Wrapper, BlendsStates):
    """P(word | history) ** (1 / temperature), renormalised. It has the states of `model`.

    Every step costs a whole distribution.
    """

    def __init__(self, model: LanguageModel, temperature: float) -> None:
        check_temperature(temperature)
        super().__init__(model)
        self.temperature = float(temperature)

    def around(self, base: LanguageModel) -> "Tempered":
        return Tempered(base, self.temperature)

    def has_capability(self, capability: type) -> bool:
        if capability in (BlendsStates, FollowsDocuments):
            return self.base.has_capability(capability)
        return super().has_capability(capability)

    def state_vectors(self, states: States) -> list[FloatArray]:
        return operations.state_vectors(self.base, states)

    def start(self, count: int = 1) -> States:
        return self.base.start(count)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        logprobs, after = self.base.step(states, words)
        tempered = np.where(np.equal(words, START), -np.inf, logprobs) / self.temperature
        for span, _, log_total in self._batches(states):
            tempered[span] -= log_total
        return tempered.astype(np.float32), after

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        words, uniform = np.empty(len(states), np.int32), rng.random(len(states))
        for span, rows, _ in self._batches(states):
            words[span] = draw_columns(rows, uniform[span])
        return words, self.base.step(states, words)[1]

    def probabilities(self, states: States) -> FloatArray:
        probabilities = np.empty((len(states), len(self.vocabulary)), np.float32)
        for span, rows, _ in self._batches(states):
            probabilities[span] = rows
        return probabilities

    def _batches(self, states: States) -> Iterator[tuple[slice, FloatArray, DoubleArray]]:
        size = max(_BATCH_VALUES // len(self.vocabulary), 1)
        for start in range(0, len(states), size):
            span = slice(start, start + size)
            rows = np.ascontiguousarray(self.base.probabilities(states[span]), np.float32)
            yield span, *temper(rows, 1 / self.temperature)

    def __repr__(self) -> str:
        return f"<{self.base!r} at temperature {self.temperature:g}>"
