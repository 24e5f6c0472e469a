"""Write CTranslate2's 10 best of some clips as JSON lines. The arguments are a model and clips."""

import json
import sys
from pathlib import Path

import ctranslate2
from faster_whisper import decode_audio
from transformers import WhisperProcessor

PROMPT = ["<|startoftranscript|>", "<|en|>", "<|transcribe|>", "<|notimestamps|>"]


def main() -> None:
    model = ctranslate2.models.Whisper(sys.argv[1], compute_type="int8", intra_threads=1)
    processor = WhisperProcessor.from_pretrained("openai/whisper-base")
    for clip in sys.argv[2:]:
        mel = processor(
            decode_audio(clip), sampling_rate=16_000, return_tensors="np"
        ).input_features
        (found,) = model.generate(
            ctranslate2.StorageView.from_array(mel), [PROMPT],
            beam_size=10, num_hypotheses=10, return_scores=True,
        )  # fmt: skip
        for tokens, score in zip(found.sequences_ids, found.scores, strict=True):
            text = processor.decode(tokens, skip_special_tokens=True)
            total = score * len(tokens)  # CTranslate2 has divided the score by the length.
            print(json.dumps({"id": Path(clip).stem, "score": total, "text": text}))


if __name__ == "__main__":
    main()
