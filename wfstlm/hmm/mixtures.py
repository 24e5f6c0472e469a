"""Gaussian mixtures with diagonal covariances: from features to a log-likelihood for each pdf."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, pairwise
from math import prod

import numpy as np

from wfstlm.io.container import Container
from wfstlm.io.scratch import spans
from wfstlm_kernels.acoustic.gaussian_mixtures import mixture_sums, relative_densities
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray

_FRAMES = 64  # The scores of this many frames for all Gaussians fit in the processor's cache.

# The log-density of a shared codebook's Gaussian is floored this far below the frame's best, which
# keeps the product of the streams within float32.
SHARED_FLOOR = 20.0
_UNLIKELY = 1e-9  # Smaller posteriors would lead to denormal numbers, which are slow.


def gaussian_rows(means: Array, variances: Array) -> FloatArray:
    """Return a row for each Gaussian, whose product with (x, x squared, 1) is its log-density."""
    precision = 1 / variances.astype(float)
    constant = -0.5 * (np.log(2 * np.pi * variances) + means**2 * precision).sum(-1, keepdims=True)
    return np.concatenate([means * precision, -0.5 * precision, constant], -1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Mixtures:
    """A Gaussian mixture for each pdf, in one or more streams of the features.

    The log-likelihoods of the streams add up. Without `weights`, pdf p has the Gaussians
    `first[p]:first[p + 1]`, which include their weights. With them, the Gaussians form shared
    codebooks of one size, and `first` holds each pdf's codebook.
    """

    streams: Sequence[FloatArray]  # rows from `gaussian_rows`
    first: IntArray
    weights: FloatArray | None = None  # stream x pdf x Gaussian of its codebook

    @property
    def features(self) -> int:
        return sum(rows.shape[1] // 2 for rows in self.streams)

    def score(self, features: FloatArray) -> FloatArray:
        """Turn (frames, features) into log-likelihoods of shape (frames, pdfs)."""
        pdfs = len(self.first) - (self.weights is None)
        scores = np.empty((len(features), pdfs), np.float32)
        score = self._separate if self.weights is None else self._shared
        for span in spans(len(features), _FRAMES):
            scores[span] = score(self._powers(features[span])).T
        return scores

    def moments(self, features: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the statistics that fMLLR needs. This works only for shared codebooks.

        They are the expected mean over variance, and the expected precision, of the Gaussian that
        produced each value. Both have the shape of `features`. The prior over pdfs is uniform.
        """
        members, weights, _ = self._by_codebook
        scaled_mean, precision = np.empty_like(features), np.empty_like(features)
        for span in spans(len(features), _FRAMES):
            found = list(self._by_stream(self._powers(features[span])))
            posterior = np.maximum(prod(mixed for _, mixed, _ in found), np.float32(1e-37))
            posterior /= posterior.sum(axis=0)
            posterior *= posterior > _UNLIKELY
            sums = []
            for (books, mixed, _), rows, stream_weights in zip(
                found, self.streams, weights, strict=True
            ):
                share = posterior / mixed
                for book, pdfs in enumerate(members):
                    books[book] *= stream_weights[pdfs].T @ share[pdfs]
                sums.append(np.hsplit(books.reshape(len(rows), -1).T @ rows[:, :-1], 2))
            scaled_mean[span], precision[span] = map(np.hstack, zip(*sums, strict=True))
        return scaled_mean, -2 * precision

    def _powers(self, features: FloatArray) -> list[FloatArray]:
        """Return (x, x squared, 1) for each stream, with a column for each frame."""
        cuts = np.cumsum([rows.shape[1] // 2 for rows in self.streams])[:-1]
        streams = np.vsplit(np.ascontiguousarray(features.T, np.float32), cuts)
        return [np.vstack([x, x * x, np.ones_like(x[:1])]) for x in streams]

    def _separate(self, powers: list[FloatArray]) -> FloatArray:
        """Return the log-likelihoods of pdfs with Gaussians of their own, as (pdfs, frames)."""
        scores, best, total = np.zeros((3, len(self.first) - 1, powers[0].shape[1]), np.float32)
        for x, rows in zip(powers, self.streams, strict=True):
            mixture_sums(rows @ x, self.first, best, total)
            scores += best
            scores += np.log(total, out=total)
        return scores

    @cached_property
    def _by_codebook(self) -> tuple[list[slice], FloatArray, Array]:
        """With the pdfs sorted by codebook: each codebook's slice, the weights, each pdf's rank."""
        assert self.weights is not None
        order = np.argsort(self.first, kind="stable")
        bounds = np.searchsorted(self.first[order], np.arange(self.first.max() + 2))
        weights = np.ascontiguousarray(self.weights[:, order])
        return [slice(*pair) for pair in pairwise(bounds)], weights, order.argsort()

    def _by_stream(
        self, powers: list[FloatArray]
    ) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
        """Yield each stream's Gaussian densities, mixture densities, and best log-density.

        Their shapes are (codebooks, Gaussians, frames), (sorted pdfs, frames) and (frames,). The
        first two are divided by the frame's best density.
        """
        members, weights, place = self._by_codebook
        for x, rows, stream_weights in zip(powers, self.streams, weights, strict=True):
            frames = x.shape[1]
            density, best = rows @ x, np.empty(frames, np.float32)
            relative_densities(density, np.float32(SHARED_FLOOR), best)
            books = density.reshape(-1, stream_weights.shape[1], frames)
            mixed = np.empty((len(place), frames), np.float32)
            for book, pdfs in enumerate(members):
                np.matmul(stream_weights[pdfs], books[book], out=mixed[pdfs])
            yield books, mixed, best

    def _shared(self, powers: list[FloatArray]) -> FloatArray:
        """Return the log-likelihoods under shared codebooks, with shape (pdfs, frames)."""
        streams = self._by_stream(powers)
        _, product, offset = next(streams)
        for _, mixed, best in streams:
            product *= mixed
            offset += best
        np.log(np.maximum(product, np.float32(1e-37), out=product), out=product)
        product += offset
        return product[self._by_codebook[2]]

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {f"mixtures/{i}": rows for i, rows in enumerate(self.streams)}
        weights = {} if self.weights is None else {"mixtures/weights": self.weights}
        return arrays | weights | {"mixtures/first": self.first}

    def fits(self, pdfs: int) -> bool:
        """Whether the arrays agree with each other and with the number of pdfs."""
        sizes = {len(rows) for rows in self.streams}
        if len(sizes) != 1 or not all(
            rows.shape[1] % 2 and np.isfinite(rows).all() for rows in self.streams
        ):
            return False
        if self.weights is None:
            ends = len(self.first) == pdfs + 1 and (self.first[0], self.first[-1]) == (0, *sizes)
            return bool(ends and (np.diff(self.first) > 0).all())
        streams, weighted_pdfs, size = self.weights.shape
        if (streams, weighted_pdfs, len(self.first)) != (
            len(self.streams),
            pdfs,
            pdfs,
        ) or not size * pdfs:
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
