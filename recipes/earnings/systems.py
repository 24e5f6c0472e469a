"""The systems that are compared on earnings calls. Each is a file of transcripts, made once."""

import json
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import wfstlm
from recipes.benchmarks.drivers.harness import read_scores
from recipes.benchmarks.drivers.spelling import GAP, read_tokens
from recipes.common import Stages, measure, wfstlm_command

ACOUSTIC_MODEL = "facebook/wav2vec2-base-960h"
ORDERS = (3, 4, 5)
NBEST = 20


@dataclass(frozen=True)
class Calls:
    """The data and the work folder. `part` is the set that is scored; tuning is always on dev."""

    data: Path
    stages: Stages
    part: str
    stored_scores: bool
    jobs: int | None

    @property
    def tokens(self) -> Path:
        return self.data / "ctc/vocab.json"

    def text(self, name: str) -> Path:
        return self.data / f"earnings/{name}.txt.gz"

    def scores(self, part: str) -> Path:
        return self.data / f"earnings/{part}.npz"

    def reference(self, part: str) -> Path:
        return self.data / f"earnings/{part}.txt"

    def command(self, *words: object) -> float:
        """Run a wfstlm command, and return the seconds that it took."""
        jobs = () if self.jobs is None else ("--jobs", self.jobs)
        return measure(wfstlm_command(*words, *jobs)).seconds

    def error_rate(self, hypotheses: Path | dict[str, str], part: str) -> wfstlm.ErrorRate:
        return wfstlm.word_error_rate(self.reference(part), hypotheses, normalize="english")

    def compare(self, first: Path, second: Path) -> wfstlm.Comparison:
        return wfstlm.compare_systems(self.reference(self.part), first, second, normalize="english")

    def transcripts(self, name: str, texts: dict[str, str]) -> Path:
        """Keep texts by id as a stage of Kaldi text."""

        def write(path: Path) -> None:
            temporary = path.with_suffix(".tmp")
            temporary.write_text("".join(f"{clip} {text}\n" for clip, text in texts.items()))
            temporary.replace(path)

        return self.stages.run(f"{name}.{self.part}.txt", write)

    def greedy(self) -> Path:
        """The likeliest token of each frame, with repeats merged and blanks dropped."""
        letters = {
            column: " " if token == GAP else "" if token.startswith("<") else token
            for token, column in read_tokens(self.tokens).items()
        }
        texts = {
            clip: "".join(letters[column] for column, _ in groupby(scores.argmax(axis=1)))
            for clip, scores in read_scores(self.scores(self.part)).items()
        }
        return self.transcripts("greedy", texts)


@dataclass(frozen=True)
class Build:
    """One `wfstlm build` of a text with some flags, and the ways to decode with its graph."""

    calls: Calls
    text: str
    name: str = "graph"
    flags: tuple[object, ...] = ()

    @property
    def _stem(self) -> str:
        return f"{self.text}/{self.name}"

    def graph(self) -> Path:
        def build(path: Path) -> None:
            words = (self.calls.text(self.text), "--tokens", ACOUSTIC_MODEL, *self.flags)
            seconds = self.calls.command("build", *words, "-o", path)
            self._time_file.write_text(json.dumps(seconds))

        return self.calls.stages.run(self._stem, build)

    @property
    def _time_file(self) -> Path:
        return self.calls.stages.folder / f"{self._stem}.seconds.json"

    def minutes(self) -> float | None:
        """How long the build took, or None if the graph was built elsewhere."""
        self.graph()
        return json.loads(self._time_file.read_text()) / 60 if self._time_file.exists() else None

    def ngrams(self) -> int:
        return int(wfstlm.describe(self.graph())["lm"]["ngrams"])

    def _decoded(self, label: str, part: str, source: Path, *flags: object) -> Path:
        return self.calls.stages.run(
            f"{self._stem}.{label}.{part}.txt",
            lambda path: self.calls.command("decode", self.graph(), source, *flags, "-o", path),
        )

    def from_audio(self) -> Path:
        part = self.calls.part
        return self._decoded("audio", part, self.calls.data / "earnings" / part)

    def untuned(self) -> Path:
        return self._decoded("untuned", self.calls.part, self.calls.scores(self.calls.part))

    def weights(self) -> Path:
        calls = self.calls

        def tune(path: Path) -> None:
            inputs = calls.scores("dev"), calls.reference("dev")
            wfstlm.tune_decoder(self.graph(), *inputs, jobs=calls.jobs).save(path)

        return calls.stages.run(f"{self._stem}.weights.json", tune)

    def tuned(self, part: str) -> Path:
        return self._decoded("tuned", part, self.calls.scores(part), "--weights", self.weights())

    def lattices(self, part: str) -> Path:
        def decode(path: Path) -> None:
            words = (self.graph(), self.calls.scores(part), "--weights", self.weights())
            self.calls.command("decode", *words, "--lattices", path)

        return self.calls.stages.run(f"{self._stem}.tuned.{part}.lat", decode)

    def rescored(self, teacher: Path) -> Path:
        """The tuned first pass's N best, rescored by the teacher with weights from dev."""
        calls, stem = self.calls, f"{self._stem}.rescored"

        def tune(path: Path) -> None:
            inputs = self.lattices("dev"), teacher, calls.reference("dev")
            wfstlm.tune_rescoring(*inputs, method="nbest", n=NBEST, jobs=calls.jobs).save(path)

        def rescore(path: Path) -> None:
            weights = calls.stages.run(f"{stem}.weights.json", tune)
            flags = ("--lm", teacher, "--method", "nbest", "-n", NBEST, "--weights", weights)
            calls.command("rescore", self.lattices(calls.part), *flags, "-o", path)

        return calls.stages.run(f"{stem}.{calls.part}.txt", rescore)

    def teacher(self) -> Path | None:
        """The teacher in the graph's folder, if the build kept one."""
        paths = (self.graph() / name for name in ("teacher.hf", "teacher.rnn"))
        return next((path for path in paths if path.exists()), None)


def plain(calls: Calls, text: str, order: int | None = None) -> Build:
    """The build that stops at the text's own n-gram, by default at the order that it chooses."""
    if order is None:
        return Build(calls, text, "plain", ("--teacher", "none"))
    return Build(calls, text, f"plain-{order}", ("--teacher", "none", "--order", order))


def best_plain(calls: Calls, text: str) -> Build:
    """The plain n-gram of the order that has the fewest errors on dev, once each is tuned."""
    builds = [plain(calls, text, order) for order in ORDERS]
    return min(builds, key=lambda build: calls.error_rate(build.tuned("dev"), "dev").errors)
