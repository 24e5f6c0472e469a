"""WER against search time: wfstlm beside pyctcdecode, flashlight-text and kaldi-decoder.

Each decoder is tuned on ctc/dev, then timed on ctc/test on one thread over a sweep of beams. The
sweep is only plotted: our figures are those of the default flags. The clock covers only the search.
Delete the work folder's `timings/` to measure again.
"""

import json
from dataclasses import asdict

import wfstlm
from recipes.benchmarks.bench import FULL, PRUNED, Bench
from recipes.benchmarks.drivers.harness import Point, read_scores
from recipes.benchmarks.drivers.run_wfstlm import WEIGHTS
from recipes.benchmarks.plot import plot_sweeps
from recipes.benchmarks.settings import OUR_BEAMS, OUR_TUNING_BEAM, PEERS
from recipes.benchmarks.targets import Figure, figure_table
from recipes.benchmarks.trials import Trial, run_trials
from recipes.common import Stages, arguments, markdown_table

Sweeps = dict[str, dict[str, list[Trial]]]  # By model, then by decoder.

TUNED, UNTUNED, DEFAULTS = "wfstlm, tuned", "wfstlm, default weights", "wfstlm, default flags"
MODEL_TITLES = {FULL: "4-gram", PRUNED: "pruned 3-gram"}
SPEED_TARGETS = {"pyctcdecode": (10, 40), "flashlight": (None, None), "kaldi": (2, 8)}


def peer_weights(bench: Bench, name: str) -> Point:
    peer = PEERS[name]
    points = [weights | peer.tuning_beam for weights in peer.weights]
    trials = bench.stages.value(
        f"tuning/{name}", lambda: run_trials(bench, name, peer.model, "dev", points)
    )
    best = min(trials, key=lambda trial: trial["wer"])["point"]
    return {key: value for key, value in best.items() if key not in peer.tuning_beam}


def our_weights(bench: Bench, model: str) -> Point:
    def tune() -> Point:
        decoder = wfstlm.Decoder(bench.graph(model), beam=OUR_TUNING_BEAM)
        scores = read_scores(bench.scores("dev"))
        weights = wfstlm.tune_decoder(decoder, scores, bench.references("dev"), jobs=1)
        return {name: getattr(weights, name) for name in WEIGHTS}

    return bench.stages.value(f"timings/wfstlm-{model}-weights", tune)


def sweep(bench: Bench, decoder: str, model: str, points: list[Point]) -> list[Trial]:
    return bench.stages.value(
        f"timings/{decoder}-{model}", lambda: run_trials(bench, decoder, model, "test", points)
    )


def all_sweeps(bench: Bench, tuned: dict[str, Point]) -> Sweeps:
    sweeps: Sweeps = {}
    for model in MODEL_TITLES:
        weights = our_weights(bench, model)
        points = [{}, *OUR_BEAMS, *(beam | weights for beam in OUR_BEAMS)]
        default, *rest = sweep(bench, "wfstlm", model, points)
        half = len(OUR_BEAMS)
        sweeps[model] = {TUNED: rest[half:], UNTUNED: rest[:half], DEFAULTS: [default]}
    for name, peer in PEERS.items():
        points = [beam | tuned[name] for beam in peer.beams]
        sweeps[peer.model][peer.title] = sweep(bench, name, peer.model, points)
    return sweeps


def most_accurate(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: (trial["wer"], trial["seconds"]))


def speed_figure(sweeps: Sweeps, name: str, clock: str) -> Figure:
    """The peer's time at its best WER on test, over ours at the defaults, which are from dev."""
    peer = PEERS[name]
    theirs, (ours,) = most_accurate(sweeps[peer.model][peer.title]), sweeps[peer.model][DEFAULTS]
    return Figure(
        f"speed against {peer.title}, {'wall' if clock == 'seconds' else 'CPU'} time",
        theirs[clock] / ours[clock] if ours["wer"] <= theirs["wer"] else None,
        "x",
        " against ".join(f"{t['wer']:.2f}% in {t[clock]:.2f} s" for t in (ours, theirs)),
        *SPEED_TARGETS[name],
        at_least=True,
    )


def figures(sweeps: Sweeps) -> list[Figure]:
    wer = sweeps[FULL][DEFAULTS][0]["wer"]
    rival = most_accurate(sweeps[FULL]["pyctcdecode"])["wer"]
    basis = f"{wer / rival:.3f}x pyctcdecode's best, {rival:.2f}%"
    speeds = [speed_figure(sweeps, n, clock) for n in PEERS for clock in ("seconds", "cpu_seconds")]
    return [Figure("WER, default flags", wer, "%", basis, 6.7, 6.4), *speeds]


def sweep_table(sweeps: Sweeps) -> str:
    rows = []
    for model, curves in sweeps.items():
        for name, trials in curves.items():
            for trial in trials:
                point = " ".join(f"{key}={value:g}" for key, value in trial["point"].items())
                measured = [trial[key] for key in ("wer", "seconds", "cpu_seconds")]
                rows.append([MODEL_TITLES[model], name, *measured, point])
    return markdown_table(["LM", "decoder", "WER %", "wall s", "CPU s", "settings"], rows)


def main() -> None:
    parser = arguments(__doc__, "benchmarks")
    parser.add_argument("--prepare", action="store_true", help="stop before the timing stages")
    options = parser.parse_args()
    bench = Bench(options.data, Stages(options.work))
    tuned = {name: peer_weights(bench, name) for name in PEERS}
    if options.prepare:
        return
    sweeps = all_sweeps(bench, tuned)
    results = figures(sweeps)
    report = f"{sweep_table(sweeps)}\n\n{figure_table(results)}\n"
    stored = {"sweeps": sweeps, "figures": list(map(asdict, results))}
    (options.work / "decoders.md").write_text(report)
    (options.work / "decoders.json").write_text(json.dumps(stored, indent=1))
    plot_sweeps({MODEL_TITLES[m]: sweeps[m] for m in sweeps}, options.work / "decoders.png")
    print(report, end="")


if __name__ == "__main__":
    main()
