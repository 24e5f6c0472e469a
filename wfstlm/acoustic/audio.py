"""Reading audio files as mono at one rate, a block at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wfstlm.io.errors import WfstlmError
from wfstlm.io.extras import audio_extra
from wfstlm_kernels.jit import FloatArray

SUFFIXES = (
    ".wav",
    ".flac",
    ".mp3",
    ".ogg",
    ".opus",
    ".aif",
    ".aiff",
    ".au",
    ".caf",
    ".sph",
    ".w64",
)
_BLOCK_SECONDS = 60


def audio_blocks(path: Path, rate: int) -> Iterator[FloatArray]:
    """The mean of the channels, resampled to `rate`."""
    soundfile, soxr = audio_extra("soundfile"), audio_extra("soxr")
    if not path.stat().st_size:
        return
    try:
        with soundfile.SoundFile(path) as file:
            resampler = soxr.ResampleStream(file.samplerate, rate, 1)
            last = False
            while not last:
                block = file.read(_BLOCK_SECONDS * file.samplerate, "float32", always_2d=True)
                mono, last = block.mean(axis=1), len(block) < _BLOCK_SECONDS * file.samplerate
                if not np.isfinite(mono).all():
                    raise WfstlmError("the audio has samples that are not numbers")
                yield mono if file.samplerate == rate else resampler.resample_chunk(mono, last)
    except soundfile.SoundFileError as error:
        cause = getattr(error, "error_string", error)
        raise WfstlmError(f"cannot be read as audio (wav, flac, mp3, ogg): {cause}") from None
