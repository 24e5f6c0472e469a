"""A class n-gram, which knows sequences of words that the text never has.

P(w | h) is P(the class of w | the classes of h) times the word's share of its class.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wfstlm.lm.protocol import LanguageModel, States, checked_words
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import WfstlmError, quietly
from wfstlm.text.corpus import Corpus
from wfstlm.text.vocabulary import SPECIAL, Vocabulary
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.word_exchange import Neighbours, exchange

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# These were chosen by the word errors on company calls.
_MOST_CLASSES, _CLASSES_BY_ROOT_OF_TOKENS = 1000, 0.4
_ORDER, _CUTOFFS, _ITERATIONS = 5, (0, 0, 0, 1), 4
_TABLE = 1 << 16


def _neighbours(bigrams: "csr_array") -> Neighbours:
    first, count = bigrams.indptr.astype(np.int64), bigrams.data.astype(np.int64)
    return Neighbours(first, bigrams.indices.astype(np.int32), count)


def word_classes(text: Corpus, classes: int, iterations: int = _ITERATIONS) -> IntArray:
    """Return each word's class. The special words have their ids, and `classes` more follow."""
    from scipy.sparse import csr_array

    size, first, previous = len(text.vocabulary), len(SPECIAL), np.append(END, text.ids[:-1])
    counts, differ = np.bincount(text.ids, minlength=size), previous != text.ids
    repeats = np.bincount(text.ids[~differ], minlength=size)
    ones = np.ones(differ.sum(), np.int64)
    bigrams = csr_array((ones, (previous[differ], text.ids[differ])), (size, size))
    words = (first + np.argsort(-counts[first:], kind="stable")).astype(np.int32)
    class_of, total = np.arange(size, dtype=np.int32), first + classes
    class_of[words] = first + np.arange(len(words)) % classes
    pairs = np.bincount(class_of[previous] * total + class_of[text.ids], minlength=total**2)
    pairs = np.stack([pairs.reshape(total, total), pairs.reshape(total, total).T])
    sides, small = (_neighbours(bigrams.T.tocsr()), _neighbours(bigrams)), np.arange(_TABLE)
    table = small * np.log(small.clip(min=1))
    for _ in range(iterations):
        exchange(words, counts, repeats, *sides, class_of, pairs, first, table)
    return class_of


@dataclass(frozen=True, eq=False)
class ClassNgram(LanguageModel):
    """A model for rescoring. Its states are those of `ngram`, whose words are the classes."""

    vocabulary: Vocabulary
    class_of: IntArray
    membership: FloatArray  # The log of each word's share of its class.
    ngram: NgramModel

    @classmethod
    def of(cls, text: Corpus, class_of: IntArray, ngram: NgramModel) -> "ClassNgram":
        """Take the words' shares from `text`. A word that it lacks counts as said once."""
        counts = np.bincount(text.ids, minlength=len(class_of)).clip(min=1)
        shares = counts / np.bincount(class_of, counts)[class_of]
        return cls(text.vocabulary, class_of, np.log(shares).astype(np.float32), ngram)

    @property
    def unknown_logprob(self) -> float:
        return self.ngram.unknown_logprob

    def start(self, count: int = 1) -> States:
        return self.ngram.start(count)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words = checked_words(self, states, words)
        logprobs, after = self.ngram.step(states, self.class_of[words])
        return logprobs + self.membership[words], after

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        raise WfstlmError("a class n-gram scores words, but does not draw them")


def train_class_ngram(text: Corpus, jobs: int | None) -> ClassNgram:
    """Cluster the words of a text, and estimate the Kneser-Ney n-gram of their classes."""
    classes = int(np.clip(_CLASSES_BY_ROOT_OF_TOKENS * len(text) ** 0.5, 1, _MOST_CLASSES))
    class_of = word_classes(text, classes)
    names = Vocabulary(f"{number:04}" for number in range(classes))  # They sort by number.
    with quietly():
        ngram = train_ngram(
            Corpus(names, class_of[text.ids], text.breaks), order=_ORDER, cutoffs=_CUTOFFS,
            vocabulary=names, jobs=jobs,
        )  # fmt: skip
    return ClassNgram.of(text, class_of, ngram)
