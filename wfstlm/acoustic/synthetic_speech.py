"""Speech-like sound, for calibrating and checking a model when no recording is at hand."""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray

_FRAME_SECONDS = 0.032
_SOUND_SECONDS = 0.09
_FORMANT_HERTZ = ((250, 800), (850, 2300), (2300, 3000), (3300, 3900))
_BANDWIDTH_HERTZ = (90, 110, 170, 250)


def synthetic_speech(seconds: float, rate: int, seed: int) -> FloatArray:
    """Random vowels, fricatives and pauses from a source-filter model, over a little noise.

    Pulses at a wandering pitch, and white noise, are filtered in overlapping frames.
    """
    random, size = np.random.default_rng(seed), 2 * round(_FRAME_SECONDS * rate / 2)
    count = round(seconds * rate)
    starts, sounds = np.arange(0, count, size // 2), int(seconds / _SOUND_SECONDS) + 2

    def gliding(values: Array, at: Array = starts) -> Array:
        return np.interp(at / rate / _SOUND_SECONDS, np.arange(sounds), values)[:, None]

    pitch = 140 * np.exp(np.sin(np.cumsum(random.normal(0, 0.4, sounds))) / 2.5)
    cycles = np.cumsum(gliding(pitch, np.arange(count + size))) / rate
    pulses, noise = np.diff(cycles.astype(int), prepend=0), random.normal(size=count + size)
    kind = random.choice(["vowel", "fricative", "pause"], sounds, p=[0.6, 0.2, 0.2])
    hertz = np.fft.rfftfreq(size, 1 / rate)
    voiced = gliding((kind == "vowel") * random.uniform(0.2, 1, sounds)) / (1 + hertz / 300)
    for (low, high), width in zip(_FORMANT_HERTZ, _BANDWIDTH_HERTZ, strict=True):
        formant = gliding(random.uniform(low, high, sounds))
        voiced = voiced * formant**2 / (formant**2 - hertz**2 + 1j * width * hertz)
    peak = gliding(random.uniform(2500, 6500, sounds))
    hiss = 0.03 * gliding(kind == "fricative") * np.exp(-(((hertz - peak) / 1200) ** 2))
    frames, window = starts[:, None] + np.arange(size), np.hanning(size + 1)[:-1]
    spectra = voiced * np.fft.rfft(pulses[frames] * window)
    spectra += (hiss + 0.0005) * np.fft.rfft(noise[frames] * window)
    samples = np.bincount(frames.ravel(), np.fft.irfft(spectra).ravel())[:count]
    return (0.5 * samples / np.abs(samples).max()).astype(np.float32)
