"""Fitting a few parameters to held-out text."""

from collections.abc import Callable

import numpy as np

from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import DoubleArray
from wfstlm_kernels.core.word_numbering import END

MOST_TOKENS = 100_000  # A few dozen parameters gain nothing from more.
# One token in this many is held out.
_HELD_BACK = 10
_ITERATIONS = 60


def part(corpus: Corpus, start: int, stop: int) -> Corpus:
    breaks = corpus.breaks[(corpus.breaks >= start) & (corpus.breaks < stop)]
    return Corpus(corpus.vocabulary, corpus.ids[start:stop], breaks - start)


def held_back_tokens(tokens: int) -> int:
    return min(tokens // _HELD_BACK, MOST_TOKENS)


def held_back_start(corpus: Corpus, tokens: int) -> int:
    """Find where the whole sentences among the last `tokens` tokens start.

    The first sentence of the text is never among them.
    """
    start = max(len(corpus) - tokens - 1, 0)
    return start + int(np.argmax(corpus.ids[start:] == END)) + 1


def most_likely(
    likelihood: Callable[[DoubleArray], tuple[float, DoubleArray]],
    prior: DoubleArray,
    reach: float,
) -> DoubleArray:
    """Maximise a log-likelihood, given with its gradient, within `reach` of `prior`.

    A unit Gaussian prior centred on `prior` prevents overfitting to a short text.
    """
    from scipy.optimize import minimize

    def loss(values: DoubleArray) -> tuple[float, DoubleArray]:
        total, gradient = likelihood(values)
        away = values - prior
        return float(away @ away) / 2 - total, away - gradient

    bounds = np.column_stack([prior - reach, prior + reach])
    options = {"maxiter": _ITERATIONS, "ftol": 1e-8, "maxcor": 30}
    return minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
