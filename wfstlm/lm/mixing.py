"""Finding the interpolation weights that fit a text."""

from collections.abc import Sequence

import numpy as np

from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.mixture import Mixture, member_logprobs
from wfstlm.lm.perplexity import known_tokens
from wfstlm.lm.protocol import LanguageModel
from wfstlm.runtime.errors import log
from wfstlm.text.corpus import Corpus, Text, read_corpus


def mix_weights(models: Sequence[Model], text: Text) -> tuple[float, ...]:
    """Find the interpolation weights that give a text the lowest perplexity, by EM.

    Args:
        models: The models, or their files.
        text: The held-out text. Words that no model knows are left out.

    Returns:
        A weight for each model. The weights sum to one.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["THE CAT SAT", "THE DOG SAT"])
        >>> model = wfstlm.train_ngram(text, order=2, smoothing="witten-bell")
        >>> [round(weight, 3) for weight in wfstlm.mix_weights([model, model], text)]
        [0.5, 0.5]
    """
    weights = likeliest_weights([as_model(model) for model in models], read_corpus(text))
    log.info("weights: %s", ", ".join(f"{weight:.4f}" for weight in weights))
    return weights


def likeliest_weights(models: Sequence[LanguageModel], corpus: Corpus) -> tuple[float, ...]:
    mixture = Mixture(models, [1.0] * len(models)).with_vocabulary(corpus.vocabulary)
    logprobs = member_logprobs(mixture, corpus)[:, known_tokens(corpus, mixture.vocabulary)]
    probs, weights = np.exp(logprobs - logprobs.max(axis=0)), np.array(mixture.weights)
    for _ in range(2000):
        before, weights = weights, weights * (probs @ (1 / (weights @ probs))) / probs.shape[1]
        if np.abs(weights - before).max() < 1e-7:
            break
    return tuple(weights.tolist())
