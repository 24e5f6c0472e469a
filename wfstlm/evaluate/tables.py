"""Scores as lines of text, for a terminal."""

from collections.abc import Iterator, Mapping

from wfstlm.evaluate.alignment import Alignment
from wfstlm.evaluate.significance import Comparison
from wfstlm.evaluate.wer import ErrorRate
from wfstlm.lattice.svg import columns


def _rows(rows: list[list[str]], left: int) -> Iterator[str]:
    """Yield the rows in columns. The first `left` are aligned left, and the others right."""
    widths = [max(map(columns, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = [" " * (width - columns(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            c + g if i < left else g + c for i, (c, g) in enumerate(zip(row, gaps, strict=True))
        ]
        yield "  ".join(cells).rstrip()


def speaker_lines(rates: Mapping[str, ErrorRate]) -> Iterator[str]:
    rows = [["speaker", "utterances", "words", "correct", "sub", "del", "ins", "WER"]]
    for name, rate in rates.items():
        counts = rate.words, rate.correct, rate.substitutions, rate.deletions, rate.insertions
        rows.append([name, *map(str, (rate.utterances, *counts)), f"{rate.wer:.2f}"])
    return _rows(rows, 1)


def alignment_lines(alignment: Alignment) -> Iterator[str]:
    """Yield the id, the two texts word above word, the kind of each error, and a blank line."""
    steps = alignment.steps
    rows = [
        ["ref", *(step.reference or "*" for step in steps)],
        ["hyp", *(step.hypothesis or "*" for step in steps)],
        ["", *(step.kind.replace("C", "") for step in steps)],
    ]
    yield alignment.id
    yield from filter(None, _rows(rows, len(steps) + 1))
    yield ""


def comparison_line(first: str, second: str, result: Comparison) -> str:
    low, high = result.interval
    better = f"{second if result.z < 0 else first} is better"
    return (
        f"{second} against {first}: {result.difference:+.2f} points "
        f"(95% interval {low:+.2f} to {high:+.2f}), MAPSSWE p = {result.p_value:.2g}: "
        + (better if result.significant else "no significant difference")
    )
