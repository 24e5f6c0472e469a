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

_SEGMENT_FRAMES = 3000  # At most this many frames share a map, since speakers may change.
_ROUNDS = 4
_SAMPLE = 160  # Each round uses about this many frames, and different ones where it can.
_DECAY = 0.5  # Each round scales the statistics of the earlier ones by this.
_PRIOR = 12.0  # The prior weighs as much as this many frames.
_SWEEPS = 3
_NEAR = 20  # Frames this close to loud ones count as speech.


@dataclass(frozen=True)
class AdaptingFrontEnd:
    """A front end whose features are adapted to the speaker, a segment at a time."""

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
            for segment in np.array_split(features, -(-len(features) // _SEGMENT_FRAMES)):
                yield adapted(segment, self.mixtures)


def can_adapt(model: HmmModel) -> bool:
    """Whether the model has shared codebooks and plain, mean-normalised features, as we need."""
    if model.front_end is None or model.mixtures is None or model.mixtures.weights is None:
        return False
    front_end = model.front_end
    return front_end.remove_mean and np.array_equal(
        front_end.projection, np.eye(len(front_end.projection))
    )


def _dilated(chosen: BoolArray, reach: int) -> BoolArray:
    """Mark every frame within `reach` frames of a chosen one."""
    return np.convolve(chosen, np.ones(2 * reach + 1))[reach:-reach] > 0


def _speech_frames(energy: FloatArray, mixtures: Mixtures) -> BoolArray:
    """Choose the frames in and near speech, from which the transform is estimated.

    A transform fitted to silence or steady noise would turn it into words. Energies are measured
    against the range of energy in the model's Gaussian means.
    """
    rows = mixtures.streams[0]
    low, high = np.quantile(rows[:, 0] / (-2 * rows[:, rows.shape[1] // 2]), [0.02, 0.98])
    depth = (np.sort(energy)[-min(_NEAR, len(energy))] - energy) / (high - low)
    chosen = _dilated(depth < 0.4, _NEAR) & ~_dilated(depth > 1.3, 3)
    varied = chosen.sum() > _NEAR and depth[chosen].std() > 0.08
    return chosen & varied


def adapted(features: FloatArray, mixtures: Mixtures) -> FloatArray:
    """Estimate an fMLLR transform by EM, and return the (frames, features) that it gives."""
    speech, size = _speech_frames(features[:, 0], mixtures), features.shape[1] // 3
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
    for iteration in range(_ROUNDS):
        sample = spoken[(iteration * max(stride // _ROUNDS, 1)) % stride :: stride]
        scaled_mean, precision = (
            each.reshape(-1, size) for each in mixtures.moments(mapped(sample))
        )
        rows = sample.reshape(-1, size + 1)
        frames = _DECAY * frames + len(sample)
        linear = _DECAY * linear + scaled_mean.T @ rows
        square = _DECAY * square + (precision.T[:, None] * rows.T) @ rows
        _update_rows(transform, frames, linear, square)
    return mapped(extended)


def _update_rows(
    transform: DoubleArray, frames: float, linear: DoubleArray, square: DoubleArray
) -> None:
    """Update `transform` in place, a row at a time, as in Gales's constrained MLLR.

    The objective is 3 * frames * log|A| plus, for each row w, w . linear - w . square . w / 2. A is
    the square part of the transform. It counts three times, as it also maps both differences.
    """
    size = len(transform)
    prior = _PRIOR * (np.einsum("ijj->ij", square) / frames + 1e-2)
    inverse = np.linalg.inv(square + prior[:, None] * np.eye(size + 1))
    centre = np.einsum("ijk,ik->ij", inverse, linear + prior * np.eye(size, size + 1))
    for row in [*range(size)] * _SWEEPS:
        cofactors = np.linalg.inv(transform[:, :size])[:, row]
        direction = cofactors @ inverse[row, :size]
        a, b = direction[:size] @ cofactors, centre[row, :size] @ cofactors
        transform[row] = centre[row] + direction * (np.sqrt(b * b + 12 * a * frames) - b) / (2 * a)
