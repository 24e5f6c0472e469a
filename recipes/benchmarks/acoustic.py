"""Audio to transcript: the whole `wfstlm decode` command beside the transformers pipeline.

Each command may use every core, so run this on a quiet machine. WER is by jiwer.
"""

import os
import sys
import tempfile
from pathlib import Path

import soundfile

from recipes.common import arguments, markdown_table, measure, wfstlm_command
from recipes.earnings.scoring import read_texts, score_call

PEER = Path(__file__).parent / "drivers" / "run_transformers.py"
HEADER = ["command", "seconds", "times faster", "CPU seconds", "peak GB", "WER %", "errors"]


def commands(graph: Path, model: str, audio: Path, work: Path) -> dict[str, list[object]]:
    """Each ends with its output. The first of ours meets an empty cache, so it also exports."""
    ours = wfstlm_command("decode", graph, audio, "--acoustic-model", model)
    return {
        "transformers pipeline, no LM": [sys.executable, PEER, model, audio, work / "peer.txt"],
        "wfstlm, first run": [*ours, "-o", work / "first.txt"],
        "wfstlm": [*ours, "-o", work / "int8.txt"],
        "wfstlm --precision float32": [*ours, "--precision", "float32", "-o", work / "float32.txt"],
    }


def main() -> None:
    parser = arguments(__doc__, "acoustic")
    parser.add_argument("--graph", type=Path, required=True, help="built with the model's tokens")
    parser.add_argument("--set", choices=["dev", "test"], default="dev")
    parser.add_argument("--model", default="facebook/wav2vec2-base-960h")
    parser.add_argument("--clips", type=int, help="time only the first few, and give no WER")
    options = parser.parse_args()
    earnings, work = options.data / "earnings", options.work / options.set
    work.mkdir(parents=True, exist_ok=True)
    clips = sorted((earnings / options.set).glob("*.mp3"))[: options.clips]
    reference = (earnings / f"{options.set}.txt").read_text().splitlines()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        (audio := Path(folder, "audio")).mkdir()
        os.environ["WFSTLM_CACHE"] = str(Path(folder, "cache"))
        (audio / clips[0].name).symlink_to(clips[0].resolve())
        named = commands(options.graph, options.model, audio, work)
        measure(list(named.values())[-1])  # Downloads and compiling are left out, for both sides.
        for clip in clips[1:]:
            (audio / clip.name).symlink_to(clip.resolve())
        for name, command in named.items():
            cost, figures = measure(command), {}
            if not options.clips:
                figures = score_call(reference, read_texts(Path(command[-1])))
            faster = (rows[0][1] if rows else cost.seconds) / cost.seconds
            costs = [cost.seconds, faster, cost.cpu_seconds, cost.peak_bytes / 1e9]
            rows.append([name, *costs, figures.get("wer"), figures.get("errors")])
    minutes = sum(soundfile.info(clip).duration for clip in clips) / 60
    print(f"{len(clips)} clips, {minutes:.1f} minutes\n\n{markdown_table(HEADER, rows)}")


if __name__ == "__main__":
    main()
