"""Mixing models, with weights that are given or tuned."""

from collections.abc import Sequence

import numpy as np

from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.mixture import Mixture, member_logprobs
from wfstlm.lm.perplexity import known_tokens
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.merging import merge_models
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import log, require
from wfstlm.text.corpus import Corpus, Text, read_corpus


def mix_weights(models: Sequence[Model], text: Text) -> tuple[float, ...]:
    """The interpolation weights that give `text` the lowest perplexity, by EM.

    Words that no model knows are left out.
    """
    weights = likeliest_weights([as_model(model) for model in models], read_corpus(text))
    log.info("weights: %s", ", ".join(f"{weight:.4f}" for weight in weights))
    return weights


def likeliest_weights(models: Sequence[LanguageModel], corpus: Corpus) -> tuple[float, ...]:
    mixture = Mixture(models, [1.0] * len(models))._over(corpus.vocabulary)
    logprobs = member_logprobs(mixture, corpus)[:, known_tokens(corpus, mixture.vocabulary)]
    probs, weights = np.exp(logprobs - logprobs.max(axis=0)), np.array(mixture.weights)
    for _ in range(2000):
        before, weights = weights, weights * (probs @ (1 / (weights @ probs))) / probs.shape[1]
        if np.abs(weights - before).max() < 1e-7:
            break
    return tuple(weights.tolist())


def mix(
    models: Sequence[Model],
    *,
    weights: Sequence[float] | None = None,
    tune: Text | None = None,
    static: bool | None = None,
) -> LanguageModel:
    """Interpolate models with `weights`, or with those that fit the text `tune` best.

    N-grams merge into one normalised `NgramModel` unless `static` is false. Other models give a
    `Mixture`, which holds its members.
    """
    require((weights is None) != (tune is None), "give either weights or a text to tune them on")
    require(len(models) >= 2, "mixing needs at least two models")
    loaded = [as_model(model) for model in models]
    ngrams = [model for model in loaded if isinstance(model, NgramModel)]
    mergeable = len(ngrams) == len(loaded)
    require(mergeable or not static, "only n-grams merge into one n-gram; distil the others first")
    if tune is not None:
        weights = mix_weights(loaded, tune)
    mixture = Mixture(loaded, [] if weights is None else list(weights))
    return merge_models(ngrams, mixture.weights) if mergeable and static is not False else mixture
