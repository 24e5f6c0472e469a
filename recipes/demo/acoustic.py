"""The acoustic model on its own, through transformers: CTC scores, and their greedy reading."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
import torch
import transformers
from numpy.typing import NDArray

MODEL = "facebook/wav2vec2-base-960h"


def write_scores(path: Path, audio: Path) -> None:
    """Store the logits of each wav file in a folder as `.npz`, under the file's stem."""
    transformers.logging.set_verbosity_error()  # Loading lists a weight that only training uses.
    transformers.logging.disable_progress_bar()
    features = transformers.AutoFeatureExtractor.from_pretrained(MODEL)
    model = transformers.AutoModelForCTC.from_pretrained(MODEL).eval()

    def logits(file: Path) -> NDArray[np.float32]:
        samples, rate = soundfile.read(file, dtype="float32")
        with torch.inference_mode():
            inputs = features(samples, sampling_rate=rate, return_tensors="pt")
            return model(**inputs).logits[0].numpy()

    files, threads = sorted(audio.glob("*.wav")), torch.get_num_threads()
    torch.set_num_threads(1)  # A file to a core is faster than all cores on each file.
    try:
        with ThreadPoolExecutor(threads) as pool:
            scores = dict(zip((file.stem for file in files), pool.map(logits, files), strict=True))
    finally:
        torch.set_num_threads(threads)
    unfinished = path.with_suffix(".tmp")
    with unfinished.open("wb") as stream:
        np.savez(stream, **scores)
    unfinished.replace(path)


def greedy(scores: Path) -> dict[str, str]:
    """Each frame's best token, with repeats merged and blanks dropped."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(MODEL)
    with np.load(scores) as stored:
        return {name: tokenizer.decode(stored[name].argmax(axis=1).tolist()) for name in stored}
