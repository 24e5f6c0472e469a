"""Transcribe a folder of audio with the transformers pipeline, which has no language model.

usage: run_transformers.py MODEL FOLDER OUTPUT

The pipeline would start ffmpeg for each file. It is given samples instead, which is faster.
"""

import sys
from pathlib import Path

import soundfile
import soxr
from transformers import pipeline


def main(model: str, folder: str, output: str) -> None:
    recognizer = pipeline("automatic-speech-recognition", model=model, device="cpu")
    rate, lines = recognizer.feature_extractor.sampling_rate, []
    for path in sorted(Path(folder).iterdir()):
        samples, own_rate = soundfile.read(path, dtype="float32", always_2d=True)
        text = recognizer(soxr.resample(samples.mean(axis=1), own_rate, rate))["text"]
        lines.append(f"{path.stem} {text}\n")
    Path(output).write_text("".join(lines))


if __name__ == "__main__":
    main(*sys.argv[1:])
