"""The most that two jobs can gain on this machine, whose two CPUs may be halves of one core."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from threading import Barrier

import wfstlm
from recipes.benchmarks.drivers.harness import MOST_REPEATS, clock, read_scores

PATIENCE_SECONDS = 300


def _decode_in_step(graph: Path, scores: Path, barrier: Barrier) -> list[float]:
    decoder, matrices = wfstlm.Decoder(graph), read_scores(scores)
    seconds = []
    for _ in range(MOST_REPEATS):
        barrier.wait(PATIENCE_SECONDS)
        _, times = clock(lambda: wfstlm.decode_speech(decoder, matrices, jobs=1))
        seconds.append(times["seconds"])
    return seconds


def side_by_side_seconds(graph: Path, scores: Path, processes: int) -> float:
    """The best time for independent processes, started together, to each decode all of `scores`."""
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(processes, context) as pool:
        barrier = manager.Barrier(processes)
        runs = [pool.submit(_decode_in_step, graph, scores, barrier) for _ in range(processes)]
        return min(map(max, zip(*(run.result() for run in runs), strict=True)))
