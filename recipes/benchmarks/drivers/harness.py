"""The one clock for every decoder. It runs in the peers' environments, so it needs only numpy.

A driver reads a job as JSON on standard input: `files` (its models), `scores` (an .npz), `points`
(settings to try), `timed` and `output`. It writes the transcripts and times of each point.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Point = dict[str, Any]

WARM_UP_UTTERANCES = 20
MOST_REPEATS = 3
ENOUGH_SECONDS = 4.0


@dataclass(frozen=True)
class Search:
    """Only `run` is timed. `prepare` adapts its input, and `text` reads its result."""

    run: Callable[[Any], Any]
    prepare: Callable[[np.ndarray], Any] = lambda scores: scores
    text: Callable[[Any], str] = str


def read_scores(path: Path | str) -> dict[str, np.ndarray]:
    with np.load(path) as archive:
        return {name: np.ascontiguousarray(archive[name], np.float32) for name in archive}


def with_last_gap(scores: np.ndarray, gap: int) -> np.ndarray:
    """Add a frame that is surely a gap, for lexicons whose words all end in one.

    The acoustic model may leave the last gap out. Allowing that here, and not by epsilon arcs at
    the end of every word, costs the search nothing.
    """
    frame = np.full((1, scores.shape[1]), -1e3, np.float32)
    frame[0, gap] = 0
    return np.concatenate([scores, frame])


def clock(work: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}


def fastest(work: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """The best of a few runs, or of one if it is long."""
    result, first = clock(work)
    runs = [first]
    while len(runs) < MOST_REPEATS and sum(run["seconds"] for run in runs) < ENOUGH_SECONDS:
        runs.append(clock(work)[1])
    return result, min(runs, key=lambda run: run["seconds"])


def trial(search: Search, scores: dict[str, np.ndarray], timed: bool) -> dict[str, Any]:
    inputs = [search.prepare(matrix) for matrix in scores.values()]
    for item in inputs[: WARM_UP_UTTERANCES if timed else 0]:
        search.run(item)
    results, times = (fastest if timed else clock)(lambda: [search.run(item) for item in inputs])
    return {"transcripts": dict(zip(scores, map(search.text, results), strict=True)), **times}


def serve(load: Callable[..., Callable[[Point], Search]]) -> None:
    """Run the job. `load` takes the job's files once, and returns a maker of searches."""
    job = json.load(sys.stdin)
    scores = read_scores(job["scores"])
    search_at = load(**{name: Path(path) for name, path in job["files"].items()})
    trials = [trial(search_at(point), scores, job["timed"]) for point in job["points"]]
    Path(job["output"]).write_text(json.dumps(trials))
