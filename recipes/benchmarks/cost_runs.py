"""The timed runs behind `decoder_costs`. All use default flags; each is a stage of its own."""

import json
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import wfstlm
from recipes.benchmarks.bench import FULL, PRUNED, Bench
from recipes.benchmarks.ceiling import side_by_side_seconds
from recipes.benchmarks.drivers.harness import fastest, read_scores
from recipes.common import measure, wfstlm_command

Run = dict[str, float]


def stored_inputs(bench: Bench) -> Path:
    """Longer inputs repeat ctc/test, so that they touch no more pages of the mapped LM."""

    def write(folder: Path) -> None:
        with np.load(bench.scores("test")) as archive:
            scores = dict(archive)
        partial = folder.with_suffix(".tmp")
        partial.mkdir(exist_ok=True)
        np.save(partial / "first.npy", next(iter(scores.values())))
        for times in (1, 10):
            copies = {f"{name}-{copy}": scores[name] for copy in range(times) for name in scores}
            np.savez(partial / f"utterances{times}.npz", **copies)
            np.save(partial / f"recording{times}.npy", np.concatenate(list(copies.values())))
        partial.replace(folder)

    return bench.stages.run("inputs", write)


def command_run(words: Callable[[Path], list[object]], repeats: int) -> Run:
    """The fastest of a few runs of a command, each given an empty folder to write in."""
    costs = []
    for _ in range(repeats):
        with TemporaryDirectory() as folder:
            costs.append(measure(wfstlm_command(*words(Path(folder)), "--json")))
    best = min(costs, key=lambda cost: cost.seconds)
    run = {"seconds": best.seconds, "cpu_seconds": best.cpu_seconds, "peak_bytes": best.peak_bytes}
    printed = [json.loads(cost.output) for cost in costs]
    if "seconds" in printed[0]:  # `decode` also reports its time without the start.
        run["reported_seconds"] = min(each["seconds"] for each in printed)
    return run


def decode_run(
    bench: Bench, scores: Path, *, jobs: int = 1, lattices: bool = False, repeats: int = 2
) -> Run:
    def words(folder: Path) -> list[object]:
        outputs = ["-o", folder / "hyp.txt", *(["--lattices", folder / "lat"] if lattices else [])]
        return ["decode", bench.graph(FULL), scores, "--jobs", jobs, *outputs]

    return command_run(words, repeats)


def graph_run(bench: Bench, model: Path, *flags: str, repeats: int) -> Run:
    return command_run(
        lambda folder: ["graph", model, "--tokens", bench.tokens, *flags, "-o", folder / "graph"],
        repeats,
    )


def library_runs(bench: Bench) -> dict[str, Run]:
    decoder, scores = wfstlm.Decoder(bench.graph(FULL)), read_scores(bench.scores("test"))
    wfstlm.decode_speech(decoder, scores, jobs=1)  # Compiles the kernels and maps the LM in.
    works: dict[str, Callable[[], object]] = {
        "decode": lambda: list(map(decoder.decode, scores.values())),
        "lattice": lambda: list(map(decoder.lattice, scores.values())),
        "one job": lambda: wfstlm.decode_speech(decoder, scores, jobs=1),
        "two jobs": lambda: wfstlm.decode_speech(decoder, scores, jobs=2),
    }
    return {name: fastest(work)[1] for name, work in works.items()}


def all_runs(bench: Bench) -> dict[str, Run]:
    inputs, graph, test = stored_inputs(bench), bench.graph(FULL), bench.scores("test")
    arpa = bench.arpa(PRUNED)  # Static builds start from the same file as the peer's.
    works: dict[str, Callable[[], Run]] = {
        "one process": lambda: {"seconds": side_by_side_seconds(graph, test, 1)},
        "two processes": lambda: {"seconds": side_by_side_seconds(graph, test, 2)},
        "first transcript": lambda: decode_run(bench, inputs / "first.npy", repeats=5),
        "command": lambda: decode_run(bench, inputs / "utterances1.npz"),
        "command lattices": lambda: decode_run(bench, inputs / "utterances1.npz", lattices=True),
        "command two jobs": lambda: decode_run(bench, inputs / "utterances1.npz", jobs=2),
        "ten times the utterances": lambda: decode_run(
            bench, inputs / "utterances10.npz", repeats=1
        ),
        "recording": lambda: decode_run(bench, inputs / "recording1.npy"),
        "ten times the recording": lambda: decode_run(bench, inputs / "recording10.npy", repeats=1),
        "graph": lambda: graph_run(bench, bench.model(FULL), repeats=2),
        "static": lambda: graph_run(bench, arpa, "--static", repeats=1),
        "tlg": lambda: graph_run(bench, arpa, "--tlg", repeats=1),
    }
    runs = bench.stages.value("timings/costs/library", lambda: library_runs(bench))
    for name, work in works.items():
        runs[name] = bench.stages.value(f"timings/costs/{name.replace(' ', '-')}", work)
    return runs


def peer_runs(bench: Bench) -> dict[str, Run]:
    """The peer builds TLG from LG in a second process, so times add up and peaks do not."""
    costs = bench.kaldi_build_costs()
    totals = {"seconds": sum, "cpu_seconds": sum, "peak_bytes": max}
    return {
        "peer LG": {key: costs["lg"][key] for key in totals},
        "peer TLG": {key: total(c[key] for c in costs.values()) for key, total in totals.items()},
    }
