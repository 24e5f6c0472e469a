"""Perplexity against the size of the sample, the time spent, and the pruning threshold."""

from pathlib import Path

import wfstlm
from recipes.common import markdown_table, plot_lines
from recipes.ptb.models import Models

THRESHOLDS = (0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5)
PAPER_PRUNING = (139.2, None, 140.0, 152.1, 186.3, 270.0)
_METHODS = {
    "expected counts": ("expected", ()),
    "plain sampling": ("sample", ("--smoothing", "kneser-ney")),
    "plain sampling, Katz": ("katz", ("--smoothing", "katz")),
}


def _students(models: Models, method: str) -> list[tuple[int, Path]]:
    name, options = _METHODS[method]
    sizes = [models.tokens // part for part in ((100,) if name == "katz" else (300, 100, 30))]
    small = [
        (size, models.distilled(f"{name}-{size}", models.teacher(), size, 5, *options))
        for size in sizes
    ]
    full = {"expected": lambda: models.student(5), "sample": models.sampled}.get(name)
    tokens = models.tokens if name == "expected" else models.plain_tokens
    return small + ([(tokens, full())] if full else [])


def methods(models: Models) -> str:
    """Each method at several sizes, so that they can be compared at equal time and equal size."""
    rows = []
    for method in _METHODS:
        for tokens, path in _students(models, method):
            own, seconds = models.figures(path), 60 * models.cost(path.stem)["cpu_minutes"]
            small = models.figures(models.pruned(path))["valid"]
            rows.append([method, tokens, round(seconds), own["ngrams"], own["valid"], small])
    header = ["method", "tokens", "CPU seconds", "n-grams", "valid", "at the baseline's size"]
    for column, name in enumerate(("tokens", "seconds", "ngrams"), 1):
        lines = {m: [(row[column], row[4]) for row in rows if row[0] == m] for m in _METHODS}
        plot_lines(models.stages.folder / f"by-{name}.png", lines, header[column], "perplexity")
    return markdown_table(header, rows)


def pruning(models: Models) -> str:
    points = models.stages.value(
        "results/thresholds",
        lambda: wfstlm.perplexity_by_threshold(models.student(5), models.test, THRESHOLDS),
    )
    lines = {"distilled 5-gram": points}
    plot_lines(models.stages.folder / "by-threshold.png", lines, "n-grams", "test perplexity")
    rows = [
        [f"{threshold:g}", *point, paper]
        for threshold, point, paper in zip(THRESHOLDS, points, PAPER_PRUNING, strict=True)
    ]
    plain, refitted = (models.figures(models.pruned(refit=refit)) for refit in (False, True))
    fitting = [["Stolcke's method", *plain.values()], ["refitted", *refitted.values()]]
    return "\n\n".join(
        [
            markdown_table(["threshold", "n-grams", "test", "paper's test"], rows),
            markdown_table(["the mix, pruned", "n-grams", "valid", "test"], fitting),
        ]
    )
