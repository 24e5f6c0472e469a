"""The data, models and graphs that both benchmarks use, each made when it is first needed."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import wfstlm
from recipes.benchmarks.environments import peer_python
from recipes.common import Stages, measure

PRUNED_SIZE = 3_900_000
FULL, PRUNED = "books4", "books3-pruned"


@dataclass(frozen=True)
class Bench:
    data: Path
    stages: Stages

    @property
    def tokens(self) -> Path:
        return self.data / "ctc/vocab.json"

    def scores(self, part: str) -> Path:
        return self.data / f"ctc/{part}.npz"

    def references(self, part: str) -> Path:
        return self.data / f"ctc/{part}.text"

    def model(self, name: str) -> Path:
        def train(path: Path) -> None:
            text = self.data / "text/books-15m.txt.gz"
            if name == FULL:
                wfstlm.train_ngram(text, order=4).save(path)
            else:
                wfstlm.prune(wfstlm.train_ngram(text, order=3), size=PRUNED_SIZE).save(path)

        return self.stages.run(f"{name}.wlm", train)

    def arpa(self, name: str) -> Path:
        return self.stages.run(
            f"{name}.arpa", lambda path: wfstlm.load(self.model(name)).save(path)
        )

    def graph(self, name: str) -> Path:
        """Our graph. It goes with the timings, so that a new pass builds it with the new code."""
        return self.stages.run(
            f"timings/{name}.graph",
            lambda path: wfstlm.build_graph(self.model(name), tokens=self.tokens).save(path),
        )

    def kaldi_build_costs(self) -> dict[str, dict[str, Any]]:
        """Build the peer's graph, once: the costs of LG, and of composing T with that."""
        folder = self.stages.folder / "kaldi"
        folder.mkdir(exist_ok=True)

        def build(*words: object) -> dict[str, Any]:
            driver = [peer_python(self.stages, "kaldi"), "-m", f"{__package__}.drivers.kaldi_graph"]
            return asdict(measure([*driver, *words, self.tokens, folder]))

        return {
            "lg": self.stages.value("kaldi/lg", lambda: build("lg", self.arpa(PRUNED))),
            "tlg": self.stages.value("kaldi/tlg", lambda: build("tlg")),
        }

    def kaldi_graph(self) -> Path:
        self.kaldi_build_costs()
        return self.stages.folder / "kaldi/TLG.fst"
