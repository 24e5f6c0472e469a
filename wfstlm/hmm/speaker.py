"""Fitting a recording's features to the model, with no transcript: fMLLR.

One affine map of the cepstra, which their differences follow, maximises the likelihood of the
frames in and near speech, under a free choice of pdf. A prior draws the map toward the identity.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from wfstlm.hmm.front_end import FrontEnd
from wfstlm.hmm.mixtures import Mixtures
from wfstlm.hmm.model import HmmModel
from wfstlm_kernels.core.jit import BoolArray, DoubleArray, FloatArray

_STRETCH = 3000  # At most so many frames share a map, so a long recording may change speakers.
_ROUNDS = 4
_SAMPLE = 160  # frames in each round, and other ones each time
_MEMORY = 0.5  # of the earlier rounds' statistics
_PRIOR = 12.0  # frames
_SWEEPS = 3
_NEAR = 20  # frames


@dataclass(frozen=True)
class AdaptingFrontEnd:
    front_end: FrontEnd
    mixtures: Mixtures

    @property
    def rate(self) -> int:
        return self.front_end.rate

    @property
    def frame_seconds(self) -> float:
        return self.front_end.frame_seconds

    def scores(self, blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
        for features in self.front_end.scores(blocks):
            for stretch in np.array_split(features, -(-len(features) // _STRETCH)):
                yield adapted(stretch, self.mixtures)


def can_adapt(model: HmmModel) -> bool:
    """It takes shared codebooks, and features that are centred cepstra with their differences."""
    if model.front_end is None or model.mixtures is None or model.mixtures.weights is None:
        return False
    own = model.front_end
    return own.remove_mean and np.array_equal(own.projection, np.eye(len(own.projection)))


def _around(chosen: BoolArray, reach: int) -> BoolArray:
    return np.convolve(chosen, np.ones(2 * reach + 1))[reach:-reach] > 0


def _speech(energy: FloatArray, mixtures: Mixtures) -> BoolArray:
    """The frames to learn from. A map fitted to silence or steady noise would make words of it.

    Energies are judged by the range of the model's own.
    """
    rows = mixtures.streams[0]
    low, high = np.quantile(rows[:, 0] / (-2 * rows[:, rows.shape[1] // 2]), [0.02, 0.98])
    depth = (np.sort(energy)[-min(_NEAR, len(energy))] - energy) / (high - low)
    chosen = _around(depth < 0.4, _NEAR) & ~_around(depth > 1.3, 3)
    varied = chosen.sum() > _NEAR and depth[chosen].std() > 0.08
    return chosen & varied


def adapted(features: FloatArray, mixtures: Mixtures) -> FloatArray:
    speech, size = _speech(features[:, 0], mixtures), features.shape[1] // 3
    if not speech.any():
        return features
    extended = np.zeros((len(features), 3, size + 1))  # Differences get no offset.
    extended[..., :size], extended[:, 0, size] = features.reshape(-1, 3, size), 1
    extended[:, 0, :size] -= features[speech, :size].mean(axis=0)
    transform = np.eye(size, size + 1)
    frames, linear, square = 0.0, np.zeros_like(transform), np.zeros((size, size + 1, size + 1))

    def mapped(rows: DoubleArray) -> FloatArray:
        return (rows.reshape(-1, size + 1) @ transform.T).reshape(len(rows), -1).astype(np.float32)

    spoken = extended[speech]
    stride = -(-len(spoken) // _SAMPLE)
    for turn in range(_ROUNDS):
        sample = spoken[(turn * max(stride // _ROUNDS, 1)) % stride :: stride]
        pull, precision = (each.reshape(-1, size) for each in mixtures.moments(mapped(sample)))
        rows = sample.reshape(-1, size + 1)
        frames = _MEMORY * frames + len(sample)
        linear = _MEMORY * linear + pull.T @ rows
        square = _MEMORY * square + (precision.T[:, None] * rows.T) @ rows
        _improve(transform, frames, linear, square)
    return mapped(extended)


def _improve(
    transform: DoubleArray, frames: float, linear: DoubleArray, square: DoubleArray
) -> None:
    """Maximise 3 frames log|A| + sum (w linear - w square w / 2) over rows w, one at a time."""
    size = len(transform)
    prior = _PRIOR * (np.einsum("ijj->ij", square) / frames + 1e-2)
    inverse = np.linalg.inv(square + prior[:, None] * np.eye(size + 1))
    centre = np.einsum("ijk,ik->ij", inverse, linear + prior * np.eye(size, size + 1))
    for row in [*range(size)] * _SWEEPS:
        cofactors = np.linalg.inv(transform[:, :size])[:, row]
        direction = cofactors @ inverse[row, :size]
        a, b = direction[:size] @ cofactors, centre[row, :size] @ cofactors
        transform[row] = centre[row] + direction * (np.sqrt(b * b + 12 * a * frames) - b) / (2 * a)
