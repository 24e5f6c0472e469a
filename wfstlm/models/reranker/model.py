"""Weights of 1- to 3-grams as a model, and its file."""

import numpy as np

from wfstlm.io.container import Container, pack_strings
from wfstlm.lm.capabilities import Unnormalized
from wfstlm.lm.protocol import States, checked_words
from wfstlm.lm.storage import BuiltInStorable, Stored, file_format
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START

METHODS = ("perceptron", "mert", "gclm", "wgclm")
MAX_ORDER = 3

_BITS = 21
MAX_WORDS = (1 << _BITS) - 1
NO_FEATURE = 0


def ngram_keys(before: IntArray, last: IntArray, words: IntArray) -> LongArray:
    """Give the keys of the n-grams that end in each word, as orders x words.

    A key packs each word's id plus one into 21 bits. `last` precedes the word and `before` precedes
    that. After `<s>` there is no 3-gram.
    """
    unigram = words.astype(np.int64) + 1
    bigram = unigram + ((last.astype(np.int64) + 1) << _BITS)
    trigram = bigram + ((before.astype(np.int64) + 1) << 2 * _BITS)
    return np.array([unigram, bigram, np.where(last == START, NO_FEATURE, trigram)])


class Reranker(Unnormalized, BuiltInStorable):
    """A word scores the weights of the n-grams that end in it. Get one from `train_reranker`.

    A state is the last two words.
    """

    file_kind, file_version = "reranker", 1

    def __init__(
        self, vocabulary: Vocabulary, method: str, keys: LongArray, weights: FloatArray
    ) -> None:
        self.vocabulary, self.method, self._keys, self._weights = vocabulary, method, keys, weights

    def start(self, count: int = 1) -> States:
        return np.full((count, 2), START, np.int32)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words = checked_words(self, states, words)
        keys = ngram_keys(states[:, 0], states[:, 1], words)
        after = np.column_stack([states[:, 1], words])
        after[words == END] = START
        if not len(self._keys):
            return np.zeros(len(words), np.float32), after
        found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return (self._weights[found] * (self._keys[found] == keys)).sum(axis=0), after

    def description(self) -> dict[str, object]:
        return {"method": self.method, "features": len(self._keys)}

    def stored(self) -> Stored:
        words = pack_strings(self.vocabulary.words)
        arrays: dict[str, Array] = {"words": words, "keys": self._keys, "weights": self._weights}
        return {"method": self.method}, arrays

    def __repr__(self) -> str:
        return f"<Reranker of {len(self._keys):,} n-grams, by {self.method}>"


def stored_reranker(stored: Container) -> Reranker:
    vocabulary = stored_vocabulary(stored.expect(file_format(Reranker)))
    keys, weights = stored.array("keys", np.int64), stored.array("weights", np.float32)
    stored.check(stored.field("method", str) in METHODS, "bad method")
    stored.check(
        len(vocabulary) <= MAX_WORDS
        and len(keys) == len(weights)
        and (keys > NO_FEATURE).all()
        and (keys[:-1] < keys[1:]).all()
        and (abs(weights) < 1e9).all(),
        "bad features",
    )
    return Reranker(vocabulary, stored.meta["method"], keys, weights)
