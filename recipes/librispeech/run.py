"""The experiment of Deoras et al. (2012) on LibriSpeech, with a books-2m teacher.

A 3-gram first pass, with the baseline and with the distilled mix; then the same kind of 4-gram by
expansion; then long-span models. Each p is against the row that the step builds on.
"""

from dataclasses import dataclass

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.librispeech.models import GPT2, Books
from recipes.librispeech.systems import HEADER, Pass, System

SIZES = (1, 2, 5, 10, 100, 1000)


@dataclass
class Experiment:
    books: Books
    tokens: int
    large_epochs: int | None

    def system(self, kind: str) -> System:
        return System(kind, self.books.data, self.books.stages, self.books.jobs)

    def models(self, order: int) -> dict:
        return {
            "baseline": self.books.baseline(order),
            "distilled": self.books.distilled(order, self.tokens),
        }

    def expanded(self, system: System, name: str) -> Pass:
        first = system.first_pass(self.models(3)[name])
        return system.rescored("4-gram", first, self.models(4)[name])

    def perplexities(self) -> str:
        models = {f"{name} {n}-gram": path for n in (3, 4) for name, path in self.models(n).items()}
        models["LSTM"] = self.books.teacher()
        rows = [[name, self.books.perplexity(path)] for name, path in models.items()]
        return markdown_table(["model", "perplexity"], rows)

    def passes(self, kind: str) -> str:
        system, rows, baseline = self.system(kind), [], None
        for name, model in self.models(3).items():
            first, second = system.first_pass(model), self.expanded(system, name)
            third = system.rescored("lstm", second, self.books.teacher(), method="expand")
            rows += [
                [f"{name} 3-gram, first pass", *system.figures(first, baseline)],
                [f"+ {name} 4-gram, expansion", *system.figures(second, first)],
                ["+ LSTM, pruned expansion", *system.figures(third, second)],
            ]
            baseline = first
        return markdown_table([kind, *HEADER], rows)

    def lists(self, kind: str) -> str:
        """The paper's claim: a short list from distilled lattices does as well as a long one."""
        system, rows = self.system(kind), []
        for name, model in self.models(3).items():
            first, references = system.first_pass(model), system.references("test")
            listed = [
                system.rescored(f"lstm-{n}", first, self.books.teacher(), n=n) for n in SIZES[2:5]
            ]
            best = map(
                wfstlm.best_path,
                wfstlm.read_lattices(system.first_pass(self.books.baseline(3)).test),
            )
            rows.append([
                name,
                *wfstlm.oracle_by_n(first.test, references, SIZES),
                *(system.figures(each)[1] for each in listed),
                wfstlm.error_coverage(model, references, list(best)).percent,
            ])  # fmt: skip
        header = [*(f"oracle {n}" for n in SIZES), *(f"LSTM {n}" for n in SIZES[2:5])]
        return markdown_table([kind, *header, "% of error 3-grams listed"], rows)

    def larger(self, name: str) -> str:
        system = self.system("ctc")
        before = self.expanded(system, "distilled")
        if name == "gpt2":
            after = system.rescored(name, before, GPT2, n=10)
        else:
            after = system.rescored(
                name, before, self.books.large_teacher(self.large_epochs), method="expand"
            )
        return markdown_table(["ctc", *HEADER], [[f"+ {name}", *system.figures(after, before)]])


PARTS = {
    "perplexity": Experiment.perplexities,
    "ctc": lambda experiment: experiment.passes("ctc"),
    "hmm": lambda experiment: experiment.passes("hmm"),
    "ctc-lists": lambda experiment: experiment.lists("ctc"),
    "hmm-lists": lambda experiment: experiment.lists("hmm"),
    "gpt2": lambda experiment: experiment.larger("gpt2"),
    "large": lambda experiment: experiment.larger("books-15m-lstm"),
}


def main() -> None:
    parser = arguments(__doc__, "librispeech")
    parser.add_argument("--tokens", type=int, default=200_000_000, help="the size of the sample")
    parser.add_argument("--large-epochs", type=int, help="for the books-15m LSTM")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    books = Books(options.data, Stages(options.work), options.jobs)
    for part in options.parts:
        print(
            PARTS[part](Experiment(books, options.tokens, options.large_epochs)),
            end="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
