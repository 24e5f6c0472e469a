"""Scores of Gaussian mixtures, against the direct sums."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from wfstlm.hmm.mixtures import SHARED_FLOOR, Mixtures, gaussian_rows

RNG = np.random.default_rng(0)
MEANS = RNG.normal(0, 2, (2, 12, 5))  # stream x Gaussian x value
SPREADS = RNG.uniform(0.5, 2, MEANS.shape)
ROWS = list(gaussian_rows(MEANS, SPREADS**2))


def drawn(count):
    """Features, and their log-densities as frames x streams x Gaussians."""
    frames = np.random.default_rng(count).normal(0, 3, (count, 2, 1, 5)).astype(np.float32)
    return frames.reshape(count, -1), norm.logpdf(frames, MEANS, SPREADS).sum(-1)


@pytest.mark.parametrize("count", [1, 7, 150])
def test_pdfs_with_gaussians_of_their_own(count):
    (features, logs), first = drawn(count), np.array([0, 1, 4, 12], np.int32)
    direct = [logsumexp(part, axis=2).sum(1) for part in np.split(logs, first[1:-1], axis=2)]
    assert pytest.approx(np.array(direct), abs=1e-3) == Mixtures(ROWS, first).score(features).T


@pytest.mark.parametrize("count", [1, 7, 150])
def test_shared_codebooks(count):
    (features, logs), book = drawn(count), np.array([2, 0, 1, 0, 2], np.int32)
    weights = np.random.default_rng(1).dirichlet([1] * 4, (2, len(book))).astype(np.float32)
    floored = np.maximum(logs, logs.max(axis=2, keepdims=True) - SHARED_FLOOR)
    direct = logsumexp(floored.reshape(count, 2, 3, 4)[:, :, book], axis=3, b=weights).sum(1)
    assert Mixtures(ROWS, book, weights).score(features) == pytest.approx(direct, abs=1e-3)
