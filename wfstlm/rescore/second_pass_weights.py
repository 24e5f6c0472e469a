"""The weights of a second pass, which travel in the `model_settings` of the first pass's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfstlm.lattice.lattice import Lattice, with_arcs
from wfstlm.lattice.paths import best_words
from wfstlm.lattice.weights import Weights
from wfstlm.rescore.references import References
from wfstlm.rescore.scored import Scored
from wfstlm.runtime.errors import log, require

Factors = dict[str, float]
"""Each weight over the first pass's LM weight; "word_bonus" is added to the first pass's bonus."""

ADAPTED_ONLY = {"lm": 1.0, "lsa": 0.0, "word_bonus": 0.0}
# Better LMs deserve more weight. The bonus makes up for what that adds to the mean cost of a word.
WITHOUT_NEURAL = {"lm": 1.15, "lsa": 0.8, "word_bonus": 0.9}
WITH_NEURAL = {"lm": 1.3, "lsa": 0.5, "neural": 0.75, "word_bonus": 1.5}
_MODELS = ("lsa", "neural")
_LEAST_SCALE = 1e-3


def factors_of(weights: Weights, usual: Factors) -> Factors:
    """Return the factors that `weights` hold, or `usual` if they were tuned with other models."""
    for stored in weights.model_settings:
        require(
            stored.keys() in (WITH_NEURAL.keys(), WITHOUT_NEURAL.keys()),
            f"the weights of a second pass are {', '.join(WITH_NEURAL)}, not {', '.join(stored)}",
        )
        if stored.keys() == usual.keys():
            return stored
    return usual


def _weights(first_pass: Weights, factors: Factors) -> Weights:
    scale = first_pass.lm_weight
    return replace(
        first_pass,
        lm_weight=scale * max(factors["lm"], _LEAST_SCALE),
        word_bonus=first_pass.word_bonus + scale * factors["word_bonus"],
        model_weights=tuple(scale * factors[name] for name in _MODELS if name in factors),
        model_settings=(),
    )


def weighed(scored: Scored, factors: Factors) -> Lattice:
    """Return a new lattice whose LM cost has the rows in it.

    The rows are differences between models, so unlike a model's costs they add no LM weight.
    """
    lattice, arcs = scored.lattice, scored.lattice.arcs.copy()
    shares = np.array([factors[name] for name in _MODELS if name in factors], np.float32)
    arcs["lm"] += (shares[:, None] * scored.costs).sum(axis=0) / max(factors["lm"], _LEAST_SCALE)
    weights = replace(_weights(lattice.weights, factors), model_weights=())
    return with_arcs(lattice, lattice.first_arc, arcs, weights)


def tuned_factors(scored: Sequence[Scored], references: References, start: Factors) -> Factors:
    """Tune all factors together, and keep `start` unless they give fewer errors than it does."""
    from wfstlm.rescore.tuning import tune_scored  # It is slow to import.

    # Whisper decodes speech in another language than the n-gram's with no LM.
    if not (scored := [each for each in scored if each.lattice.weights.lm_weight]):
        return start
    first_pass = scored[0].lattice.weights
    matched = references.matched({each.lattice.id: best_words(each.lattice) for each in scored})
    found, scale = tune_scored(scored, _weights(first_pass, start), matched), first_pass.lm_weight
    tuned = {"lm": found.lm_weight, **dict(zip(_MODELS, found.model_weights, strict=False))}
    tuned["word_bonus"] = found.word_bonus - first_pass.word_bonus
    tuned = {name: round(value / scale, 4) for name, value in tuned.items()}

    def errors(factors: Factors) -> int:
        return matched.errors({e.lattice.id: best_words(weighed(e, factors)) for e in scored})

    best = min(start, tuned, key=errors)
    log.info("second pass: %d word errors at the start, %d tuned", errors(start), errors(best))
    return best
