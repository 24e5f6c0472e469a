"""From a window's samples to the encoder's states."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from wfstlm.acoustic.whisper.steps import ENCODER, Encoded, Network
from wfstlm_kernels.core.jit import FloatArray

RATE = 16000
_HOP, _SPAN = 160, 400  # The samples between two spectra, and in one.
FRAME = 2 * _HOP  # The samples to a frame of the encoder.
_HANN = np.hanning(_SPAN + 1)[:-1].astype(np.float32)


def power_spectra(samples: FloatArray, frames: int) -> FloatArray:
    """The spectra of the samples, padded with zeros to fill `frames`. Shape (2 frames, bins)."""
    if len(samples) > frames * FRAME:
        raise ValueError(f"a window holds at most {frames * FRAME} samples")
    padded = np.pad(np.asarray(samples, np.float32), (0, frames * FRAME - len(samples)))
    spans = sliding_window_view(np.pad(padded, _SPAN // 2, "reflect"), _SPAN)[:-1:_HOP]
    spectra = rfft(spans * _HANN)
    return spectra.real**2 + spectra.imag**2


def encode(network: Network, samples: FloatArray) -> Encoded:
    """Run the encoder over one window of mono samples at `RATE`."""
    (states,) = network.run(ENCODER, power_spectra(samples, network.settings.frames))
    return Encoded(network.numpy(states), max(1, -(-len(samples) // FRAME)))
