"""What the decoder costs besides the search: lattices, threads, graphs, starting, long audio.

The work folder is shared with `decoders`. Delete its `timings/` to measure again, and its `kaldi/`
to repeat the peer's static build too, which takes minutes and about 7 GB of memory.
"""

import json
from dataclasses import asdict, dataclass, replace

from recipes.benchmarks.bench import Bench
from recipes.benchmarks.cost_runs import Run, all_runs, peer_runs, stored_inputs
from recipes.benchmarks.targets import Figure, figure_table
from recipes.common import Stages, arguments

GIGABYTE = 1e9
SAME_MEMORY = 1.1  # Peaks within a tenth of each other count as the same.
MEASURES = {
    "seconds": "wall time",
    "cpu_seconds": "CPU time",
    "reported_seconds": "time after start-up",
    "peak_bytes": "peak memory",
}


@dataclass(frozen=True)
class Comparison:
    runs: dict[str, Run]

    def ratio(self, name: str, top: str, bottom: str, key: str, **targets: float) -> Figure:
        a, b = self.runs[top][key], self.runs[bottom][key]
        scale, unit = (GIGABYTE, "GB") if key == "peak_bytes" else (1, "s")
        basis = f"{a / scale:.2f} {unit} / {b / scale:.2f} {unit}"
        return Figure(f"{name}, {MEASURES[key]}", a / b, "x", basis, **targets)

    def lattices(self) -> list[Figure]:
        cases = [
            ("lattices: library", "lattice", "decode", "seconds"),
            ("lattices: library", "lattice", "decode", "cpu_seconds"),
            ("lattices: command", "command lattices", "command", "seconds"),
            ("lattices: command", "command lattices", "command", "reported_seconds"),
        ]
        return [self.ratio(*case, must=1.5, aim=1.15) for case in cases]

    def jobs(self) -> list[Figure]:
        cases = [
            ("two jobs: library", "one job", "two jobs", "seconds"),
            (
                "two jobs: command",
                "ten times the utterances",
                "command two jobs",
                "reported_seconds",
            ),
        ]
        one, two = (self.runs[name]["seconds"] for name in ("one process", "two processes"))
        basis = f"2 x {one:.2f} s / {two:.2f} s, in independent processes"
        return [
            *(replace(self.ratio(*case, must=1.7, aim=1.95), at_least=True) for case in cases),
            Figure("two jobs: the machine's ceiling", 2 * one / two, "x", basis),
        ]

    def starting(self) -> list[Figure]:
        graph, peer, first = (self.runs[name] for name in ("graph", "peer TLG", "first transcript"))
        time, memory = (
            f"{graph[key] / peer[key]:.3f}x the peer's TLG of the pruned 3-gram"
            for key in ("seconds", "peak_bytes")
        )
        cpu = f"{first['cpu_seconds']:.2f} s of CPU time"
        return [
            Figure(".wlm to graph, wall time", graph["seconds"], " s", time, 15, 3),
            Figure(".wlm to graph, peak memory", graph["peak_bytes"] / GIGABYTE, " GB", memory, 1),
            Figure("start to first transcript", first["seconds"], " s", cpu, 2, 0.7),
        ]

    def long_audio(self) -> list[Figure]:
        return [
            self.ratio(longer, longer, shorter, key, must=must)
            for longer, shorter in (
                ("ten times the utterances", "command"),
                ("ten times the recording", "recording"),
            )
            for key, must in (
                ("seconds", 11),
                ("reported_seconds", 11),
                ("peak_bytes", SAME_MEMORY),
            )
        ]

    def static(self) -> list[Figure]:
        return [
            self.ratio(f"--{ours} against {peer}", ours, peer, key, must=0.5)
            for ours, peer in (("static", "peer LG"), ("tlg", "peer TLG"))
            for key in ("seconds", "cpu_seconds", "peak_bytes")
        ]

    def figures(self) -> list[Figure]:
        return self.lattices() + self.jobs() + self.starting() + self.long_audio() + self.static()


def main() -> None:
    parser = arguments(__doc__, "benchmarks")
    parser.add_argument("--prepare", action="store_true", help="stop before the timing stages")
    options = parser.parse_args()
    bench = Bench(options.data, Stages(options.work))
    peer = peer_runs(bench)
    stored_inputs(bench)
    if options.prepare:
        return
    runs = all_runs(bench) | peer
    figures = Comparison(runs).figures()
    report = figure_table(figures) + "\n"
    stored = {"runs": runs, "figures": list(map(asdict, figures))}
    (options.work / "decoder_costs.md").write_text(report)
    (options.work / "decoder_costs.json").write_text(json.dumps(stored, indent=1))
    print(report, end="")


if __name__ == "__main__":
    main()
