"""What the second pass of `build --long-span` gains over the first pass of the same graph.

Every weight is a default, and the LM weight is the one that the first pass chooses from the speech.
Intervals are 95%, by a paired bootstrap. Times are CPU seconds on one core, with loading.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import wfstlm
from recipes.common import Stages, arguments, markdown_table, measure, wfstlm_command

HEADER = ["set", "decoding", "WER %", "errors", "% removed", "interval", "p", "CPU seconds"]


@dataclass(frozen=True)
class System:
    """Paths under the data folder. `{}` stands for dev or test."""

    text: str
    flags: tuple[str, ...]
    inputs: str
    references: str
    normalize: str | None = None


SYSTEMS = {
    "calls": System("earnings/calls-7m", (), "earnings/{}.npz", "earnings/{}.txt", "english"),
    "ctc": System("text/books-15m", (), "ctc/{}.npz", "ctc/{}.text"),
    "hmm": System("text/books-2m", ("--hmm", "en-us"), "speech/clean-{}", "speech/clean-{}/text"),
}


def transcribed(stages: Stages, name: str, decode: Callable[[], list[wfstlm.Lattice]]) -> dict:
    """The texts by id, and the time that they took."""

    def run() -> dict:
        started = time.process_time()
        texts = {each.id: wfstlm.best_path(each).text for each in decode()}
        return {"texts": texts, "seconds": time.process_time() - started}

    return stages.value(name, run)


def gain(references: Path, first: dict, second: dict, normalize: str | None) -> list[object]:
    """The second's WER and errors, and the share of the first's errors that it removes."""
    found = wfstlm.compare_systems(references, first, second, normalize=normalize, ignore_case=True)
    high, low, removed = (-100 * x / found.first.wer for x in (*found.interval, found.difference))
    interval = f"{low:.1f} to {high:.1f}"
    return [
        found.second.wer,
        found.second.errors,
        f"{removed:.1f}",
        interval,
        f"{found.p_value:.2g}",
    ]


def acoustic_seconds(graph: Path, audio: Path, scores: Path) -> float:
    """The time of the acoustic model on every twentieth clip, scaled to the frames of them all."""
    decoder, clips = wfstlm.Decoder(graph, beam=4), sorted(audio.glob("*.mp3"))[::20]
    wfstlm.decode_speech(decoder, clips[0], jobs=1)  # This loads the model.
    started = time.process_time()
    wfstlm.decode_speech(decoder, clips, jobs=1)
    seconds = time.process_time() - started
    frames = {name: len(matrix) for name, matrix in np.load(scores).items()}
    return seconds * sum(frames.values()) / sum(frames[clip.stem] for clip in clips)


def rows(name: str, data: Path, stages: Stages, part: str, teacher: str) -> list[list[object]]:
    system = SYSTEMS[name]
    text, flags = data / f"{system.text}.txt.gz", ("--long-span", "--teacher", teacher)
    build = wfstlm_command("build", text, *system.flags, *flags, "-o")
    graph = stages.run(f"{name}/graph", lambda path: measure([*build, path]))
    inputs, references = (data / each.format(part) for each in (system.inputs, system.references))
    runs = {
        "first pass": lambda: wfstlm.decode_speech(graph, inputs, jobs=1),
        "no neural model": lambda: wfstlm.decode_two_passes(graph, inputs, neural=False, jobs=1),
    }
    if (graph / "teacher.rnn").exists():
        runs["both passes"] = lambda: wfstlm.decode_two_passes(graph, inputs, jobs=1)
    found = {
        label: transcribed(stages, f"{name}/{part}-{label.replace(' ', '-')}", decode)
        for label, decode in runs.items()
    }
    first, table = found["first pass"]["texts"], []
    for label, run in found.items():
        figures = gain(references, first, run["texts"], system.normalize)
        shown = figures[:2] + [None] * 3 if label == "first pass" else figures
        table.append([name, label, *shown, run["seconds"]])
    if name == "calls":
        timing = partial(acoustic_seconds, graph, data / "earnings" / part, inputs)
        seconds = stages.value(f"{name}/{part}-acoustic", timing)
        table.append([name, "the acoustic model", *[None] * 5, seconds])
    return table


def main() -> None:
    parser = arguments(__doc__, "second_pass")
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--part", choices=("dev", "test"), default="test")
    parser.add_argument("--teacher", default="auto", help="as for wfstlm build")
    options = parser.parse_args()
    stages, table = Stages(options.work), []
    for name in options.systems:
        table += rows(name, options.data, stages, options.part, options.teacher)
    print(markdown_table(HEADER, table))


if __name__ == "__main__":
    main()
