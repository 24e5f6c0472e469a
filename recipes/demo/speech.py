"""The demo's speech: sentences read by two synthetic Piper voices, as if on a telephone."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import onnxruntime
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperConfig, PiperVoice, SynthesisConfig

REPOSITORY = "rhasspy/piper-voices"
SPEAKERS = ("ljspeech", "john")
# Clean synthetic speech is far easier than any recording, so it gets a narrow band and some noise.
RATE, SIGNAL_TO_NOISE_DB = 8_000, 20

_NO_NOISE = SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0)  # Every run gives the same sound.


def _load_voice(speaker: str) -> PiperVoice:
    stem = f"en/en_US/{speaker}/medium/en_US-{speaker}-medium"
    model, config = (hf_hub_download(REPOSITORY, stem + end) for end in (".onnx", ".onnx.json"))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # Each voice has one core.
    return PiperVoice(
        session=onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"]),
        config=PiperConfig.from_dict(json.loads(Path(config).read_text("utf-8"))),
    )


def synthesise(folder: Path, sentences: dict[str, str]) -> None:
    """Make a folder with `<id>.wav` for each sentence. The voices take turns."""
    unfinished = folder.with_suffix(".tmp")
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir()
    voices = [_load_voice(speaker) for speaker in SPEAKERS]

    def read_share(turn: int) -> None:
        voice, rng = voices[turn], np.random.default_rng(turn)
        for name, sentence in list(sentences.items())[turn :: len(voices)]:
            chunks = [chunk.audio_float_array for chunk in voice.synthesize(sentence, _NO_NOISE)]
            samples = soxr.resample(np.concatenate(chunks), voice.config.sample_rate, RATE)
            samples += rng.normal(0, samples.std() / 10 ** (SIGNAL_TO_NOISE_DB / 20), len(samples))
            soundfile.write(unfinished / f"{name}.wav", samples.clip(-1, 1), RATE)

    with ThreadPoolExecutor(len(voices)) as pool:
        list(pool.map(read_share, range(len(voices))))
    unfinished.replace(folder)


def duration(folder: Path) -> float:
    """The seconds of speech in a folder."""
    return sum(soundfile.info(path).duration for path in folder.glob("*.wav"))
