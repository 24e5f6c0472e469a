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
    """How well a model predicts a text. A literal `<unk>` in the text is an ordinary word.

    Attributes:
        perplexity: The perplexity of all tokens. Words outside the vocabulary score as `<unk>`.
        perplexity_known: The perplexity without the words that are outside the vocabulary.
        tokens: The number of tokens, `</s>` included.
        oov: How many of the tokens are outside the vocabulary.
    """

    perplexity: float
    perplexity_known: float
    tokens: int
    oov: int


def known_tokens(corpus: Corpus, vocabulary: Vocabulary) -> BoolArray:
    return (vocabulary.encode(corpus.vocabulary, missing=-1) >= 0)[corpus.ids]


def perplexity(model: Model, text: Text) -> Perplexity:
    """Measure how well a model predicts a text.

    Args:
        model: A model, or its file.
        text: The text. A long-span model starts afresh at each of its documents.

    Returns:
        The perplexities, and the counts of tokens.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["THE CAT SAT", "THE DOG SAT"])
        >>> model = wfstlm.train_ngram(text, order=2, smoothing="witten-bell")
        >>> result = wfstlm.perplexity(model, wfstlm.Corpus.from_sentences(["THE YAK SAT"]))
        >>> result.tokens, result.oov
        (4, 1)
    """
    corpus = read_corpus(text)
    return perplexity_within(as_model(model), corpus, None)


def perplexity_within(model: LanguageModel, corpus: Corpus, words: Vocabulary | None) -> Perplexity:
    """Do as `perplexity` does, but count a word as known only if it is also among `words`."""
    model = operations.with_vocabulary(model, corpus.vocabulary)
    logprobs, known = model.score(corpus), known_tokens(corpus, model.vocabulary)
    if words is not None:
        known &= known_tokens(corpus, words)

    def of(values: FloatArray) -> float:
        return float(np.exp(min(-values.mean(dtype=np.float64), 709.0)))

    return Perplexity(of(logprobs), of(logprobs[known]), len(corpus), int((~known).sum()))
