"""N-gram estimation, conversion and queries beside KenLM, on books-15m with every core.

Needs `lmplz` and `build_binary` on the PATH and the kenlm module. If `kenlm_benchmark` is there
too, KenLM's queries are also timed from word ids, and its better rate counts. Delete `ngrams/`
in the work folder to measure again.
"""

import gzip
import math
import re
import shlex
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np

import wfstlm
from recipes.benchmarks.targets import Figure, figure_table
from recipes.common import Stages, arguments, measure, timed, wfstlm_command
from wfstlm.ngram.model import trie_of
from wfstlm_kernels.ngram.backoff_lookup import Trie, lookup, start_state

ORDER, COPIES, QUERY_REPEATS, QUERY_ROUNDS = 4, 10, 20, 3
COMPARED_EVERY = 16  # Of the entries of each ARPA file, chosen by their words.


@numba.njit(_nrt=False)
def _one_by_one(trie: Trie, words: np.ndarray) -> float:
    """The public API takes only batches, so this calls the look-up that the search uses."""
    state, total = start_state(trie), 0.0
    for word in words:
        logprob, state = lookup(trie, state, word)
        total += logprob
    return total


@dataclass(frozen=True)
class Race:
    data: Path
    stages: Stages

    def path(self, name: str) -> Path:
        return self.stages.folder / "ngrams" / name

    def lines(self, name: str) -> list[str]:
        """Without blank lines, which lmplz would count as empty sentences."""
        text = gzip.decompress((self.data / f"text/{name}.txt.gz").read_bytes()).decode()
        return [line for line in text.splitlines() if line]

    def text(self, name: str, copies: int = 1, novel: bool = False) -> Path:
        """With `novel`, each copy swaps the words around, so that its n-grams are new."""

        def write(path: Path) -> None:
            corpus = wfstlm.Corpus.from_sentences(self.lines(name))
            with path.with_suffix(".tmp").open("w") as file:
                for copy in range(copies):
                    swap = np.arange(len(corpus.vocabulary))
                    if novel and copy:
                        np.random.default_rng(copy).shuffle(swap[3:])
                    swapped = wfstlm.Corpus(corpus.vocabulary, swap[corpus.ids], corpus.breaks)
                    print(*swapped.sentences(), sep="\n", file=file)
            path.with_suffix(".tmp").replace(path)

        return self.stages.run(f"{name}-{copies}{'-novel' * novel}.txt", write)

    def cost(self, name: str, command: list[object]) -> dict[str, Any]:
        return self.stages.value(f"ngrams/{name}", lambda: asdict(measure(command)))

    def train(self, name: str, text: Path, *options: object) -> dict[str, Any]:
        words = ("train", "ngram", text, "--order", ORDER, *options, "-o", self.path(name))
        return self.cost(name, wfstlm_command(*words))

    def building(self) -> list[Figure]:
        text, arpa = self.text("books-15m"), self.path("kenlm.arpa")
        self.train("warm.arpa", self.text("books-valid"))  # Fills the cache of kernels.
        unsorted = self.path("unsorted.arpa")
        self.cost(
            "unsorted",
            [
                "lmplz",
                "-o",
                ORDER,
                "-S",
                "1G",
                "--text",
                self.text("books-valid"),
                "--arpa",
                unsorted,
            ],
        )
        self.cost("warm", wfstlm_command("convert", unsorted, "-o", self.path("warm")))
        options = ["-o", ORDER, "-S", "4G", "-T", self.path(""), "--text", text, "--arpa", arpa]
        lmplz = self.cost("lmplz", ["lmplz", *options])["seconds"]
        binary = min(
            self.cost(kind, ["build_binary", kind, arpa, self.path(kind)])["seconds"]
            for kind in ("probing", "trie")
        )
        convert = wfstlm_command("convert", arpa, "-o", self.path("converted.wlm"))
        rows = [
            ("text to ARPA, against lmplz", lmplz, self.train("ours.arpa", text), 1.5, 4),
            ("text to binary, against both", lmplz + binary, self.train("ours.wlm", text), 3, 8),
            ("ARPA to binary, against build_binary", binary, self.cost("convert", convert), 1.5, 4),
        ]
        return [
            Figure(
                name,
                theirs / ours["seconds"],
                "x",
                f"{theirs:.1f} s / {ours['seconds']:.1f} s",
                must,
                aim,
                True,
            )
            for name, theirs, ours, must, aim in rows
        ]

    def their_rate(self, kind: str) -> float:
        import kenlm

        model, lines = kenlm.Model(str(self.path(kind))), self.lines("books-valid") * QUERY_REPEATS
        _, seconds = timed(lambda: list(map(model.score, lines)))
        rate = sum(line.count(" ") + 2 for line in lines) / seconds
        if shutil.which("kenlm_benchmark"):
            tool = f"kenlm_benchmark -m {shlex.quote(str(self.path(kind)))}"
            text, ids = (
                shlex.quote(str(p))
                for p in (self.text("books-valid", QUERY_REPEATS), self.path("ids"))
            )
            output = measure(
                ["sh", "-c", f"{tool} -v < {text} > {ids} && {tool} -q -t 1 < {ids}"]
            ).output
            rate = max(rate, *map(float, re.findall(r"Queries per second.*Wall: (\S+)", output)))
        return rate

    def our_rate(self, name: str) -> float:
        """One query at a time, each in the state that the one before left, as KenLM's are timed."""
        model = wfstlm.load(self.path(name))
        corpus = wfstlm.read_corpus(self.text("books-valid", QUERY_REPEATS))
        words, trie = model.vocabulary.encode(corpus.vocabulary)[corpus.ids], trie_of(model)
        _one_by_one(trie, words[:1])
        return len(words) / timed(lambda: _one_by_one(trie, words))[1]

    def queries(self) -> list[Figure]:
        for bits in (16, 8):
            source, target = self.path("ours.wlm"), self.path(f"ours{bits}.wlm")
            self.cost(
                target.name, wfstlm_command("convert", source, "--quantize", bits, "-o", target)
            )
        names = ("ours.wlm", "ours16.wlm", "ours8.wlm")

        def best_rates() -> list[float]:
            """The contestants take turns, so that a slow spell of the machine is shared."""
            rounds = [
                [*map(self.their_rate, ("trie", "probing")), *map(self.our_rate, names)]
                for _ in range(QUERY_ROUNDS)
            ]
            return np.max(rounds, axis=0).tolist()

        trie, probing, *ours = self.stages.value("ngrams/serial-rates", best_rates)
        figures, their_size = [], self.path("trie").stat().st_size
        for name, rate in zip(names, ours, strict=True):
            basis = f"{rate / 1e6:.1f}M/s; trie {trie / 1e6:.1f}M/s, probing {probing / 1e6:.1f}M/s"
            aim = round(probing / trie, 2)
            figures.append(Figure(f"{name}: queries", rate / trie, "x", basis, 2, aim, True))
            size = self.path(name).stat().st_size
            perplexity = wfstlm.perplexity(
                self.path(name), self.text("books-valid")
            ).perplexity_known
            basis = f"{size / 1e6:.0f} MB / {their_size / 1e6:.0f} MB; perplexity {perplexity:.2f}"
            figures.append(
                Figure(f"{name}: size against the trie", size / their_size, "x", basis, 1.3, 1)
            )
        return figures

    def agreement(self) -> list[Figure]:
        def entries(path: Path) -> dict[str, tuple[float, float]]:
            with path.open() as file:
                rows = (line.rstrip("\n").split("\t") for line in file if "\t" in line)
                chosen = (
                    row for row in rows if hash(row[1]) % COMPARED_EVERY == 0 and row[1] != "<s>"
                )
                return {words: (float(prob), float((*rest, 0)[0])) for prob, words, *rest in chosen}

        def compare() -> list[float]:
            ours, theirs = entries(self.path("ours.arpa")), entries(self.path("kenlm.arpa"))
            if ours.keys() != theirs.keys():
                return [math.inf, len(theirs)]
            return [
                float(np.abs([np.subtract(ours[words], theirs[words]) for words in ours]).max()),
                len(ours),
            ]

        worst, count = self.stages.value("ngrams/agreement", compare)
        return [
            Figure("log10 scores against lmplz", worst, "", f"worst of {count:,} entries", 1e-4)
        ]

    def growth(self) -> list[Figure]:
        self.train("warm.wlm", self.text("books-valid"), "--memory", "2M")
        once = self.train("once.wlm", self.text("books-15m"), "--memory", "2G")
        if self.path("once.wlm").read_bytes() != self.path("ours.wlm").read_bytes():
            raise SystemExit("the model made under --memory differs")
        figures = []
        for novel, label in (
            (False, "ten times the text, repeated"),
            (True, "ten times the text, all new"),
        ):
            cost = self.train(
                f"ten-{novel}.wlm", self.text("books-15m", COPIES, novel), "--memory", "2G"
            )
            basis = f"{cost['seconds']:.1f} s / {once['seconds']:.1f} s"
            ngrams = sum(wfstlm.load(self.path(f"ten-{novel}.wlm")).counts)
            figures += [
                Figure(f"{label}: time", cost["seconds"] / once["seconds"], "x", basis, 13),
                Figure(
                    f"{label}: peak memory",
                    cost["peak_bytes"] / 1e9,
                    " GB",
                    f"{ngrams:,} n-grams",
                    2.5,
                ),
            ]
        return figures


def main() -> None:
    options = arguments(__doc__, "benchmarks").parse_args()
    if not (shutil.which("lmplz") and shutil.which("build_binary")):
        raise SystemExit("put KenLM's lmplz and build_binary on the PATH")
    race = Race(options.data, Stages(options.work))
    report = figure_table(race.building() + race.queries() + race.agreement() + race.growth())
    (options.work / "ngrams.md").write_text(report + "\n")
    print(report)


if __name__ == "__main__":
    main()
