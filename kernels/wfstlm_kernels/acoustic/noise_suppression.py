"""The noise suppression that CMU Sphinx models are trained with, after Kim and Stern's PNCC."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, inline, kernel

_MOST_GAIN, _PEAK_DECAY, _NEIGHBOURS = 20.0, 0.85, 4


@inline
def _envelope(level: float, value: float) -> float:
    """Move `level` toward `value`, slowly upward and fast downward, to track a lower envelope."""
    return level + (0.005 if value >= level else 0.5) * (value - level)


@kernel
def suppress_noise(power: DoubleArray) -> DoubleArray:
    """Return a mel power spectrum with its steady noise suppressed. O(frames * bands).

    `power` holds a whole utterance, with shape (frames, bands).
    """
    state, cleaned = np.zeros((5, power.shape[1])), np.empty(power.shape)
    smooth, noise, floor, peak, gain = state[0], state[1], state[2], state[3], state[4]
    for frame in range(len(power)):
        for band in range(len(gain)):
            if frame == 0:
                smooth[band] = power[0, band]
                noise[band] = floor[band] = power[0, band] / _MOST_GAIN
            smooth[band] += 0.3 * (power[frame, band] - smooth[band])
            noise[band] = _envelope(noise[band], smooth[band])
            speech = max(smooth[band] - noise[band], 1.0)
            floor[band] = _envelope(floor[band], speech)
            decayed = peak[band] * _PEAK_DECAY
            peak[band] = max(decayed, speech)
            if speech < _PEAK_DECAY * decayed:  # A recent peak masks it.
                speech = 0.2 * decayed
            gain[band] = max(
                min(max(speech, floor[band]) / smooth[band], _MOST_GAIN), 1 / _MOST_GAIN
            )
        for band in range(len(gain)):
            low, stop = max(band - _NEIGHBOURS, 0), min(band + _NEIGHBOURS + 1, len(gain))
            total = 0.0
            for near in range(low, stop):
                total += gain[near]
            cleaned[frame, band] = power[frame, band] * total / (stop - low)
    return cleaned
