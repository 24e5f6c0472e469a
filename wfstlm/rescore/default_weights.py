"""The weights that rescoring uses when none are given for its models."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import compress

import numpy as np

from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest
from wfstlm.lattice.weights import Weights, applied_to
from wfstlm.lm.capabilities import Unnormalized
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import log, require

_LIST_WEIGHT = 0.3  # For N-best lists, whose score has no LM part to take a weight from.
# Written lists come from attention models, which have a strong LM of their own. The bonus makes up
# for the mean cost of a word, so that the new models cause no deletions.
_WRITTEN_LIST_WEIGHT, _WRITTEN_LIST_BONUS = 0.05, 1.0
_LEAST_SPREAD = 0.35  # Sums of log-probabilities differ by more than this within the 5 best.


def full_weights(
    first_pass: Weights,
    models: Sequence[LanguageModel],
    written: bool,
    chosen: Weights | None = None,
) -> Weights:
    """Complete the weights. Without `model_weights`, the models share the first LM weight.

    N-grams alone replace the first pass's model. Otherwise it keeps half of the weight. A
    reranker's scores are added as they are.
    """
    weights = applied_to(first_pass, chosen)
    if given := len(weights.model_weights):
        require(given == len(models), f"the weights are for {given} models, not {len(models)}")
        return weights
    sharing = [not model.has_capability(Unnormalized) for model in models]
    if written and any(sharing) and not weights.lm_weight:
        bonus = first_pass.word_bonus or _WRITTEN_LIST_BONUS
        weights = applied_to(replace(first_pass, word_bonus=bonus), chosen)
    replaces_first_pass = any(sharing) and all(
        isinstance(m, NgramModel) for m in compress(models, sharing)
    )
    total = weights.lm_weight or (_WRITTEN_LIST_WEIGHT if written else _LIST_WEIGHT)
    kept = 0 if replaces_first_pass else weights.lm_weight / (1 + any(sharing))
    shares = tuple((total - kept) / sum(sharing) if normalized else 1.0 for normalized in sharing)
    return replace(weights, lm_weight=kept, model_weights=shares)


def weigher(
    given: Weights | None, models: Sequence[LanguageModel]
) -> Callable[[Lattice, bool], Weights]:
    """Make a function that gives a lattice's `full_weights`. It caches them, as few differ."""
    full = lru_cache(maxsize=16)(
        lambda first_pass, written: full_weights(first_pass, models, written, given)
    )
    return lambda lattice, written: full(lattice.weights, written)


def check_scores(sample: list[Lattice]) -> None:
    """Warn of lists whose scores look like means by token, which the word bonus would outweigh."""
    lists = [nbest(each, 5) for each in sample if not each.frame_seconds]
    spreads = [found[0].score - found[-1].score for found in lists if len(found) > 2]
    if len(spreads) > 4 and np.median(spreads) < _LEAST_SPREAD:
        log.warning(
            "the lists' scores look divided by length, so default weights will add errors; give "
            "sums of log-probabilities (CTranslate2's score times its tokens), or use --tune"
        )
