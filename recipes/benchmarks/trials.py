"""Running a decoder's driver on one thread, and scoring what it returns."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import wfstlm
from recipes.benchmarks.bench import Bench
from recipes.benchmarks.drivers.harness import Point
from recipes.benchmarks.environments import peer_python

Trial = dict[str, Any]  # point, wer, seconds and cpu_seconds.

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def model_files(bench: Bench, decoder: str, model: str) -> dict[str, Path]:
    if decoder == "wfstlm":
        return {"graph": bench.graph(model)}
    if decoder == "kaldi":
        return {"graph": bench.kaldi_graph(), "tokens": bench.tokens}
    return {"arpa": bench.arpa(model), "tokens": bench.tokens}


def run_trials(
    bench: Bench, decoder: str, model: str, part: str, points: list[Point]
) -> list[Trial]:
    """Decode `part` at each point. Only test runs are warmed up and repeated."""
    python = sys.executable if decoder == "wfstlm" else peer_python(bench.stages, decoder)
    with TemporaryDirectory() as folder:
        output = Path(folder) / "trials.json"
        job = {
            "files": model_files(bench, decoder, model),
            "scores": bench.scores(part),
            "points": points,
            "timed": part == "test",
            "output": output,
        }
        subprocess.run(
            [python, "-m", f"{__package__}.drivers.run_{decoder}"],
            input=json.dumps(job, default=str).encode(),
            env=os.environ | ONE_THREAD,
            stdout=sys.stderr,
            check=True,
        )
        results = json.loads(output.read_text())
    trials = []
    for point, result in zip(points, results, strict=True):
        rate = wfstlm.word_error_rate(bench.references(part), result.pop("transcripts"))
        trials.append({"point": point, "wer": rate.wer, **result})
    return trials
