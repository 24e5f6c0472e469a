"""Whisper with a field's n-gram and hotwords, beside faster-whisper and whisper-lm-transformers.

All tuning is on dev. WER and terms are counted by `recipes/earnings/scoring.py`, and p is from the
matched-pairs test. Times are the CPU seconds of whole processes on one thread. A stage is finished
when its file exists, so after a change to wfstlm delete WORK/*/wfstlm.*.
"""

import logging
from collections.abc import Callable
from pathlib import Path

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.whisper.calls import Calls, Run
from recipes.whisper.ours import Ours
from recipes.whisper.peers import FasterWhisper, WhisperLm

SIZES = ("base", "tiny", "small")
Row = Callable[[Ours, str], Run]


def _peer(ours: Ours) -> FasterWhisper:
    return FasterWhisper(ours.calls, ours.size)


ROWS: dict[str, Row] = {
    "faster-whisper": lambda ours, part: _peer(ours).plain(part),
    "faster-whisper-prompt": lambda ours, part: _peer(ours).prompted(part),
    "faster-whisper-hotwords": lambda ours, part: _peer(ours).with_hotwords(part),
    "whisper-lm": lambda ours, part: WhisperLm(ours.calls, ours.size).tuned(part),
    "greedy": lambda ours, part: ours.decode("greedy", part, "--lm-weight", 0, "--beam", 1),
    "no-lm": lambda ours, part: ours.decode("no-lm", part, "--lm-weight", 0),
    "default": lambda ours, part: ours.decode("default", part),
    "terms": lambda ours, part: ours.decode("terms", part, "--hotwords", ours.calls.terms(part)),
    "many-hotwords": lambda ours, part: ours.decode(
        "many-hotwords", part, "--hotwords", ours.calls.many_hotwords(part)
    ),
    "rescored-10-best": lambda ours, part: ours.rescored(part),
}
ROWS_OF_OTHER_SIZES = ("no-lm", "default")

# These are compared if both were run. A row is of whisper-base unless it names another size.
PAIRS = (
    ("faster-whisper", "faster-whisper-prompt"),
    ("faster-whisper", "faster-whisper-hotwords"),
    ("faster-whisper", "whisper-lm"),
    ("faster-whisper", "no-lm"),
    ("faster-whisper", "default"),
    ("faster-whisper", "rescored-10-best"),
    ("faster-whisper-prompt", "default"),
    ("whisper-lm", "default"),
    ("faster-whisper-hotwords", "terms"),
    ("no-lm", "default"),
    ("default", "terms"),
    ("no-lm", "many-hotwords"),
    ("tiny no-lm", "tiny default"),
    ("no-lm", "tiny default"),
    ("small no-lm", "small default"),
    ("small no-lm", "default"),
)


def missed(figures: dict[str, float]) -> float:
    return figures["terms_said"] - figures["terms_right"]


def systems_table(runs: dict[str, Run], figures: dict[str, dict[str, float]]) -> str:
    rows = []
    for name, found in figures.items():
        terms = found["terms_said"], missed(found), found["terms_false"]
        rows.append([name, found["wer"], found["errors"], *terms, round(runs[name].cpu_seconds)])
    header = ["system", "WER %", "errors", "terms said", "missed", "falsely written", "CPU s"]
    return markdown_table(header, rows)


def pairs_table(
    calls: Calls, part: str, runs: dict[str, Run], figures: dict[str, dict[str, float]]
) -> str:
    def fewer(before: float, after: float) -> float | None:
        return 100 * (1 - after / before) if before else None

    rows = []
    for pair in (pair for pair in PAIRS if runs.keys() >= set(pair)):
        (before, after), (old, new) = (
            (runs[name] for name in pair),
            (figures[name] for name in pair),
        )
        texts = before.texts, after.texts
        p = wfstlm.compare_systems(calls.reference(part), *texts, normalize="english").p_value
        gains = fewer(old["errors"], new["errors"]), f"{p:.2g}", fewer(missed(old), missed(new))
        rows.append([*pair, *gains, after.cpu_seconds / before.cpu_seconds])
    header = ["from", "to", "errors removed %", "p", "missed terms removed %", "CPU time, ratio"]
    return markdown_table(header, rows)


def main() -> None:
    parser = arguments(__doc__, "whisper")
    parser.add_argument("--part", choices=("dev", "test"), default="test", help="what is scored")
    parser.add_argument("--models", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument(
        "--rows", nargs="+", choices=ROWS, help="[default: all for base; else no-lm and default]"
    )
    parser.add_argument("--graph", type=Path, help="a graph that `wfstlm build` has made already")
    options = parser.parse_args()
    # Scoring would otherwise say for every figure that the reference has no ids.
    logging.getLogger("wfstlm").addFilter(lambda record: "has no ids" not in record.getMessage())
    calls, part, runs = Calls(options.data, Stages(options.work)), options.part, {}
    for size in options.models:
        for row in options.rows or (ROWS if size == "base" else ROWS_OF_OTHER_SIZES):
            name = row if size == "base" else f"{size} {row}"
            runs[name] = ROWS[row](Ours(calls, size, options.graph), part)
    figures = {name: calls.score(part, run.texts) for name, run in runs.items()}
    print(f"Scored on {part}, tuned on dev.", end="\n\n")
    print(systems_table(runs, figures), pairs_table(calls, part, runs, figures), sep="\n\n")


if __name__ == "__main__":
    main()
