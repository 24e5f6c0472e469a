"""Feature weights that favour the hypotheses with fewer errors.

With s = first-pass score + features . weights, e the errors beyond the oracle's, and p the softmax
of s in a list, the losses of a list are:

    mert   sum_j p_j e_j
    gclm   log sum_j exp(s_j) - s_oracle
    wgclm  log sum_j (1 + e_j) exp(s_j) - s_oracle
"""

import numpy as np

from wfstlm.models.reranker.lists import Lists
from wfstlm.runtime.errors import log
from wfstlm.runtime.progress import tracked
from wfstlm_kernels.core.jit import DoubleArray
from wfstlm_kernels.models.averaged_perceptron import averaged_perceptron

_FREEDOMS = (0.001, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
_FOLDS = 3
_TOLL = 0.1  # in standard deviations of the count
_EPOCHS = 3
_ITERATIONS = 100


def loss(lists: Lists, method: str, weights: DoubleArray) -> tuple[float, DoubleArray]:
    """The sum over the lists, and its gradient."""
    scores = lists.scores + lists.features @ weights
    scores -= lists.across(np.maximum, scores)
    mass = np.exp(scores) * (1 + lists.errors if method == "wgclm" else 1)
    sums = lists.across(np.add, mass)
    slope = mass / sums
    if method == "mert":
        expected = slope * lists.errors
        total, slope = expected.sum(), expected - slope * lists.across(np.add, expected)
    else:
        total = (np.log(sums[lists.oracles]) - scores[lists.oracles]).sum()
        slope[lists.oracles] -= 1
    return float(total), lists.features.T @ slope


def fit(lists: Lists, method: str, freedom: float) -> DoubleArray:
    """`freedom` is the perceptron's rate, or else the variance of a Gaussian prior."""
    from scipy.optimize import minimize

    matrix, size = lists.features, lists.features.shape[1]
    if method == "perceptron":
        rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        judged = lists.scores, lists.errors, lists.oracles
        return averaged_perceptron(lists.first, *rows, *judged, size, freedom, _EPOCHS)

    def penalised(weights: DoubleArray) -> tuple[float, DoubleArray]:
        total, gradient = loss(lists, method, weights)
        return total + float(weights @ weights) / (2 * freedom), gradient + weights / freedom

    options = {"maxiter": _ITERATIONS, "ftol": 1e-6, "maxcor": 5}
    return minimize(penalised, np.zeros(size), jac=True, method="L-BFGS-B", options=options).x


def best_freedom(lists: Lists, method: str) -> float:
    """The one that gives the fewest errors when each stretch of the lists is held back in turn.

    Neighbours share speakers and subjects, so scattered lists would flatter the weights. A few
    errors fewer are luck, so each step toward more freedom pays a toll.
    """
    folds = min(_FOLDS, len(lists))
    fold_of = np.arange(len(lists)) * folds // len(lists)
    before = lists.errors_under(np.zeros(lists.features.shape[1]))
    gains = np.full(len(_FREEDOMS), before)
    for fold in tracked(range(folds), "folds", folds):
        seen, held = lists.part(fold_of != fold), lists.part(fold_of == fold)
        gains -= [held.errors_under(fit(seen, method, each)) for each in _FREEDOMS]
    best = int(np.argmax(gains - _TOLL * np.sqrt(before) * np.arange(len(gains))))
    if gains[best] <= 0:
        log.warning("the reranker gains nothing on held-back lists; give it more of them")
        return _FREEDOMS[0]
    log.info("freedom %g: %d errors fewer in held-back lists", _FREEDOMS[best], gains[best])
    return _FREEDOMS[best]
