"""Perplexity and WER against the bytes of the model's file, beside pruned Kneser-Ney."""

from pathlib import Path

import wfstlm
from recipes.common import markdown_table, plot_lines
from recipes.earnings.systems import Build, Calls, plain
from recipes.ptb.models import Models

SIZES = (100_000, 500_000)
CALLS_SIZES = (3_000_000, 1_000_000, 300_000)


def _megabytes(path: Path) -> float:
    return path.stat().st_size / 1e6


def perplexities(models: Models) -> str:
    """On the Penn Treebank, at each of `SIZES` and at the size of the whole Kneser-Ney 5-gram."""
    baseline = models.baseline(5)
    paths = {
        "Kneser-Ney, prune": [*(models.pruned(baseline, False, n) for n in SIZES), baseline],
        "Kneser-Ney, prune --refit": [*(models.pruned(baseline, True, n) for n in SIZES), baseline],
        "distill --size": [*map(models.sized, SIZES), models.sized()],
    }
    lines = {
        name: [(_megabytes(path), models.figures(path)["test"]) for path in each]
        for name, each in paths.items()
    }
    plot_lines(models.stages.folder / "perplexity-by-size.png", lines, "MB", "test perplexity")
    rows = [
        [name, _megabytes(path), *models.figures(path).values()]
        for name, each in paths.items()
        for path in each
    ]
    return markdown_table(["model", "MB", "n-grams", "valid", "test"], rows)


def error_rates(models: Models) -> str:
    """On the test call. A build takes a quarter of an hour, so one is pruned to every size."""
    calls = Calls(models.data, models.stages, "test", True, models.jobs)
    builds = {"Kneser-Ney": plain(calls, "calls-7m"), "distilled mix": Build(calls, "calls-7m")}
    lines = {name: _pruned_builds(build) for name, build in builds.items()}
    plot_lines(models.stages.folder / "wer-by-size.png", lines, "MB", "WER %")
    rows = [[name, *point] for name, points in lines.items() for point in points]
    return markdown_table(["model, pruned with --refit", "MB", "WER %"], rows)


def _pruned_builds(build: Build) -> list[tuple[float, float]]:
    """Decode with ever smaller models, each pruned from the one before."""
    calls, graph = build.calls, build.graph()

    def pruned(source: Path, size: int) -> Path:
        return calls.stages.run(
            f"{build.text}/{build.name}-{size}.wlm",
            lambda path: wfstlm.prune(source, size=size, refit=True).save(path),
        )

    def point(model: Path) -> tuple[float, float]:
        words = "decode", graph, calls.scores(calls.part), "--lm", model
        transcripts = calls.stages.run(
            f"{build.text}/{model.stem}.{calls.part}.txt",
            lambda path: calls.command(*words, "-o", path),
        )
        return _megabytes(model), calls.error_rate(transcripts, calls.part).wer

    chain = [graph / "lm.wlm"]
    for size in CALLS_SIZES:
        chain.append(pruned(chain[-1], size))
    return [point(model) for model in chain[1:]]
