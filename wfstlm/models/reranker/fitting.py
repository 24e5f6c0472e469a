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

_VARIANCES = (0.001, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
_FOLDS = 3
_STEP_PENALTY = 0.1  # Each step up in variance must gain this many standard deviations of errors.
_EPOCHS = 3
_ITERATIONS = 100


def loss(lists: Lists, method: str, weights: DoubleArray) -> tuple[float, DoubleArray]:
    """Return the loss summed over the lists, and its gradient by the weights."""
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


def fit(lists: Lists, method: str, variance: float) -> DoubleArray:
    """Train the weights.

    `variance`, which `train_reranker` calls `freedom`, is that of a Gaussian prior on the weights.
    For the perceptron it is the learning rate.
    """
    from scipy.optimize import minimize

    matrix, size = lists.features, lists.features.shape[1]
    if method == "perceptron":
        rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        judged = lists.scores, lists.errors, lists.oracles
        return averaged_perceptron(lists.first, *rows, *judged, size, variance, _EPOCHS)

    def penalised(weights: DoubleArray) -> tuple[float, DoubleArray]:
        total, gradient = loss(lists, method, weights)
        return total + float(weights @ weights) / (2 * variance), gradient + weights / variance

    options = {"maxiter": _ITERATIONS, "ftol": 1e-6, "maxcor": 5}
    return minimize(penalised, np.zeros(size), jac=True, method="L-BFGS-B", options=options).x


def best_variance(lists: Lists, method: str) -> float:
    """Choose the `variance` of `fit` by cross-validation on the number of errors.

    The folds are contiguous, because neighbouring lists share speakers and subjects. A gain of a
    few errors may be chance, so each step toward a larger variance is penalised.
    """
    folds = min(_FOLDS, len(lists))
    fold_of = np.arange(len(lists)) * folds // len(lists)
    before = lists.errors_under(np.zeros(lists.features.shape[1]))
    gains = np.full(len(_VARIANCES), before)
    for fold in tracked(range(folds), "folds", folds):
        seen, held = lists.part(fold_of != fold), lists.part(fold_of == fold)
        gains -= [held.errors_under(fit(seen, method, each)) for each in _VARIANCES]
    best = int(np.argmax(gains - _STEP_PENALTY * np.sqrt(before) * np.arange(len(gains))))
    if gains[best] <= 0:
        log.warning("the reranker gains nothing on held-back lists; give it more of them")
        return _VARIANCES[0]
    log.info("freedom %g: %d errors fewer in held-back lists", _VARIANCES[best], gains[best])
    return _VARIANCES[best]
