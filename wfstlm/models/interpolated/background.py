"""The n-gram that other models are built on."""

import numpy as np

from wfstlm.io.streams import StrPath
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    ScoresTrees,
)
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import log, require
from wfstlm.text.corpus import Corpus, Text, read_corpus, renumber
from wfstlm.text.prose import has_punctuation
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END

_SAMPLE = 20_000  # The form of a text is judged by its first tokens.


class OnBackground(ScoresTrees):
    """A model on a background `ngram`. It delegates to `_model`, by default that n-gram."""

    def __init__(self, ngram: NgramModel) -> None:
        self.ngram, self.vocabulary = ngram, ngram.vocabulary
        self._model: LanguageModel = ngram

    @property
    def unknown_logprob(self) -> float:
        return self._model.unknown_logprob

    def start(self, count: int = 1) -> States:
        return self._model.start(count)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        return self._model.step(states, words)

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        return self._model.draw(states, rng)

    def probabilities(self, states: States) -> FloatArray:
        return self._model.probabilities(states)

    def score(self, corpus: Corpus) -> FloatArray:
        return self._model.score(corpus)

    def score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        return operations.score_words(self._model, states, rows, words)

    def advance(self, states: States, words: IntArray) -> States:
        return operations.advance(self._model, states, words)

    def score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        return operations.score_prefixes(self._model, roots, parent, word, length)


def given_background(
    text: Text,
    order: int | None,
    ngram: NgramModel | StrPath | None,
    vocabulary: Vocabulary | None,
    jobs: int | None,
) -> tuple[NgramModel | None, Corpus]:
    """Load the given n-gram, if any, and read the text in its vocabulary or else `vocabulary`."""
    model = None
    if ngram is not None:
        require(order is None, "a given n-gram has its own order; leave that out")
        require(vocabulary is None, "a given n-gram has its own vocabulary; leave that out")
        model = as_ngram(ngram, jobs)
        vocabulary = model.vocabulary
    corpus = read_corpus(text)
    _warn_of_prose(corpus, vocabulary)
    corpus = renumber(corpus, vocabulary or corpus.vocabulary)
    require(
        (corpus.ids > END).any(), "no word of the text is in the vocabulary; is it in another case?"
    )
    return model, corpus


def _warn_of_prose(corpus: Corpus, vocabulary: Vocabulary | None) -> None:
    """Warn of raw prose, unless a given vocabulary has punctuation too."""
    words = [corpus.vocabulary[word] for word in corpus.ids[:_SAMPLE].tolist()]
    if has_punctuation(words) and not (vocabulary and has_punctuation(vocabulary.words)):
        log.warning(
            "the text has punctuation, %s; to model speech, train on its spoken form, which "
            "'wfstlm normalize --spoken' writes",
            "so many of its words are unknown" if vocabulary else "which becomes part of its words",
        )


def background(
    text: Text,
    order: int | None,
    ngram: NgramModel | StrPath | None,
    vocabulary: Vocabulary | None,
    jobs: int | None,
) -> tuple[NgramModel, Corpus]:
    """Load the given n-gram or train one on the text, and give the text in its vocabulary."""
    model, corpus = given_background(text, order, ngram, vocabulary, jobs)
    model = model or train_ngram(corpus, order=order, vocabulary=vocabulary, jobs=jobs)
    return model, renumber(corpus, model.vocabulary)
