"""faster-whisper and whisper-lm-transformers, each with its settings chosen on dev."""

import gzip
import json
import re
import sys
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import wfstlm
from recipes.benchmarks.environments import REQUIREMENTS, peer_python
from recipes.common import measure
from recipes.whisper.calls import Calls, Run, Texts, write_lines

REQUIREMENTS.update(
    {
        "faster-whisper": ["faster-whisper==1.2.1", "torch==2.13.0", "transformers"],
        "whisper-lm": [
            "--no-compile", "whisper-lm-transformers==0.2.0", "kenlm==0.3.0", "torch==2.13.0",
            "transformers==4.49.0",
        ],
    }
)  # fmt: skip
ON_ONE_THREAD = ("env", "OMP_NUM_THREADS=1", "MKL_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1")
PROMPT = (
    "Welcome to our Q3 2015 earnings conference call. Our remarks include forward-looking "
    "statements and non-GAAP measures. Revenue grew 7% year-over-year to $1.2 billion, and gross "
    "margin, operating income, EBITDA, EPS and free cash flow were above our guidance."
)
ORDER = 5
TUNING_STRIDE = 3  # whisper-lm-transformers is slow, so it is tuned on every third clip.
# The peer adds the score of the whole prefix at every step, so its best weights are small. Each
# round tries these changes to the best point so far.
START: dict[str, Any] = {"lm_normalize": True, "lm_alpha": 0.0, "lm_beta": 0.0}
ROUNDS: tuple[list[dict[str, Any]], ...] = (
    [
        {"lm_alpha": alpha, "lm_beta": ratio * alpha}
        for alpha, ratio in ((0.0, 0), (0.01, 2), (0.03, 1), (0.03, 2.5), (0.1, 2))
    ],
    [{"lm_normalize": False}],
)

Point = dict[str, Any]


def _driven(python: object, driver: str, job: dict[str, Any]) -> tuple[list[Texts], float]:
    script = Path(__file__).with_name(driver)
    cost = measure([*ON_ONE_THREAD, python, "-I", script, json.dumps(job, default=str)])
    return json.loads(cost.output), cost.cpu_seconds


@dataclass(frozen=True)
class FasterWhisper:
    calls: Calls
    size: str

    def _python(self) -> Path:
        if find_spec("faster_whisper"):
            return Path(sys.executable)
        return peer_python(self.calls.stages, "faster-whisper")

    def model(self) -> Path:
        def convert(path: Path) -> None:
            temporary = path.with_suffix(".tmp")
            converter = self._python().with_name("ct2-transformers-converter")
            files = ("--copy_files", "tokenizer.json", "preprocessor_config.json")
            source = ("--model", f"openai/whisper-{self.size}", "--quantization", "int8")
            measure([converter, *source, *files, "--force", "--output_dir", temporary])
            temporary.replace(path)

        return self.calls.stages.run(f"{self.size}/ct2", convert)

    def _run(self, name: str, part: str, options: Point) -> Run:
        def transcribe() -> tuple[Texts, float]:
            job = {"model": self.model(), "clips": self.calls.clips(part), "options": options}
            (texts,), seconds = _driven(self._python(), "run_faster_whisper.py", job)
            return texts, seconds

        stage = f"{self.size}/faster-whisper.{name}.{part}"
        return Run(*self.calls.stages.value(stage, transcribe))

    def _plain(self, part: str, timestamps: bool) -> Run:
        name = "timestamps" if timestamps else "plain"
        return self._run(name, part, {"without_timestamps": not timestamps})

    def timestamps(self) -> bool:
        """Whether it has fewer errors on dev with timestamp tokens, which are its default."""
        return min(
            (False, True),
            key=lambda on: self.calls.score("dev", self._plain("dev", on).texts)["errors"],
        )

    def plain(self, part: str) -> Run:
        return self._plain(part, self.timestamps())

    def prompted(self, part: str) -> Run:
        options = {"without_timestamps": not self.timestamps(), "initial_prompt": PROMPT}
        return self._run("prompt", part, options)

    def with_hotwords(self, part: str) -> Run:
        """With the list that we get. The peer reads its first 223 tokens."""
        terms = ", ".join(self.calls.terms(part).read_text("utf-8").split())
        options = {"without_timestamps": not self.timestamps(), "hotwords": terms}
        return self._run("hotwords", part, options)

    def lists(self, part: str) -> tuple[Path, float]:
        """The file of CTranslate2's 10 best, and the CPU seconds that they took."""
        stage, script = (
            f"{self.size}/10-best.{part}",
            Path(__file__).with_name("run_ctranslate2.py"),
        )
        path = self.calls.stages.folder / f"{stage}.jsonl"

        def write() -> float:
            words = (self._python(), "-I", script, self.model(), *self.calls.clips(part))
            cost = measure([*ON_ONE_THREAD, *words])
            write_lines(path, cost.output.splitlines())
            return cost.cpu_seconds

        return path, self.calls.stages.value(stage, write)


def _normalized(line: str) -> str:
    """A line as the peer normalises a hypothesis.

    >>> _normalized("We've sold $1.2 million [ph].")
    'we ve sold 1 2 million'
    """
    line = re.sub(r"[<\[][^>\]]*[>\]]|\([^)]+?\)", "", line.lower())
    return " ".join(re.findall(r"[^\W_]+", line))


@dataclass(frozen=True)
class WhisperLm:
    calls: Calls
    size: str

    def arpa(self, normalized: bool) -> Path:
        """Modified Kneser-Ney from our trainer, which agrees with `lmplz`."""
        name = f"whisper-lm.{'normalized' if normalized else 'written'}"

        def write(path: Path) -> None:
            with gzip.open(self.calls.text, "rt", encoding="utf-8") as file:
                lines = map(_normalized if normalized else str.strip, file)
                write_lines(path, filter(None, lines))

        def train(path: Path) -> None:
            wfstlm.train_ngram(self.calls.stages.run(f"{name}.text", write), order=ORDER).save(path)

        return self.calls.stages.run(f"{name}.arpa", train)

    def _decode(self, clips: list[Path], points: list[Point]) -> tuple[list[Texts], float]:
        points = [point | {"lm_model": self.arpa(point["lm_normalize"])} for point in points]
        job = {"model": f"openai/whisper-{self.size}", "clips": clips, "points": points}
        return _driven(peer_python(self.calls.stages, "whisper-lm"), "run_whisper_lm.py", job)

    def settings(self) -> Point:
        """The point with the fewest errors on some clips of dev.

        The reference covers the whole call, so fixed transcripts stand in for the other clips.
        """
        calls, best, trials = self.calls, START, []
        others = FasterWhisper(calls, self.size).plain("dev").texts
        for number, changes in enumerate(ROUNDS, 1):
            points = [best | change for change in changes]
            decode = partial(self._decode, calls.clips("dev")[::TUNING_STRIDE], points)
            found, _ = calls.stages.value(f"{self.size}/whisper-lm.round{number}", decode)
            errors = [calls.score("dev", others | texts)["errors"] for texts in found]
            trials += zip(errors, points, strict=True)
            print(*trials[-len(points) :], sep="\n", file=sys.stderr)
            best = min(trials, key=lambda trial: trial[0])[1]
        return best

    def tuned(self, part: str) -> Run:
        (texts,), seconds = self.calls.stages.value(
            f"{self.size}/whisper-lm.{part}",
            lambda: self._decode(self.calls.clips(part), [self.settings()]),
        )
        return Run(texts, seconds)
