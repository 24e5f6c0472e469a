"""Transcribe clips with whisper-lm-transformers, once for each point of a job given as JSON.

Three things make it faster and leave its results as they are. The encoder runs once for all points,
KenLM's models are opened once, and the keys of the audio, which all beams share, are not reordered.
"""

import json
import sys
from functools import cache
from pathlib import Path

import kenlm
import soundfile
import soxr
import torch
from transformers import EncoderDecoderCache, WhisperProcessor
from whisper_lm_transformers import WhisperWithLM

RATE = 16_000


@torch.inference_mode()
def main() -> None:
    job = json.loads(sys.argv[1])
    torch.set_num_threads(1)
    EncoderDecoderCache.reorder_cache = lambda both, order: both.self_attention_cache.reorder_cache(
        order
    )
    processor = WhisperProcessor.from_pretrained(job["model"])
    model, opened = WhisperWithLM.from_pretrained(job["model"]), cache(kenlm.Model)
    model.generation_config.forced_decoder_ids = None
    results: list[dict[str, str]] = [{} for _ in job["points"]]
    for clip in job["clips"]:
        samples, rate = soundfile.read(clip, dtype="float32", always_2d=True)
        audio = soxr.resample(samples.mean(axis=1), rate, RATE)
        features = processor(audio=audio, sampling_rate=RATE, return_tensors="pt").input_features
        encoded = model.get_encoder()(features)
        for point, texts in zip(job["points"], results, strict=True):
            tokens = model.generate(
                encoder_outputs=type(encoded)(**encoded),  # The search expands it in place.
                tokenizer=processor.tokenizer,
                num_beams=5,
                language="en",
                task="transcribe",
                max_new_tokens=int(24 + 8 * len(audio) / RATE),  # This cuts a loop short.
                **(point | {"lm_model": opened(point["lm_model"])}),
            )
            text = processor.decode(tokens[0], skip_special_tokens=True)
            texts[Path(clip).stem] = " ".join(text.split())
    print(json.dumps(results))


if __name__ == "__main__":
    main()
