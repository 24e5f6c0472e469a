"""Three recognisers of LibriSpeech, and passes over them that are tuned on dev and judged on test.

`ctc` is wav2vec2 on dev-other and test-other, `hmm` is Sphinx's en-us on two parts of dev-clean,
and `nbest` is the 10-best lists of an ESPnet model, whose dev part is cut to the chapters of `ctc`.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import wfstlm
from recipes.common import Stages

PARTS = ("dev", "test")
HEADER = ["dev WER %", "test WER %", "p", "CPU seconds"]


@dataclass(frozen=True)
class Pass:
    """Lattices for each part, and the time that those of the test part took."""

    name: str
    dev: Path
    test: Path
    seconds: float | None = None


@dataclass
class System:
    kind: str
    data: Path
    stages: Stages
    jobs: int | None = None

    def references(self, part: str) -> Path:
        if self.kind == "hmm":
            return self.data / f"speech/clean-{part}/text"
        return self.data / ("ctc/dev.text" if part == "dev" else f"{self.kind}/test.text")

    def _dev_lists(self, path: Path) -> None:
        ids = {line.split()[0] for line in self.references("dev").read_text().splitlines()}
        lists = wfstlm.read_lattices(self.data / "nbest/dev.tsv.gz")
        wfstlm.write_lattices(path, (each for each in lists if each.id in ids))

    def inputs(self, part: str) -> Path:
        return self.data / (f"speech/clean-{part}" if self.kind == "hmm" else f"ctc/{part}.npz")

    def graph(self, model: Path) -> wfstlm.Graph:
        if self.kind == "hmm":
            return wfstlm.build_graph(model, hmm="en-us")
        return wfstlm.build_graph(model, tokens=self.data / "ctc/vocab.json")

    def first_pass(self, model: Path, like: Pass | None = None) -> Pass:
        """With the weights of `like`, or else tuned. The defaults were tuned for the HMM system."""
        if self.kind == "nbest":
            return Pass(
                "lists",
                self.stages.run("nbest/dev.lat", self._dev_lists),
                self.data / "nbest/test.tsv.gz",
            )

        def prepare() -> Callable[[str], list[wfstlm.Lattice]]:
            decoder = wfstlm.Decoder(self.graph(model))
            if like is not None:
                decoder = decoder.with_weights(next(wfstlm.read_lattices(like.dev)).weights)
            elif self.kind == "ctc":
                dev = self.inputs("dev"), self.references("dev")
                decoder = decoder.with_weights(wfstlm.tune_decoder(decoder, *dev, jobs=self.jobs))
            return lambda part: wfstlm.decode_speech(decoder, self.inputs(part), jobs=self.jobs)

        return self.run(model.stem, prepare)

    def rescored(self, name: str, before: Pass, models: Any, **options: Any) -> Pass:
        def prepare() -> Callable[[str], list[wfstlm.Lattice]]:
            own = options | {"jobs": self.jobs}
            loaded = [wfstlm.load(m) for m in (models if isinstance(models, list) else [models])]
            weights = wfstlm.tune_rescoring(before.dev, loaded, self.references("dev"), **own)
            return lambda part: wfstlm.rescore_lattices(
                getattr(before, part), loaded, weights=weights, **own
            )

        return self.run(f"{before.name}+{name}", prepare)

    def run(self, name: str, prepare: Callable[[], Callable[[str], list[wfstlm.Lattice]]]) -> Pass:
        """`prepare` gives what makes the lattices of a part."""
        paths = [self.stages.folder / f"{self.kind}/{name}.{part}.lat" for part in PARTS]

        def write() -> float:
            make = prepare()
            for part, path in zip(PARTS, paths, strict=True):
                started = time.process_time()
                wfstlm.write_lattices(path, make(part))
            return time.process_time() - started

        return Pass(name, *paths, self.stages.value(f"{self.kind}/{name}", write))

    def figures(self, after: Pass, before: Pass | None = None) -> list[object]:
        """The columns of HEADER. p is that of the matched-pairs test against `before`."""

        def best(own: Pass, part: str) -> list[wfstlm.Lattice]:
            return list(wfstlm.read_lattices(getattr(own, part)))

        rates = [wfstlm.word_error_rate(self.references(p), best(after, p)).wer for p in PARTS]
        if before is None:
            return [*rates, None, after.seconds]
        test = wfstlm.compare_systems(
            self.references("test"), best(before, "test"), best(after, "test")
        )
        return [*rates, f"{test.p_value:.2g}", after.seconds]
