"""Whole `wfstlm` commands on one thread, which decode with Whisper or rescore its lists."""

from dataclasses import dataclass
from pathlib import Path

from recipes.common import measure, wfstlm_command
from recipes.whisper.calls import Calls, Run, Texts, read_texts
from recipes.whisper.peers import ON_ONE_THREAD, FasterWhisper

GRAPH_MODEL = "base"  # Every size has the same tokens, so one graph serves all.


@dataclass(frozen=True)
class Ours:
    calls: Calls
    size: str
    given_graph: Path | None

    def graph(self) -> Path:
        def build(path: Path) -> None:
            tokens = ("--tokens", f"openai/whisper-{GRAPH_MODEL}")
            measure(wfstlm_command("build", self.calls.text, *tokens, "-o", path))

        return self.given_graph or self.calls.stages.run("graph", build)

    def _run(self, name: str, part: str, *words: object) -> Run:
        stage = f"{self.size}/wfstlm.{name}.{part}"

        def run() -> tuple[Texts, float]:
            output = self.calls.stages.folder / f"{stage}.txt"
            cost = measure([*ON_ONE_THREAD, *wfstlm_command(*words, "--jobs", 1, "-o", output)])
            return read_texts(output), cost.cpu_seconds

        return Run(*self.calls.stages.value(stage, run))

    def decode(self, name: str, part: str, *flags: object) -> Run:
        """A first run exports the model and compiles kernels, so one clip is decoded beforehand."""
        if self.size != GRAPH_MODEL:
            flags += ("--acoustic-model", f"openai/whisper-{self.size}")
        command, flags = ("decode", self.graph()), ("--language", "en", *flags)
        self._run(name, "warm-up", *command, self.calls.clips("dev")[0], *flags)
        return self._run(name, part, *command, self.calls.audio(part), *flags)

    def rescored(self, part: str) -> Run:
        """CTranslate2's 10 best, rescored with the graph's n-gram at the default weights."""
        lists, seconds = FasterWhisper(self.calls, self.size).lists(part)
        run = self._run("rescored", part, "rescore", lists, "--lm", self.graph() / "lm.wlm")
        return Run(run.texts, run.cpu_seconds + seconds)
