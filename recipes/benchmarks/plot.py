"""The plot of WER against search time."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from recipes.benchmarks.trials import Trial


def plot_sweeps(panels: dict[str, dict[str, list[Trial]]], path: Path) -> None:
    """A panel for each LM, and in it a curve for each decoder. A lone point is a star."""
    figure = Figure(figsize=(5.5 * len(panels), 4.2), layout="constrained")
    row = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    colours: dict[str, str] = {}
    for axes, (title, sweeps) in zip(row, panels.items(), strict=True):
        for name, trials in sweeps.items():
            seconds, wers = zip(*sorted((t["seconds"], t["wer"]) for t in trials), strict=True)
            marker, size = ("*", 13) if len(trials) == 1 else ("o-", 4)
            colour = colours.setdefault(name, f"C{len(colours)}")
            axes.plot(seconds, wers, marker, markersize=size, color=colour, label=name)
        axes.set(title=title, xscale="log", xlabel="search time on one core, seconds")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.legend()
    row[0].set_ylabel("WER on LibriSpeech test-other, %")
    figure.savefig(path, dpi=150)
