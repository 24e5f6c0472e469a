"""The weights of a second pass, which travel in the `model_settings` of the first pass's."""

from collections.abc import Sequence
from dataclasses import replace

from wfstlm.lattice.paths import best_words
from wfstlm.lattice.weights import Weights
from wfstlm.lm.protocol import LanguageModel
from wfstlm.rescore.references import References
from wfstlm.rescore.scored import Scored
from wfstlm.runtime.errors import log, require

Factors = dict[str, float]
"""Each weight over the first pass's LM weight; "word_bonus" is added to the first pass's bonus."""

_WITHOUT_NEURAL = {"ngram": 1.0, "word_bonus": 0.0}
# These were chosen on a company's call. The LMs are better together, so their sum is above 1.
_WITH_NEURAL = {"ngram": 0.5, "adaptation": 0.5, "neural": 0.7, "word_bonus": 0.0}
_MODELS = ("adaptation", "neural")


def factors_of(weights: Weights, neural: bool) -> Factors:
    """Return the factors that `weights` hold, unless they were tuned with other models."""
    usual = _WITH_NEURAL if neural else _WITHOUT_NEURAL
    for stored in weights.model_settings:
        require(
            stored.keys() in (_WITH_NEURAL.keys(), _WITHOUT_NEURAL.keys()),
            f"the weights of a second pass are {', '.join(_WITH_NEURAL)}, not {', '.join(stored)}",
        )
        if stored.keys() == usual.keys():
            return stored
    return usual


def second_pass_weights(first_pass: Weights, factors: Factors) -> Weights:
    """Return the weights for a scored lattice whose search had the weights `first_pass`."""
    scale = first_pass.lm_weight
    return replace(
        first_pass,
        lm_weight=scale * factors["ngram"],
        word_bonus=first_pass.word_bonus + scale * factors["word_bonus"],
        model_weights=tuple(scale * factors[name] for name in _MODELS if name in factors),
        model_settings=(),
    )


def tuned_factors(
    scored: Sequence[Scored],
    models: Sequence[LanguageModel],
    references: References,
    start: Factors,
) -> Factors:
    """Tune all factors together, and keep `start` unless they give fewer errors than it does."""
    from wfstlm.rescore.tuning import tune_scored  # It is slow to import.

    # Whisper decodes speech in another language than the n-gram's with no LM.
    if not (scored := [each for each in scored if each.lattice.weights.lm_weight]):
        return start
    first_pass = scored[0].lattice.weights
    matched = references.matched({each.lattice.id: best_words(each.lattice) for each in scored})
    found, scale = tune_scored(scored, models, matched), first_pass.lm_weight
    tuned = {"ngram": found.lm_weight, **dict(zip(_MODELS, found.model_weights, strict=False))}
    tuned["word_bonus"] = found.word_bonus - first_pass.word_bonus
    tuned = {name: round(value / scale, 4) for name, value in tuned.items()}

    def errors(factors: Factors) -> int:
        weights, said = second_pass_weights(first_pass, factors), {}
        for each in scored:
            copy = replace(each, lattice=replace(each.lattice, arcs=each.lattice.arcs.copy()))
            said[each.lattice.id] = best_words(copy.combined(weights))
        return matched.errors(said)

    best = min(start, tuned, key=errors)
    log.info("second pass: %d word errors at the start, %d tuned", errors(start), errors(best))
    return best
