"""Training caches, on a base model or for mixing with one."""

import numpy as np

from wfstlm import defaults
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    OpenVocabulary,
    Unnormalized,
)
from wfstlm.lm.held_out import MOST_TOKENS, held_back_start, held_back_tokens, part
from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.perplexity import known_tokens
from wfstlm.lm.protocol import LanguageModel
from wfstlm.models.cache.model import MAX_ORDER, MAX_WINDOW, CacheModel
from wfstlm.models.cache.weights import frequency_groups, learn_weights
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import quietly, require
from wfstlm.text.corpus import Corpus, Text, read_corpus, renumber
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import DoubleArray


def train_cache(
    text: Text,
    *,
    base: Model | None = None,
    valid: Text | None = None,
    order: int = defaults.CACHE_ORDER,
    window: int | None = None,
    vocabulary: Vocabulary | None = None,
) -> CacheModel:
    """Learn caches of the last words of a document, on top of a base model.

    Args:
        text: The training text. It tells which words are rare.
        base: The model that the result holds and takes its words from. Without one the result holds
            a unigram, and is tuned to be mixed with a stronger model.
        valid: The text that the weights and their decay are learnt on. By default they are learnt
            on the end of `text`, beside a 3-gram of the rest.
        order: The order of the highest cache, from 1 to 3.
        window: How many of the last words the caches hold; by default 1,024.
        vocabulary: The words, if there is no base or it spells any word. By default they are those
            of `text`.

    Returns:
        A model that `FollowsDocuments`.
    """
    window = defaults.CACHE_WINDOW if window is None else window
    require(1 <= order <= MAX_ORDER, f"the order must be from 1 to {MAX_ORDER}, not {order}")
    require(1 <= window <= MAX_WINDOW, f"the window must be 1 to {MAX_WINDOW:,} words: {window}")
    model = None if base is None else as_model(base)
    require(
        model is None or not model.has_capability(Unnormalized),
        "a reranker gives no probabilities to add to",
    )
    require(
        vocabulary is None or model is None or model.has_capability(OpenVocabulary),
        "a cache has the words of its base; give no vocabulary",
    )
    held_out, corpus = None if valid is None else read_corpus(valid), read_corpus(text)
    vocabulary = vocabulary or corpus.vocabulary
    base_model = (
        _ngram(corpus, 1, vocabulary)
        if model is None
        else operations.with_vocabulary(model, vocabulary)
    )
    corpus = seen = renumber(corpus, base_model.vocabulary)
    if held_out is None:
        cut = held_back_start(corpus, held_back_tokens(len(corpus)))
        seen, held_out = part(corpus, 0, cut), part(corpus, cut, len(corpus))
    held_out = part(held_out, 0, MOST_TOKENS)
    # A base may have seen the end of the text, and would then leave the caches nothing to add.
    strong = (
        _ngram(seen, 3, base_model.vocabulary) if model is None or valid is None else base_model
    )
    caches = learn_weights(
        renumber(held_out, base_model.vocabulary),
        known_tokens(held_out, base_model.vocabulary),
        _probabilities(base_model if model is None else strong, held_out),
        _probabilities(strong, held_out) if model is None else None,
        frequency_groups(corpus),
        order,
        window,
    )
    return CacheModel(base_model, caches)


def _ngram(corpus: Corpus, order: int, vocabulary: Vocabulary) -> NgramModel:
    with quietly():
        return train_ngram(corpus, order=order, vocabulary=vocabulary)


def _probabilities(model: LanguageModel, corpus: Corpus) -> DoubleArray:
    return np.exp(model.score(corpus), dtype=float)
