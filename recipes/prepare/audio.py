"""Encoding mp3, and storing a CTC model's scores. The scores come from transformers, not wfstlm."""

import io
import json
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from recipes.prepare.downloading import replacing
from recipes.prepare.folder import Folder

RATE = 16_000
_MP3_BITS_A_SECOND = 24_000


def _samples(recording: bytes) -> np.ndarray:
    import soundfile
    import soxr

    samples, rate = soundfile.read(io.BytesIO(recording), dtype="float32", always_2d=True)
    mono = samples.mean(axis=1)
    return mono if rate == RATE else soxr.resample(mono, rate, RATE)


def as_mp3(recording: bytes) -> bytes:
    import av

    frame = av.AudioFrame.from_ndarray(_samples(recording)[None], format="fltp", layout="mono")
    frame.sample_rate, encoded = RATE, io.BytesIO()
    with av.open(encoded, "w", format="mp3") as container:
        stream = container.add_stream("libmp3lame", RATE, layout="mono")
        stream.bit_rate = _MP3_BITS_A_SECOND
        container.mux(stream.encode(frame) + stream.encode(None))
    return encoded.getvalue()


@cache
def _network(model: str) -> tuple[Any, Any]:
    from transformers import AutoFeatureExtractor, AutoModelForCTC

    return AutoFeatureExtractor.from_pretrained(model), AutoModelForCTC.from_pretrained(model)


def _log_probabilities(model: str, recording: bytes, silence: float) -> np.ndarray:
    import torch

    features, network = _network(model)
    samples = np.pad(_samples(recording), (0, round(silence * RATE)))
    with torch.inference_mode():
        inputs = features(samples, sampling_rate=RATE, return_tensors="pt")
        return network(**inputs).logits[0].log_softmax(-1).numpy().astype(np.float16)


def write_scores(
    folder: Folder, name: str, recordings: Mapping[str, bytes], silence: float = 0.0
) -> None:
    """Write an array of (frames, tokens) for each recording. A stopped run keeps those it has.

    `silence` is the number of seconds to add at the end of each.
    """
    if not folder.lacks(name):
        return
    print(f"scoring {len(recordings)} recordings for {name}", file=sys.stderr)
    kept, scores = folder.work / "scores" / folder.model.replace("/", "--") / name, {}
    for key, recording in recordings.items():
        if not (path := kept / f"{key}.npy").exists():
            with replacing(path) as temporary, temporary.open("wb") as file:
                np.save(file, _log_probabilities(folder.model, recording, silence))
        scores[key] = np.load(path)
    np.savez_compressed(packed := io.BytesIO(), **scores)
    folder.write(name, packed.getvalue())


def write_tokens(folder: Folder) -> None:
    from transformers import AutoTokenizer

    ids = AutoTokenizer.from_pretrained(folder.model).get_vocab()
    in_order = {token: ids[token] for token in sorted(ids, key=ids.get)}
    folder.write("ctc/vocab.json", json.dumps(in_order).encode())
