"""The biased model of one query, whose counts are found on demand."""

import numpy as np

from wfstlm.io.scratch import spans
from wfstlm.lm.protocol import LanguageModel, States, checked_words
from wfstlm.models.biasing.similarity import SentenceIndex
from wfstlm.ngram.model import trie_of
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import START, UNKNOWN
from wfstlm_kernels.models.weighted_counts import Bias, step_biased
from wfstlm_kernels.neural.temperature import draw_columns
from wfstlm_kernels.ngram.backoff_lookup import EMPTY

_DRAWS = 32  # Whole distributions in hand at once.


class OnlineModel(LanguageModel):
    """Witten-Bell over counts in which a sentence weighs `scale` times its cosine with a query."""

    def __init__(self, index: SentenceIndex, bias: Bias, order: int, scale: float) -> None:
        self.vocabulary = index.ngrams.vocabulary
        self._index, self._bias, self._order, self._scale = index, bias, order, scale

    @property
    def unknown_logprob(self) -> float:
        return float(self.step(np.array([EMPTY]), np.array([UNKNOWN]))[0][0])

    def start(self, count: int = 1) -> States:
        return np.full(count, START if self._order > 1 else EMPTY, np.int32)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words, index = checked_words(self, states, words), self._index
        trie = trie_of(index.ngrams)
        limit = trie.first_node[self._order - 1]
        if states.ndim != 1 or not ((states >= EMPTY) & (states < limit)).all():
            raise ValueError("these states belong to another model")
        return step_biased(
            trie, index.text, self._bias, self._scale, self._order, index.seen_words,
            np.ascontiguousarray(states, np.int32), words,
        )  # fmt: skip

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        words, uniform = np.empty(len(states), np.int32), rng.random(len(states))
        for span in spans(len(states), _DRAWS):
            words[span] = draw_columns(self.probabilities(states[span]), uniform[span])
        return words, self.step(states, words)[1]

    def __repr__(self) -> str:
        return f"<biased Witten-Bell model of order {self._order}>"
