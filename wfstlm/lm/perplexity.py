"""Perplexity of any model."""

from dataclasses import dataclass

import numpy as np

from wfstlm.lm import operations
from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.protocol import LanguageModel
from wfstlm.text.corpus import Corpus, Text, read_corpus
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import BoolArray, FloatArray


@dataclass(frozen=True)
class Perplexity:
    """`tokens` counts `</s>`. The `oov` words outside the vocabulary score as `<unk>` in
    `perplexity`, and are left out of `perplexity_known`. A literal `<unk>` is an ordinary word.
    """

    perplexity: float
    perplexity_known: float
    tokens: int
    oov: int


def known_tokens(corpus: Corpus, vocabulary: Vocabulary) -> BoolArray:
    return (vocabulary.encode(corpus.vocabulary, missing=-1) >= 0)[corpus.ids]


def perplexity(model: Model, text: Text) -> Perplexity:
    """Score a text. A long-span model starts afresh at each document."""
    corpus = read_corpus(text)
    return perplexity_within(as_model(model), corpus, None)


def perplexity_within(model: LanguageModel, corpus: Corpus, words: Vocabulary | None) -> Perplexity:
    """`perplexity`, where a word is known only if it is also among `words`."""
    model = operations.with_vocabulary(model, corpus.vocabulary)
    logprobs, known = model.score(corpus), known_tokens(corpus, model.vocabulary)
    if words is not None:
        known &= known_tokens(corpus, words)

    def of(values: FloatArray) -> float:
        return float(np.exp(min(-values.mean(dtype=np.float64), 709.0)))

    return Perplexity(of(logprobs), of(logprobs[known]), len(corpus), int((~known).sum()))
