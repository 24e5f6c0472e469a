"""The models of the Penn Treebank recipe, each a stage that is built when first asked for."""

import json
from dataclasses import dataclass
from pathlib import Path

import wfstlm
from recipes.common import Stages, measure, wfstlm_command

TOKENS = 300_000_000
TOKENS_PER_NGRAM = 30  # When distilling to a size.
# As in the paper, whose toolkit drops the n-grams above bigrams that occur once.
AS_IN_THE_PAPER = ("--cutoffs", "0,0,1", "--memory", "5G")


@dataclass
class Models:
    data: Path
    stages: Stages
    tokens: int = TOKENS
    plain_tokens: int = TOKENS
    jobs: int | None = None

    def __post_init__(self) -> None:
        self.train, self.valid, self.test = (
            self.data / f"ptb/ptb.{part}.txt" for part in ("train", "valid", "test")
        )

    def baseline(self, order: int) -> Path:
        return self.stages.run(
            f"kn{order}.wlm", lambda path: wfstlm.train_ngram(self.train, order=order).save(path)
        )

    def teacher(self) -> Path:
        return self._command("teacher.rnn", "train", "rnn", self.train, "--valid", self.valid)

    def student(self, order: int) -> Path:
        return self.distilled(f"student{order}", self.teacher(), self.tokens, order)

    def sampled(self) -> Path:
        return self.distilled("sampled5", self.teacher(), self.plain_tokens, 5, *AS_IN_THE_PAPER)

    def control(self) -> Path:
        return self.distilled("control5", self.baseline(5), self.plain_tokens, 5, *AS_IN_THE_PAPER)

    def distilled(self, name: str, teacher: Path, tokens: int, order: int, *options: str) -> Path:
        sizes = ("--tokens", tokens, "--order", order)
        return self._command(f"{name}.wlm", "distill", teacher, *sizes, *options)

    def mixed(self, order: int) -> Path:
        return self.with_baseline(self.student(order), order)

    def with_baseline(self, student: Path, order: int) -> Path:
        return self.stages.run(
            f"{student.stem}+kn.wlm",
            lambda path: wfstlm.mix([self.baseline(order), student], tune=self.valid).save(path),
        )

    def baseline_size(self) -> int:
        return sum(wfstlm.load(self.baseline(5)).counts)

    def pruned(
        self, model: Path | None = None, refit: bool = True, size: int | None = None
    ) -> Path:
        """A model, by default the mixed 5-gram, at a size, by default that of the baseline."""
        source, kept = model or self.mixed(5), size or self.baseline_size()
        return self.stages.run(
            f"{source.stem}.{'refitted' if refit else 'pruned'}{size or ''}.wlm",
            lambda path: wfstlm.prune(source, size=kept, refit=refit).save(path),
        )

    def sized(self, size: int | None = None) -> Path:
        """The teacher distilled and mixed to a size, by default that of the baseline."""
        size = size or self.baseline_size()
        options = "--baseline", self.baseline(5), "--valid", self.valid, "--size", size
        tokens = min(self.tokens, TOKENS_PER_NGRAM * size)
        return self.distilled(f"sized{size}", self.teacher(), tokens, 5, *map(str, options))

    def figures(self, path: Path) -> dict[str, float | None]:
        def score() -> dict[str, float | None]:
            model = wfstlm.load(path)
            return {
                "ngrams": sum(model.counts) if isinstance(model, wfstlm.NgramModel) else None,
                "valid": wfstlm.perplexity(model, self.valid).perplexity,
                "test": wfstlm.perplexity(model, self.test).perplexity,
            }

        return self.stages.value(f"results/{path.stem}", score)

    def cost(self, name: str) -> dict[str, float]:
        """Of the command that made a model. If that was resumed, only its last run counts."""
        return json.loads((self.stages.folder / f"results/{name}.cost.json").read_text())

    def _command(self, name: str, *words: object) -> Path:
        def run(path: Path) -> None:
            jobs = ("--jobs", self.jobs) if self.jobs else ()
            cost = measure(wfstlm_command(*words, *jobs, "-o", path))
            minutes = {"minutes": cost.seconds / 60, "cpu_minutes": cost.cpu_seconds / 60}
            self.stages.value(
                f"results/{path.stem}.cost", lambda: minutes | {"gigabytes": cost.peak_bytes / 1e9}
            )

        return self.stages.run(name, run)
