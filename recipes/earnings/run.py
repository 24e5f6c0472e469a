"""From a field's raw text to fewer errors: wav2vec2-base-960h on earnings calls.

All tuning is on dev. WER is by `--normalize english`, and p is from the matched-pairs test. A stage
is finished when its output exists, so a graph that `wfstlm build` made elsewhere can be put at
WORK/TEXT/graph. After replacing one, delete WORK/TEXT/graph.* and WORK/TEXT/*.rescored.*.
The speed from audio is measured by recipes.benchmarks.acoustic, which needs a quiet machine.
"""

import logging
from collections.abc import Callable
from pathlib import Path

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.earnings.peer import Peer
from recipes.earnings.systems import NBEST, Build, Calls, best_plain, plain

TEXTS = ("calls-100k", "calls-1m", "calls-7m")
RESCORED_TEXT = "calls-100k"  # The teacher is too slow to rescore for every text.
GAIN = ["WER % before", "WER % after", "errors removed %", "95% interval, points", "p"]


def gain(calls: Calls, before: Path, after: Path) -> list[object]:
    """The cells under GAIN."""
    result = calls.compare(before, after)
    removed = 100 * (1 - result.second.errors / result.first.errors)
    interval = "{:+.2f} to {:+.2f}".format(*result.interval)
    return [result.first.wer, result.second.wer, removed, interval, f"{result.p_value:.2g}"]


def two_commands(calls: Calls, text: str) -> Path:
    """The transcripts of `build` and `decode` with no other flag."""
    build = Build(calls, text)
    return build.untuned() if calls.stored_scores else build.from_audio()


def commands(calls: Calls, texts: list[str]) -> str:
    rows = []
    for text in texts:
        build, cells = Build(calls, text), gain(calls, calls.greedy(), two_commands(calls, text))
        rows.append([text, build.minutes(), f"{build.ngrams():,}", *cells])
    title = f"greedy to the two commands, from {'scores' if calls.stored_scores else 'audio'}"
    return markdown_table([title, "build, minutes", "n-grams", *GAIN], rows)


def plain_ngrams(calls: Calls, texts: list[str]) -> str:
    rows = []
    for text in texts:
        default, best = plain(calls, text), best_plain(calls, text)
        weight = wfstlm.Weights.load(best.weights()).lm_weight
        for build, label, found in (
            (default, "no tuning", default.untuned()),
            (best, f"best tuned: {best.name}, LM weight {weight:g}", best.tuned(calls.part)),
        ):
            cells = gain(calls, calls.greedy(), found)
            rows.append([f"{text}, {label}", build.minutes(), f"{build.ngrams():,}", *cells])
    return markdown_table(["greedy to the plain n-gram", "build, minutes", "n-grams", *GAIN], rows)


def distillation(calls: Calls, texts: list[str]) -> str:
    """Every system here reads the stored scores, so that only the language models differ."""
    rows = []
    for text in texts:
        distilled, best = Build(calls, text), best_plain(calls, text).tuned(calls.part)
        pairs = {
            "both tuned": (best, distilled.tuned(calls.part)),
            "only the plain one tuned": (best, distilled.untuned()),
            "neither tuned": (plain(calls, text).untuned(), distilled.untuned()),
        }
        rows += [[f"{text}, {label}", *gain(calls, *pair)] for label, pair in pairs.items()]
    return markdown_table(["plain to distilled n-gram", *GAIN], rows)


def peer(calls: Calls, texts: list[str]) -> str:
    rows = []
    for text in texts:
        for label, spoken in ("raw text", False), ("our spoken form", True):
            rival = Peer(calls, text, spoken)
            cells = gain(calls, rival.tuned(), two_commands(calls, text))
            settings = " ".join(f"{name}={value:g}" for name, value in rival.settings().items())
            rows.append([f"{text}, {label}", *cells, settings])
    return markdown_table(["tuned pyctcdecode to the two commands", *GAIN, "its settings"], rows)


def rescoring(calls: Calls, texts: list[str]) -> str:
    """The share of the teacher's own gain, in rescoring, that the distilled n-gram keeps."""
    if RESCORED_TEXT not in texts:
        return f"Rescoring is measured on {RESCORED_TEXT} alone."
    distilled = Build(calls, RESCORED_TEXT)
    if (teacher := distilled.teacher()) is None:
        return f"{distilled.graph()} holds no teacher to rescore with."
    best = best_plain(calls, RESCORED_TEXT)
    before = best.tuned(calls.part)
    after = {
        f"its {NBEST} best rescored by {teacher.name}": best.rescored(teacher),
        "the distilled n-gram, tuned": distilled.tuned(calls.part),
    }
    rows = [[label, *gain(calls, before, path)] for label, path in after.items()]
    start, *ends = (calls.error_rate(path, calls.part).errors for path in (before, *after.values()))
    whole, kept = (start - end for end in ends)
    share = (
        f"keeps {kept / whole:.0%} of the teacher's gain" if whole > 0 else "has no gain to keep"
    )
    table = markdown_table([f"{RESCORED_TEXT}, the best tuned plain n-gram to", *GAIN], rows)
    return f"{table}\n\nThe distilled n-gram {share}: {kept} errors removed, against {whole}."


def books(calls: Calls, texts: list[str]) -> str:
    """The same defaults on read novels, where a much lower LM weight is best."""

    def build(path: Path) -> None:
        model = wfstlm.train_ngram(calls.data / "text/books-15m.txt.gz", order=4)
        wfstlm.build_graph(model, tokens=calls.tokens).save(path)

    def decode(path: Path) -> None:
        graph = calls.stages.run("books-15m/graph", build)
        calls.command("decode", graph, calls.data / f"ctc/{calls.part}.npz", "-o", path)

    found = calls.stages.run(f"books-15m/graph.untuned.{calls.part}.txt", decode)
    rate = wfstlm.word_error_rate(calls.data / f"ctc/{calls.part}.text", found)
    return markdown_table(
        [f"ctc/{calls.part}", "WER %"], [["books-15m 4-gram, no flags", rate.wer]]
    )


PARTS: dict[str, Callable[[Calls, list[str]], str]] = {
    "commands": commands,
    "plain": plain_ngrams,
    "distillation": distillation,
    "peer": peer,
    "rescoring": rescoring,
    "books": books,
}


def main() -> None:
    parser = arguments(__doc__, "earnings")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--texts", nargs="+", choices=TEXTS, default=list(TEXTS))
    parser.add_argument("--set", choices=("dev", "test"), default="test", help="what is scored")
    parser.add_argument(
        "--stored-scores", action="store_true", help="decode the float32 model's scores, not audio"
    )
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    # Scoring would otherwise say for every figure that the reference has no ids.
    logging.getLogger("wfstlm").addFilter(lambda record: "has no ids" not in record.getMessage())
    stages = Stages(options.work)
    calls = Calls(options.data, stages, options.set, options.stored_scores, options.jobs)
    print(f"Scored on {options.set}, tuned on dev.", end="\n\n")
    for part in options.parts:
        print(PARTS[part](calls, options.texts), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
