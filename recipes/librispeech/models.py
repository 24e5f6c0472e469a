"""Language models of the books, each a stage that is built when first asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import wfstlm
from recipes.common import Stages

GPT2 = "hf:openai-community/gpt2"


@dataclass
class Books:
    data: Path
    stages: Stages
    jobs: int | None = None

    def __post_init__(self) -> None:
        self.small, self.large, self.valid = (
            self.data / f"text/books-{name}.txt.gz" for name in ("2m", "15m", "valid")
        )

    def stage(self, name: str, make: Callable[[], wfstlm.LanguageModel]) -> Path:
        return self.stages.run(name, lambda path: make().save(path))

    def baseline(self, order: int) -> Path:
        return self.stage(
            f"baseline{order}.wlm", lambda: wfstlm.train_ngram(self.small, order=order)
        )

    def large_ngram(self, order: int) -> Path:
        return self.stage(f"large{order}.wlm", lambda: wfstlm.train_ngram(self.large, order=order))

    def teacher(self) -> Path:
        return self._rnn("teacher", self.small, None)

    def large_teacher(self, epochs: int | None = None) -> Path:
        return self._rnn("large-teacher", self.large, epochs)

    def distilled(self, order: int, tokens: int) -> Path:
        """The baseline of this order, mixed with a 3-gram student."""

        def distil() -> wfstlm.NgramModel:
            options = {"checkpoint": self.stages.folder / "student3.checkpoint", "jobs": self.jobs}
            return wfstlm.distill_ngram(self.teacher(), tokens=tokens, order=3, **options)

        def mix() -> wfstlm.LanguageModel:
            student = self.stage("student3.wlm", distil)
            return wfstlm.mix([self.baseline(order), student], tune=self.valid)

        return self.stage(f"distilled{order}.wlm", mix)

    def perplexity(self, model: Path) -> float:
        """On books-valid, without the words that the model lacks."""
        return self.stages.value(
            f"results/{model.name}", lambda: wfstlm.perplexity(model, self.valid).perplexity_known
        )

    def _rnn(self, name: str, text: Path, epochs: int | None) -> Path:
        checkpoint = self.stages.folder / f"{name}.checkpoint"
        options = {"valid": self.valid, "epochs": epochs, "checkpoint": checkpoint}
        return self.stage(f"{name}.rnn", lambda: wfstlm.train_rnn(text, jobs=self.jobs, **options))
