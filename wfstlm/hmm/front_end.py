"""CMU Sphinx's front end: from samples to cepstra with their first and second differences."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfstlm.io.container import Container
from wfstlm.lm.storage import Stored
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm_kernels.acoustic.noise_suppression import suppress_noise
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray

_DEFAULTS = {
    "samprate": "16000", "frate": "100", "wlen": "0.025625", "nfft": "0", "alpha": "0.97",
    "ncep": "13", "nfilt": "40", "lowerf": "133.33334", "upperf": "6855.4976", "lifter": "0",
    "transform": "legacy", "unit_area": "yes", "round_filters": "yes", "doublebw": "no",
    "remove_dc": "no", "remove_noise": "no", "cmn": "batch", "varnorm": "no", "svspec": "",
}  # fmt: skip
_ONLY = {"feat": "1s_c_d_dd", "agc": "none", "logspec": "no", "smoothspec": "no", "warp_params": ""}
_MATRICES = ("filters", "cosines", "projection")
_LEAST_POWER = 1e-4  # Sphinx adds this before it takes logarithms.

# These were chosen on LibriSpeech dev-clean with en-us.
_BAND_SPREAD = 0.02  # Each band adds this share of its power to those beside it.
_FLOOR = 1e-5  # This is 50 dB below the mean power of the frames within `_FLOOR_REACH`.
_FLOOR_REACH = 300


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """The settings and matrices that turn samples into MFCC features.

    `rate` is in hertz, and `hop` and `window` are in samples.
    """

    rate: int
    hop: int
    window: int
    emphasis: float
    remove_dc: bool
    remove_noise: bool
    remove_mean: bool
    scale_variance: bool
    filters: DoubleArray  # frequency x filter
    cosines: DoubleArray  # filter x cepstrum
    projection: DoubleArray  # cepstra and differences x feature

    @property
    def frame_seconds(self) -> float:
        return self.hop / self.rate

    def scores(self, blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
        """Yield the features of a whole recording as one (frames, features) array.

        The name is that of `CtcModel.scores`, since both give the input of the search.
        """
        power = self.mel_power(blocks)
        if not len(power):
            return
        cepstra = self.cepstra(_smoothed(power))
        audible = cepstra[cepstra[:, 0] >= 0]  # Digital silence would drag the mean down.
        if self.remove_mean and len(audible):
            cepstra -= audible.mean(axis=0)
        if self.scale_variance:
            cepstra /= np.sqrt(np.square(cepstra).mean(axis=0)) + 1e-9
        padded = np.pad(cepstra, ((3, 3), (0, 0)), "edge")
        deltas = padded[4:] - padded[:-4]
        features = np.hstack([cepstra, deltas[1:-1], deltas[2:] - deltas[:-2]]) @ self.projection
        yield features.astype(np.float32)

    def mel_power(self, blocks: Iterable[FloatArray]) -> DoubleArray:
        """Return the mel power spectrum of a recording, with shape (frames, filters)."""
        parts = [self.filters[:0]]
        for frames in self._frames(blocks):
            if self.remove_dc:
                frames = frames - frames.mean(axis=1, keepdims=True)
            spectrum = np.fft.rfft(frames * np.hamming(self.window), 2 * len(self.filters) - 2)
            parts.append((spectrum.real**2 + spectrum.imag**2) @ self.filters)
        return np.concatenate(parts)

    def cepstra(self, power: DoubleArray) -> DoubleArray:
        """Turn a mel power spectrum into cepstra before normalisation, as (frames, cepstra)."""
        cleaned = suppress_noise(power) if self.remove_noise else power
        return np.log(cleaned + _LEAST_POWER) @ self.cosines

    def _frames(self, blocks: Iterable[FloatArray]) -> Iterator[DoubleArray]:
        """Yield frames of the pre-emphasised signal, scaled to 16 bits. The last one is padded."""
        pending, before = np.zeros(0), 0.0
        for block in blocks:
            signal = np.append(before, block * 32768.0)
            pending = np.append(pending, signal[1:] - self.emphasis * signal[:-1])
            before = signal[-1]
            if len(pending) >= self.window:
                yield (frames := sliding_window_view(pending, self.window)[:: self.hop])
                pending = pending[len(frames) * self.hop :]
        if len(pending):
            yield np.pad(pending, (0, self.window - len(pending)))[None]

    def stored(self) -> Stored:
        meta = {name: value for name, value in vars(self).items() if name not in _MATRICES}
        return meta, {f"front_end/{name}": getattr(self, name) for name in _MATRICES}


def _smoothed(power: DoubleArray) -> DoubleArray:
    """Fill the deepest valleys of a mel power spectrum of shape (frames, filters).

    Codecs and noise gates empty the bands that no listener would hear. The logarithm would make
    these the largest part of the features, so they get a floor and some of their neighbours' power.
    Spreading power over frames as well would cost accuracy.
    """
    padded = np.pad(power, ((0, 0), (1, 1)), "edge")
    spread = power + _BAND_SPREAD * (padded[:, :-2] + padded[:, 2:])
    level = power.mean(axis=1, keepdims=True)
    around = np.pad(level[:, 0], _FLOOR_REACH, "symmetric")
    floor = _FLOOR * sliding_window_view(around, 2 * _FLOOR_REACH + 1).mean(axis=1, keepdims=True)
    spread += floor * (level > _LEAST_POWER)  # Later steps must still know digital silence.
    return spread / (1 + 2 * _BAND_SPREAD)


def stored_front_end(stored: Container) -> FrontEnd | None:
    if "front_end" not in stored.meta:
        return None
    meta, scalars = stored.field("front_end", dict), fields(FrontEnd)[: -len(_MATRICES)]
    stored.check(all(type(meta.get(each.name)) is each.type for each in scalars), "bad front end")
    matrices: dict[str, Any] = {
        name: stored.array(f"front_end/{name}", np.float64, 2) for name in _MATRICES
    }
    front_end = FrontEnd(**{each.name: meta[each.name] for each in scalars}, **matrices)
    sizes = front_end.filters.shape[1], 3 * front_end.cosines.shape[1]
    fits = sizes == (len(front_end.cosines), len(front_end.projection)) and min(sizes) > 0
    stored.check(
        fits
        and 0
        < front_end.hop
        <= front_end.window
        <= min(2 * len(front_end.filters), front_end.rate),
        "bad front end",
    )
    return front_end


def front_end_of(given: Mapping[str, str], lda: Array | None) -> FrontEnd:
    """Build the front end from the settings of a `feat.params` and an optional LDA matrix."""
    for name, value in _ONLY.items():
        require(given.get(name, value) == value, f"-{name} {given.get(name)} is not supported")
    settings = _DEFAULTS | dict(given)
    try:
        return _front_end(settings, lda)
    except WfstlmError:
        raise
    except (ValueError, IndexError, ArithmeticError) as error:
        raise WfstlmError(f"its settings do not fit together: {error}") from None


def _on(settings: Mapping[str, str], name: str) -> bool:
    return settings[name].lower() in ("yes", "true", "1")


def _front_end(settings: Mapping[str, str], lda: Array | None) -> FrontEnd:
    rate = round(float(settings["samprate"]))
    hop, window = round(rate / float(settings["frate"])), round(rate * float(settings["wlen"]))
    size = int(settings["nfft"]) or 1 << (window - 1).bit_length()
    filters, cepstra = int(settings["nfilt"]), int(settings["ncep"])
    require(0 < hop <= window <= size <= 1 << 14 and 0 < cepstra <= filters <= size, "bad sizes")
    projection = np.eye(3 * cepstra) if lda is None else lda.T.astype(float)
    require(len(projection) == 3 * cepstra, "the feature transform does not fit the features")
    projection = projection[:, : int(settings.get("ldadim", 0)) or None]
    if settings["svspec"]:
        ranges = [part.split("-") for part in settings["svspec"].replace("/", ",").split(",")]
        width = projection.shape[1]
        chosen = [range(int(ends[0]), min(int(ends[-1]), width) + 1) for ends in ranges]
        projection = projection[:, np.concatenate(chosen)]
    return FrontEnd(
        rate=rate,
        hop=hop,
        window=window,
        emphasis=float(settings["alpha"]),
        remove_dc=_on(settings, "remove_dc"),
        remove_noise=_on(settings, "remove_noise"),
        remove_mean=settings["cmn"] != "none",
        scale_variance=_on(settings, "varnorm"),
        filters=_mel_filters(settings, filters, np.fft.rfftfreq(size, 1 / rate)),
        cosines=_cosines(settings["transform"], filters, cepstra, int(settings["lifter"])),
        projection=projection,
    )


def _mel_filters(settings: Mapping[str, str], count: int, hertz: Any) -> DoubleArray:
    """Return `count` triangular filters at the frequencies `hertz`, one in each column."""
    low, high = (np.log1p(float(settings[name]) / 700) for name in ("lowerf", "upperf"))
    reach = 1 + _on(settings, "doublebw")
    corners = 700 * np.expm1(
        low + (high - low) / (count + 1) * np.arange(1 - reach, count + 1 + reach)
    )
    if _on(settings, "round_filters"):
        corners = np.floor(corners / hertz[1] + 0.5) * hertz[1]
    left, middle, right = (corners[k * reach :][:count] for k in range(3))
    require(((left < middle) & (middle < right)).all(), "its mel filters are too narrow")
    rising, falling = (
        (hertz[:, None] - left) / (middle - left),
        (right - hertz[:, None]) / (right - middle),
    )
    triangles = np.minimum(rising, falling).clip(min=0)
    triangles[-1] = 0
    return triangles * (2 / (right - left) if _on(settings, "unit_area") else 1)


def _cosines(transform: str, filters: int, cepstra: int, lifter: int) -> DoubleArray:
    """Return the matrix of the cosine transform with liftering, of shape (filters, cepstra)."""
    require(transform in ("legacy", "dct", "htk"), f"-transform {transform} is not supported")
    index = np.arange(cepstra)
    cosines = np.cos(np.pi / filters * np.outer(np.arange(filters) + 0.5, index))
    cosines *= 1 / filters if transform == "legacy" else np.sqrt(2 / filters)
    cosines[0] /= 2 if transform == "legacy" else 1
    cosines[:, 0] /= np.sqrt(2) if transform == "dct" else 1
    return cosines * (1 + lifter // 2 * np.sin(index * np.pi / lifter) if lifter else 1)
