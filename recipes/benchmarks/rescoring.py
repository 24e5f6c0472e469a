"""Rescoring methods beside each other and OpenFst, on the lattices of recipes/librispeech."""

import time
from pathlib import Path

import numpy as np
import pynini

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.librispeech.models import Books
from recipes.librispeech.systems import HEADER, System

METHODS = {
    **{f"{n}-best": {"method": "nbest", "n": n} for n in (10, 100, 300, 1000)},
    "pruned expansion": {"method": "expand"},
    "iterative": {"method": "iterative"},
}


def cpu_timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def neural(books: Books, system: System) -> str:
    """All methods take the weights that 100-best lists give on dev."""
    first, model = system.first_pass(books.baseline(3)), wfstlm.load(books.teacher())
    weights = wfstlm.tune_rescoring(first.dev, model, system.references("dev"), jobs=1)
    lattices, rows = list(wfstlm.read_lattices(first.test)), []
    for name, options in METHODS.items():

        def rescore(some, options=options):
            return wfstlm.rescore_lattices(some, model, weights=weights, jobs=1, **options)

        rescore(lattices[:2])  # Loads the kernels.
        found, seconds = cpu_timed(lambda: rescore(lattices))
        ends = sum(int((each.arcs["target"] == len(each.first_arc) - 2).sum()) for each in found)
        wer = wfstlm.word_error_rate(system.references("test"), found).wer
        rows.append([name, wer, seconds, None if options["method"] == "expand" else ends])
    return markdown_table([system.kind, "test WER %", "CPU seconds", "sentences scored"], rows)


def _acceptor(lattice: wfstlm.Lattice, symbols) -> pynini.Fst:
    labels = [max(symbols.find(word), 0) or symbols.find("<unk>") for word in lattice.words] + [0]
    fst, sources = (
        pynini.Fst(),
        np.arange(len(lattice.first_arc) - 1).repeat(np.diff(lattice.first_arc)),
    )
    fst.add_states(len(lattice.first_arc) - 1)
    for source, (target, word, _, _, acoustic, _, graph) in zip(
        sources.tolist(), lattice.arcs.tolist(), strict=True
    ):
        fst.add_arc(source, pynini.Arc(labels[word], labels[word], acoustic + graph, target))
    return fst.set_start(0).set_final(len(lattice.first_arc) - 2).arcsort("olabel")


def expansion(books: Books, system: System) -> str:
    """OpenFst's time is that of `compose` alone, with back-off as epsilon arcs."""
    lattices = list(wfstlm.read_lattices(system.first_pass(books.baseline(3)).test))
    models = {
        "books-2m 4-gram": books.baseline(4),
        "books-2m 5-gram": books.baseline(5),
        "books-15m 4-gram": books.large_ngram(4),
    }
    rows = [[name, *_expansion_times(books, lattices, path)] for name, path in models.items()]
    return markdown_table([system.kind, "pywrapfst, ms", "wfstlm, ms", "ratio"], rows)


def _expansion_times(books: Books, lattices: list[wfstlm.Lattice], path: Path) -> list[float]:
    model = wfstlm.load(path)
    g = pynini.Fst.read(str(books.stages.run(f"{path.stem}.fst", model.save)))
    acceptors = [_acceptor(each, g.input_symbols()) for each in lattices]
    g.project("output").set_input_symbols(None).set_output_symbols(None).arcsort("ilabel")
    runs = {
        "pywrapfst": lambda: [pynini.compose(each, g).num_states() for each in acceptors],
        "wfstlm": lambda: wfstlm.rescore_lattices(lattices, model, jobs=1),
    }
    rounds = [[cpu_timed(run)[1] for run in runs.values()] for _ in range(6)]
    seconds = np.median(rounds[1:], axis=0).tolist()  # The first round loads the kernels.
    return [1000 * seconds[0], 1000 * seconds[1], seconds[0] / seconds[1]]


def lists(books: Books, _: System) -> str:
    system = System("nbest", books.data, books.stages, books.jobs)
    first, ngram = system.first_pass(Path()), books.large_ngram(4)
    passes = {
        "books-15m 4-gram": system.rescored("large4", first, ngram),
        "that and the books-2m LSTM, --context": system.rescored(
            "large4+lstm", first, [ngram, books.teacher()], context=True
        ),
    }
    rows = [[name, *system.figures(each, first)] for name, each in passes.items()]
    return markdown_table(["nbest", *HEADER], [["first best", *system.figures(first)], *rows])


def main() -> None:
    parts = {"neural": neural, "expansion": expansion, "lists": lists}
    parser = arguments(__doc__, "librispeech")
    parser.add_argument("--system", choices=("hmm", "ctc"), default="hmm")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    books = Books(options.data, Stages(options.work))
    for part in options.parts:
        print(
            parts[part](books, System(options.system, books.data, books.stages)),
            end="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
