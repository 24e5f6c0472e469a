"""pyctcdecode with a KenLM 4-gram of the same text, tuned on dev."""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import wfstlm
from recipes.benchmarks.drivers.harness import Point
from recipes.benchmarks.environments import peer_python
from recipes.benchmarks.settings import grid
from recipes.benchmarks.trials import ONE_THREAD
from recipes.common import measure, wfstlm_command
from recipes.earnings.systems import Calls

ORDER = 4
START: Point = {
    "alpha": 0.8, "beta": 0.5, "unk_score_offset": -4,
    "beam_width": 16, "beam_prune_logp": -18, "token_min_logp": -8,
}  # fmt: skip
# Each round tries these changes to the best point so far. The weights are chosen with a small beam,
# under pruning that is wider than the peer's own default, which a high LM weight needs.
ROUNDS = (
    grid(alpha=[0.5, 0.8, 1.1]),
    grid(beta=[-1, 2]),
    grid(unk_score_offset=[-2.5, -7]),
    [{"beam_width": 100, "beam_prune_logp": -10, "token_min_logp": -5}, {"beam_width": 64}],
    grid(beta=[-2.5, -4]),
    grid(alpha=[0.35, 0.7]),
)


def cleaned(line: str) -> str:
    """A line as the peer's users prepare it: in the tokens' case, and without punctuation.

    >>> cleaned("We've sold 1,200 one-off 'kits'.")
    "WE'VE SOLD 1200 ONE OFF KITS"
    """
    line = re.sub(r"(?<=\d)[,.](?=\d)", "", line.upper().replace("\u2019", "'"))
    line = line.replace("%", " PERCENT ").replace("&", " AND ")
    return " ".join(re.findall(r"\w+(?:'\w+)*", line))


@dataclass(frozen=True)
class Peer:
    """With `spoken`, the peer gets our spoken form of the text in place of the raw text."""

    calls: Calls
    text: str
    spoken: bool

    @property
    def _stem(self) -> str:
        return f"{self.text}/pyctcdecode-{'spoken' if self.spoken else 'raw'}"

    def sentences(self) -> Path:
        def write(path: Path) -> None:
            source = self.calls.text(self.text)
            if self.spoken:
                text = measure(wfstlm_command("normalize", source, "--spoken")).output
                lines = text.upper().splitlines()
            else:
                with gzip.open(source, "rt", encoding="utf-8") as file:
                    lines = list(map(cleaned, file))
            temporary = path.with_suffix(".tmp")
            temporary.write_text("".join(f"{line}\n" for line in lines if line), "utf-8")
            temporary.replace(path)

        return self.calls.stages.run(f"{self._stem}.text", write)

    def arpa(self) -> Path:
        """From `lmplz` if it is on the PATH, and else from our trainer.

        Both estimate modified Kneser-Ney; recipes/benchmarks/ngrams.py checks that they agree.
        """

        def train(path: Path) -> None:
            if not shutil.which("lmplz"):
                print("lmplz is not on the PATH, so wfstlm estimates its model", file=sys.stderr)
                wfstlm.train_ngram(self.sentences(), order=ORDER).save(path)
                return
            temporary = path.with_suffix(".tmp")
            options = ("-o", ORDER, "-S", "1G", "--discount_fallback")
            measure(["lmplz", *options, "--text", self.sentences(), "--arpa", temporary])
            temporary.replace(path)

        return self.calls.stages.run(f"{self._stem}.arpa", train)

    def _decode(self, part: str, points: list[Point]) -> list[dict[str, str]]:
        python = peer_python(self.calls.stages, "pyctcdecode")
        with TemporaryDirectory() as folder:
            output = Path(folder) / "trials.json"
            job = {
                "files": {"arpa": self.arpa(), "tokens": self.calls.tokens},
                "scores": self.calls.scores(part),
                "points": points,
                "timed": False,
                "output": output,
            }
            subprocess.run(
                [python, "-m", "recipes.benchmarks.drivers.run_pyctcdecode"],
                input=json.dumps(job, default=str).encode(),
                env=os.environ | ONE_THREAD,
                stdout=sys.stderr,
                check=True,
            )
            return [trial["transcripts"] for trial in json.loads(output.read_text())]

    def settings(self) -> Point:
        """The settings with the fewest errors on dev."""

        def tried(points: list[Point]) -> list[tuple[int, Point]]:
            rates = (self.calls.error_rate(texts, "dev") for texts in self._decode("dev", points))
            return [(rate.errors, point) for rate, point in zip(rates, points, strict=True)]

        best, trials = START, []
        for number, changes in enumerate(ROUNDS, 1):
            points = [best | change for change in changes]
            trials += self.calls.stages.value(f"{self._stem}.round{number}", partial(tried, points))
            best = min(trials, key=lambda trial: trial[0])[1]
        return best

    def tuned(self) -> Path:
        part = self.calls.part
        texts = self.calls.stages.value(
            f"{self._stem}.{part}", lambda: self._decode(part, [self.settings()])[0]
        )
        return self.calls.transcripts(self._stem, texts)
