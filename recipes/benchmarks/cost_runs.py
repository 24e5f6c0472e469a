"""The timed runs behind `decoder_costs`. All use default flags."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

import wfstlm
from recipes.benchmarks.bench import FULL, PRUNED, Bench
from recipes.benchmarks.ceiling import side_by_side_seconds
from recipes.benchmarks.drivers.harness import clock, read_scores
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


def in_turns(works: dict[str, Callable[[], Run]], rounds: int) -> dict[str, Run]:
    """The median of each figure. Runs take turns, so a slow spell of the machine is shared."""
    results = [{name: work() for name, work in works.items()} for _ in range(rounds)]
    return {
        name: {key: median(each[name][key] for each in results) for key in run}
        for name, run in results[0].items()
    }


def command_run(*words: object) -> Run:
    """Run a command in an empty folder, which stands for `{}` in its words."""
    with TemporaryDirectory() as folder:
        placed = (str(word).replace("{}", folder) for word in words)
        cost = measure(wfstlm_command(*placed, "--json"))
    run = {"seconds": cost.seconds, "cpu_seconds": cost.cpu_seconds, "peak_bytes": cost.peak_bytes}
    printed = json.loads(cost.output)  # `decode` also reports its time without the start.
    return run | ({"reported_seconds": printed["seconds"]} if "seconds" in printed else {})


def library_runs(bench: Bench) -> dict[str, Run]:
    graph, test = bench.graph(FULL), bench.scores("test")
    decoder, scores = wfstlm.Decoder(graph), read_scores(test)
    works: dict[str, Callable[[], object]] = {
        "decode": lambda: list(map(decoder.decode, scores.values())),
        "lattice": lambda: list(map(decoder.lattice, scores.values())),
        "one job": lambda: wfstlm.decode_speech(decoder, scores, jobs=1),
        "two jobs": lambda: wfstlm.decode_speech(decoder, scores, jobs=2),
    }
    for work in works.values():  # Compiles the kernels and maps the LM in.
        work()
    runs = in_turns({name: lambda w=work: clock(w)[1] for name, work in works.items()}, 15)
    ceiling = {
        name: lambda n=count: {"seconds": side_by_side_seconds(graph, test, n)}
        for name, count in (("one process", 1), ("two processes", 2))
    }
    return runs | in_turns(ceiling, 3)


def decode_runs(bench: Bench) -> dict[str, Run]:
    cases = {
        "first transcript": ("first.npy", 1),
        "command": ("utterances1.npz", 1),
        "command lattices": ("utterances1.npz", 1, "--lattices", "{}/lat"),
        "ten times the utterances": ("utterances10.npz", 1),
        "command two jobs": ("utterances10.npz", 2),
        "recording": ("recording1.npy", 1),
        "ten times the recording": ("recording10.npy", 1),
    }
    decode = partial(command_run, "decode", bench.graph(FULL), "-o", "{}/hyp")
    works = {
        name: partial(decode, stored_inputs(bench) / file, "--jobs", *rest)
        for name, (file, *rest) in cases.items()
    }
    return in_turns(works, 3)


def graph_runs(bench: Bench) -> dict[str, Run]:
    """Static builds start from the same file as the peer's."""
    build = partial(command_run, "graph", "--tokens", bench.tokens, "-o", "{}/graph")
    static = {flag: build(bench.arpa(PRUNED), f"--{flag}") for flag in ("static", "tlg")}
    return static | in_turns({"graph": partial(build, bench.model(FULL))}, 3)


def all_runs(bench: Bench) -> dict[str, Run]:
    runs = {}
    for part in (library_runs, decode_runs, graph_runs):
        runs |= bench.stages.value(f"timings/{part.__name__}", partial(part, bench))
    return runs


def peer_runs(bench: Bench) -> dict[str, Run]:
    """The peer builds TLG from LG in a second process, so times add up and peaks do not."""
    costs = bench.kaldi_build_costs()
    totals = {"seconds": sum, "cpu_seconds": sum, "peak_bytes": max}
    return {
        "peer LG": {key: costs["lg"][key] for key in totals},
        "peer TLG": {key: total(c[key] for c in costs.values()) for key, total in totals.items()},
    }
