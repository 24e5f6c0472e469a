"""Minimising an error count, which has no gradient and is rough, by searching along lines."""

from collections.abc import Callable
from functools import cache

import numpy as np

from wfstlm.runtime.progress import progress
from wfstlm_kernels.core.jit import DoubleArray

_SCALES = (1.0, 0.5, 0.25)
_MOST_SWEEPS = 4  # at each scale
# The penalty for a full step, in standard deviations of the error count.
_PENALTY = 0.1
_NEIGHBOURS = np.array([0.25, 0.5, 0.25])


def minimise(
    errors: Callable[[DoubleArray], int],
    start: DoubleArray,
    directions: DoubleArray,
    lowest: DoubleArray,
    reach: int,
) -> DoubleArray:
    """Find a point, no lower than `lowest`, with no more errors than `start`.

    Each line search tries `reach` steps in both directions. A small gain on a development set is
    noise that does not generalise. So the error count is smoothed over neighbouring steps, and the
    distance from `start` is penalised in proportion to the noise in the count.
    """
    with progress("weights tried") as advance:

        @cache
        def count(point: tuple[float, ...]) -> int:
            advance(1)
            return errors(np.array(point))

        steps = np.arange(-reach, reach + 1)
        in_steps, penalty = np.linalg.pinv(directions), _PENALTY * np.sqrt(count(tuple(start)))
        best = point = start
        for scale in _SCALES:
            for _ in range(_MOST_SWEEPS):
                before = point
                for direction in directions * scale:
                    line = np.maximum(point + steps[:, None] * direction, lowest).round(4)
                    counts = np.pad([count(tuple(each)) for each in line], 1, "edge")
                    smoothed = np.convolve(counts, _NEIGHBOURS, "valid")
                    distance = np.abs((line - start) @ in_steps).sum(axis=1)
                    point = line[np.argmin(smoothed + penalty * distance + 1e-3 * np.abs(steps))]
                if np.allclose(point, before):
                    break
            best = point if count(tuple(point)) <= count(tuple(start)) else best
    return best
