"""Interpolating models: statically into one n-gram where possible, or else as a `Mixture`."""

from collections.abc import Sequence

from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.mixing import mix_weights
from wfstlm.lm.mixture import Mixture
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.merging import merge_models
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Text


def mix(
    models: Sequence[Model],
    *,
    weights: Sequence[float] | None = None,
    tune: Text | None = None,
    static: bool | None = None,
) -> LanguageModel:
    """Interpolate models linearly. Give either `weights` or `tune`.

    Args:
        models: Two or more models, or their files.
        weights: A weight for each model. They are scaled to sum to one.
        tune: A text. The weights are then those that give it the lowest perplexity.
        static: Whether to merge the models into one n-gram. By default they are merged if all of
            them are n-grams.

    Returns:
        One normalised `NgramModel`, or else a `Mixture`, which holds its members.

    Examples:
        >>> import wfstlm
        >>> texts = [wfstlm.Corpus.from_sentences([line]) for line in ("A CAT", "A DOG")]
        >>> models = [wfstlm.train_ngram(text, order=2, smoothing="witten-bell") for text in texts]
        >>> wfstlm.mix(models, weights=[3, 1], static=False).weights
        (0.75, 0.25)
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
