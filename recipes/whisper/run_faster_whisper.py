"""Transcribe clips with faster-whisper. The argument is a job as JSON; the output is JSON."""

import json
import sys
from pathlib import Path

from faster_whisper import WhisperModel


def main() -> None:
    job = json.loads(sys.argv[1])
    model = WhisperModel(job["model"], device="cpu", compute_type="int8", cpu_threads=1)
    texts = {}
    for clip in job["clips"]:
        segments, _ = model.transcribe(clip, beam_size=5, language="en", **job["options"])
        texts[Path(clip).stem] = " ".join("".join(each.text for each in segments).split())
    print(json.dumps([texts]))


if __name__ == "__main__":
    main()
