"""Confidence intervals from resampling utterances."""

from collections.abc import Callable

import numpy as np

from wfstlm.io.errors import require
from wfstlm_kernels.jit import DoubleArray, LongArray

_REPLICATES = 2000


def bootstrap_interval(
    counts: LongArray, statistic: Callable[[LongArray], DoubleArray], seed: int
) -> tuple[float, float]:
    """The central 95% of a statistic of the column sums of `counts`, a row an utterance."""
    require(seed >= 0, f"the seed must be 0 or more, not {seed}")
    rng, size = np.random.default_rng(seed), len(counts)
    drawn = (np.bincount(rng.integers(size, size=size), minlength=size) for _ in range(_REPLICATES))
    sums = np.array([times @ counts for times in drawn])
    low, high = np.percentile(statistic(sums), [2.5, 97.5]).tolist()
    return low, high


def percent(sums: LongArray) -> DoubleArray:
    """Rows of errors and words, as error rates."""
    return 100.0 * sums[:, 0] / np.maximum(sums[:, 1], 1)
