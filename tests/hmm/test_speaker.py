"""Fitting features to a model, on frames drawn from a small one."""

import numpy as np
import pytest
from scipy.stats import norm

from wfstlm.hmm.mixtures import Mixtures, gaussian_rows
from wfstlm.hmm.speaker import adapted

SIZE, BOOKS, GAUSSIANS, PDFS = 3, 4, 2, 8
RNG = np.random.default_rng(0)
MEANS = RNG.normal(0, 3, (3, BOOKS, GAUSSIANS, SIZE))
SPREADS = RNG.uniform(0.6, 1.2, MEANS.shape)
WEIGHTS = RNG.dirichlet([2] * GAUSSIANS, (3, PDFS))
BOOK = RNG.permutation(PDFS) % BOOKS
MODEL = Mixtures(
    list(gaussian_rows(MEANS, SPREADS**2).reshape(3, BOOKS * GAUSSIANS, -1)),
    BOOK.astype(np.int32),
    WEIGHTS.astype(np.float32),
)


def drawn(count):
    """Frames x streams x values."""
    rng = np.random.default_rng(1)
    pdfs = rng.integers(PDFS, size=count)
    second = (rng.random((3, count)) > WEIGHTS[:, pdfs, 0]).astype(int)
    chosen = np.arange(3)[:, None], BOOK[pdfs], second
    return rng.normal(MEANS[chosen], SPREADS[chosen]).swapaxes(0, 1)


def flat(frames):
    return frames.reshape(len(frames), -1).astype(np.float32)


def test_moments_equal_the_direct_sums():
    frames = drawn(60)
    means, spreads = MEANS[:, BOOK], SPREADS[:, BOOK]  # stream x pdf x Gaussian x value
    joint = WEIGHTS * norm.pdf(frames[:, :, None, None], means, spreads).prod(-1)
    pdfs = joint.sum(-1).prod(1)
    posterior = joint / joint.sum(-1, keepdims=True) * (pdfs.T / pdfs.sum(1)).T[:, None, :, None]
    for found, values in zip(MODEL.moments(flat(frames)), (means, 1), strict=True):
        direct = np.einsum("tspg,spgv->tsv", posterior, values / spreads**2)
        assert found == pytest.approx(flat(direct), abs=1e-3)


def test_a_distortion_is_undone():
    clean = drawn(700)
    heard = clean @ (np.eye(SIZE) + np.random.default_rng(2).normal(0, 0.12, (SIZE, SIZE)))
    heard[:, 0] += 0.5
    before, after = (
        np.abs(x - flat(clean)).mean() for x in (flat(heard), adapted(flat(heard), MODEL))
    )
    assert after < 0.2 * before


@pytest.mark.parametrize("frames", [drawn(1), drawn(15), drawn(500) / 50, np.zeros((500, 3, SIZE))])
def test_short_recordings_and_steady_noise_are_left_alone(frames):
    assert np.array_equal(adapted(flat(frames), MODEL), flat(frames))


def test_digital_silence_changes_nothing():
    speech, silence = flat(drawn(600)), np.full((900, 3 * SIZE), -100, np.float32)
    padded = adapted(np.vstack([speech, silence]), MODEL)[: len(speech)]
    assert np.abs(padded - adapted(speech, MODEL)).mean() < 0.15
