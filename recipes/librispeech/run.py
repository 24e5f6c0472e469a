"""The experiment of Deoras et al. (2012) on LibriSpeech, with a books-2m teacher.

A 3-gram first pass, with the baseline and with the distilled mix; then the same kind of 4-gram by
expansion; then the teacher on N-best lists. Every weight is tuned on dev, and figures are on test.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import wfstlm
from recipes.common import Stages, arguments, markdown_table, timed

FIRST_ORDER, SECOND_ORDER, NBEST = 3, 4, 100


@dataclass
class Experiment:
    data: Path
    stages: Stages
    tokens: int
    jobs: int | None

    def __post_init__(self) -> None:
        self.text = self.data / "text/books-2m.txt.gz"
        self.valid = self.data / "text/books-valid.txt.gz"
        self.references = {part: self.data / f"ctc/{part}.text" for part in ("dev", "test")}
        self.scores = {
            part: dict(np.load(self.data / f"ctc/{part}.npz")) for part in ("dev", "test")
        }

    def teacher(self) -> Path:
        def train(path: Path) -> None:
            checkpoint = path.with_suffix(".checkpoint")
            model = wfstlm.train_rnn(
                self.text, valid=self.valid, checkpoint=checkpoint, jobs=self.jobs
            )
            model.save(path)

        return self.stages.run("teacher.rnn", train)

    def baseline(self, order: int) -> Path:
        return self.stages.run(
            f"baseline{order}.wlm",
            lambda path: wfstlm.train_ngram(self.text, order=order).save(path),
        )

    def distilled(self, order: int) -> Path:
        """The student mixed with the baseline."""

        def draw(path: Path) -> None:
            sampled = wfstlm.sample(self.teacher(), tokens=self.tokens, jobs=self.jobs)
            wfstlm.train_ngram(sampled, order=FIRST_ORDER).save(
                path.with_name(f"student{FIRST_ORDER}.wlm")
            )
            wfstlm.train_ngram(sampled, order=SECOND_ORDER).save(path)

        def mix(path: Path) -> None:
            self.stages.run(f"student{SECOND_ORDER}.wlm", draw)  # One sample serves both orders.
            student = self.stages.folder / f"student{order}.wlm"
            wfstlm.mix([self.baseline(order), student], tune=self.valid).save(path)

        return self.stages.run(f"distilled{order}.wlm", mix)

    def judge(
        self, lattices: list[wfstlm.Lattice], model: Path, seconds: float
    ) -> dict[str, float]:
        texts = dict(
            line.split(" ", 1) for line in self.references["test"].read_text().splitlines()
        )
        closest = [wfstlm.oracle_path(lattice, texts[lattice.id]) for lattice in lattices]
        return {
            "perplexity": wfstlm.perplexity(model, self.valid).perplexity_known,
            "wer": wfstlm.word_error_rate(texts, lattices).wer,
            "oracle": wfstlm.word_error_rate(texts, closest).wer,
            "seconds": seconds,
        }

    def first_pass(self, name: str, model: Path) -> dict[str, float]:
        graph = wfstlm.build_graph(model, tokens=self.data / "ctc/vocab.json")
        weights = wfstlm.tune_decoder(
            graph, self.scores["dev"], self.references["dev"], jobs=self.jobs
        )
        decoder = wfstlm.Decoder(graph, weights=weights, beam=10)
        for part in ("dev", "test"):
            lattices, seconds = timed(
                lambda p=part: wfstlm.decode_speech(decoder, self.scores[p], jobs=1)
            )
            wfstlm.write_lattices(self.stages.folder / f"{name}.{part}.lat", lattices)
        return self.judge(lattices, model, seconds)

    def second_pass(self, name: str, before: str, model: Path) -> dict[str, float]:
        dev, test = (self.stages.folder / f"{before}.{part}.lat" for part in ("dev", "test"))
        loaded = wfstlm.load(model)
        weights = wfstlm.tune_rescoring(
            dev, loaded, self.references["dev"], n=NBEST, jobs=self.jobs
        )
        for part, source in (("dev", dev), ("test", test)):
            lattices, seconds = timed(
                lambda s=source: wfstlm.rescore_lattices(
                    s, loaded, n=NBEST, weights=weights, jobs=1
                )
            )
            wfstlm.write_lattices(self.stages.folder / f"{name}.{part}.lat", lattices)
        return self.judge(lattices, model, seconds)

    def rows(self, name: str, first: Path, second: Path) -> list[list[Any]]:
        one, two, three = (f"results/{name}-{step}" for step in ("first", "expanded", "nbest"))
        results = {
            f"{name} {FIRST_ORDER}-gram, first pass": self.stages.value(
                one, lambda: self.first_pass(one, first)
            ),
            f"+ {name} {SECOND_ORDER}-gram, expansion": self.stages.value(
                two, lambda: self.second_pass(two, one, second)
            ),
            f"+ LSTM, {NBEST}-best": self.stages.value(
                three, lambda: self.second_pass(three, two, self.teacher())
            ),
        }
        return [[label, *figures.values()] for label, figures in results.items()]


def main() -> None:
    parser = arguments(__doc__, "librispeech")
    parser.add_argument("--tokens", type=int, default=30_000_000, help="tokens to sample")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    experiment = Experiment(options.data, Stages(options.work), options.tokens, options.jobs)
    rows = []
    for name, model in (("baseline", experiment.baseline), ("distilled", experiment.distilled)):
        rows += experiment.rows(name, model(FIRST_ORDER), model(SECOND_ORDER))
    print(markdown_table(["system", "perplexity", "WER %", "oracle WER %", "seconds"], rows))


if __name__ == "__main__":
    main()
