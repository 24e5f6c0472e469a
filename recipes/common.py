"""What the recipes share: stages that resume, measured commands, and tables."""

import argparse
import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


def arguments(description: str | None, work: str, data: bool = True) -> argparse.ArgumentParser:
    """A parser with `--data` and `--work`. Also turns on wfstlm's progress messages."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("wfstlm").setLevel(logging.INFO)
    parser = argparse.ArgumentParser(description=description)
    if data:
        default = os.environ.get("WFSTLM_DATA")
        parser.add_argument("--data", type=Path, default=default, required=default is None)
    parser.add_argument("--work", type=Path, default=Path("exp") / work, help="where stages go")
    return parser


class Stages:
    """Files in a work folder. A stage whose file exists is finished, and is not run again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def run(self, name: str, make: Callable[[Path], object]) -> Path:
        """The path of a file or folder that `make` writes, all at once, as wfstlm's writers do."""
        path = self.folder / name
        if not path.exists():
            print(f"stage {name}", file=sys.stderr)
            path.parent.mkdir(parents=True, exist_ok=True)
            make(path)
        return path

    def value(self, name: str, compute: Callable[[], Any]) -> Any:
        """The result of `compute`, kept as JSON."""

        def write(path: Path) -> None:
            temporary = path.with_suffix(".tmp")
            temporary.write_text(json.dumps(compute(), indent=1))
            temporary.replace(path)

        return json.loads(self.run(f"{name}.json", write).read_text())


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    output: str


# A child's peak memory starts from that of its parent, so a small parent stands between.
_METER = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print()
print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, end="")
sys.exit(bool(status))
"""


def measure(command: Sequence[object]) -> Cost:
    """Run a command, and return its times, its peak resident memory and its standard output."""
    metered = [sys.executable, "-S", "-c", _METER, *map(str, command)]
    text = subprocess.run(metered, check=True, stdout=subprocess.PIPE, text=True).stdout
    output, _, figures = text.rpartition("\n")
    seconds, cpu_seconds, peak = map(float, figures.split())
    return Cost(seconds, cpu_seconds, int(peak) * (1 if sys.platform == "darwin" else 1024), output)


def wfstlm_command(*words: object) -> list[object]:
    return [sys.executable, "-m", "wfstlm", *words]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of `work`, and the seconds that it took."""
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats get two decimals, and None an empty cell."""

    def cell(value: object) -> str:
        return "" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)

    cells = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def plot_lines(path: Path, lines: Mapping[str, Sequence[Sequence[float]]], x: str, y: str) -> None:
    """A line through each list of points, with a logarithmic x. Needs the extra `bench`."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, LogLocator

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for label, points in lines.items():
        axes.semilogx(*zip(*points, strict=True), marker="o", label=label)
    axes.set(xlabel=x, ylabel=y)
    axes.minorticks_off()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
