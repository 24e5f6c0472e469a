"""Gaussian mixtures with diagonal covariances: from features to a log-likelihood for each pdf."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, pairwise

import numpy as np

from wfstlm.io.container import Container
from wfstlm.io.scratch import spans
from wfstlm_kernels.gaussians import sum_own
from wfstlm_kernels.jit import Array, FloatArray, IntArray

_FRAMES = 48  # Their scores for all Gaussians stay near the processor.

# No Gaussian of a shared codebook scores further below the frame's best, which keeps the product of
# the streams within float32.
SHARED_FLOOR = 20.0


def gaussian_rows(means: Array, variances: Array) -> FloatArray:
    """Each Gaussian's log-density as a product with (x, x squared, 1)."""
    precision = 1 / variances.astype(float)
    constant = -0.5 * (np.log(2 * np.pi * variances) + means**2 * precision).sum(-1, keepdims=True)
    return np.concatenate([means * precision, -0.5 * precision, constant], -1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The features are cut into streams, whose log-likelihoods add up.

    Without `weights`, pdf p owns the Gaussians `first[p]:first[p + 1]`, which include their
    weights. With them, the Gaussians are codebooks of one size, and `first` holds each pdf's
    codebook.
    """

    streams: Sequence[FloatArray]  # rows from `gaussian_rows`
    first: IntArray
    weights: FloatArray | None = None  # stream x pdf x Gaussian of its codebook

    @property
    def features(self) -> int:
        return sum(rows.shape[1] // 2 for rows in self.streams)

    def score(self, features: FloatArray) -> FloatArray:
        """Frames x pdfs."""
        pdfs = len(self.first) - (self.weights is None)
        scores = np.empty((len(features), pdfs), np.float32)
        cuts = np.cumsum([rows.shape[1] // 2 for rows in self.streams])[:-1]
        for span in spans(len(features), _FRAMES):
            parts = np.split(features[span], cuts, axis=1)
            powers = [np.hstack([x, x * x, np.ones_like(x[:, :1])]) for x in parts]
            if self.weights is None:
                each = zip(powers, self.streams, strict=True)
                scores[span] = sum(sum_own(x @ rows.T, self.first) for x, rows in each)
            else:
                scores[span] = self._shared(powers)
        return scores

    @cached_property
    def _by_codebook(self) -> tuple[list[slice], FloatArray, Array]:
        """The pdfs of each codebook in sorted order, their weights, and each pdf's place there."""
        assert self.weights is not None
        order = np.argsort(self.first, kind="stable")
        bounds = np.searchsorted(self.first[order], np.arange(self.first.max() + 2))
        return [slice(*pair) for pair in pairwise(bounds)], self.weights[:, order], order.argsort()

    def _shared(self, powers: list[FloatArray]) -> FloatArray:
        members, weights, place = self._by_codebook
        shape = (len(place), len(powers[0]))
        product, mixed, offset = np.ones(shape, np.float32), np.empty(shape, np.float32), 0
        for x, rows, own in zip(powers, self.streams, weights, strict=True):
            density = x @ rows.T
            best = density.max(axis=1, keepdims=True)
            density -= best
            np.exp(np.maximum(density, np.float32(-SHARED_FLOOR), out=density), out=density)
            books = density.reshape(len(x), -1, own.shape[1])
            for book, pdfs in enumerate(members):
                np.matmul(own[pdfs], books[:, book].T, out=mixed[pdfs])
            product *= mixed
            offset += best
        return np.log(np.maximum(product, np.float32(1e-37)))[place].T + offset

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {f"mixtures/{i}": rows for i, rows in enumerate(self.streams)}
        weights = {} if self.weights is None else {"mixtures/weights": self.weights}
        return arrays | weights | {"mixtures/first": self.first}

    def fits(self, pdfs: int) -> bool:
        sizes = {len(rows) for rows in self.streams}
        if len(sizes) != 1 or not all(
            rows.shape[1] % 2 and np.isfinite(rows).all() for rows in self.streams
        ):
            return False
        if self.weights is None:
            ends = len(self.first) == pdfs + 1 and (self.first[0], self.first[-1]) == (0, *sizes)
            return bool(ends and (np.diff(self.first) > 0).all())
        streams, own, size = self.weights.shape
        if (streams, own, len(self.first)) != (len(self.streams), pdfs, pdfs) or not size * pdfs:
            return False
        books, rest = divmod(sizes.pop(), size)
        return bool(not rest and 0 <= self.first.min() <= self.first.max() < books)


def stored_mixtures(stored: Container, pdfs: int) -> Mixtures | None:
    if not stored.has("mixtures/first"):
        return None
    streams = next(index for index in count() if not stored.has(f"mixtures/{index}"))
    mixtures = Mixtures(
        [stored.array(f"mixtures/{index}", np.float32, 2) for index in range(streams)],
        stored.array("mixtures/first", np.int32),
        stored.array("mixtures/weights", np.float32, 3) if stored.has("mixtures/weights") else None,
    )
    stored.check(mixtures.fits(pdfs), "bad mixtures")
    return mixtures
