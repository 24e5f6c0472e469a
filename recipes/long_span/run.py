"""Long-span models beside their papers. It builds on recipes/ptb and recipes/librispeech."""

from functools import partial
from pathlib import Path

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.librispeech.models import Books
from recipes.librispeech.systems import HEADER, System
from recipes.long_span import calls, lsa, memoizer
from recipes.ptb.models import Models

HYPOTHESES = 30


def treebank(models: Models) -> str:
    def stage(name, make):
        return models.stages.run(name, lambda path: make().save(path))

    def cached(base: Path) -> Path:
        options = {"base": base, "valid": models.valid}
        return stage(
            f"{base.stem}+cache.model", lambda: wfstlm.train_cache(models.train, **options)
        )

    own = stage("memoizer.model", lambda: wfstlm.train_memoizer(models.train, valid=models.valid))
    topics = stage(
        "lsa.model",
        lambda: wfstlm.train_lsa(
            models.train, ngram=models.baseline(5), document_size=400, refine=False
        ),
    )
    members = [models.teacher(), own, topics, cached(models.baseline(5))]
    table = [
        ("Kneser-Ney 5-gram", models.baseline(5), 141),
        ("memoizer", own, None),
        ("5-gram with LSA", topics, None),
        ("5-gram with cache", members[-1], 125.7),
        ("distilled mix with cache", cached(models.mixed(5)), 111),
        ("LSTM", models.teacher(), 102),
        (
            "LSTM, memoizer, LSA and cache",
            stage("all.model", lambda: wfstlm.mix(members, tune=models.valid)),
            None,
        ),
    ]
    rows = [[name, *list(models.figures(path).values())[1:], paper] for name, path, paper in table]
    return markdown_table(["Penn Treebank", "valid", "test", "published test"], rows)


def rescoring(kind: str, books: Books) -> str:
    """All models learn from books-2m, and each p is against the 3-gram."""
    system, ngram = System(kind, books.data, books.stages, books.jobs), books.baseline(3)
    own = books.stage("memoizer.model", lambda: wfstlm.train_memoizer(books.small))
    three = [own, books.teacher(), ngram]
    models = {
        "memoizer": (own, "12% more"),
        "cache": (
            books.stage(
                "cache.model",
                lambda: wfstlm.train_cache(books.small, base=ngram, valid=books.valid),
            ),
            None,
        ),
        "lsa": (lsa.model(books), "15.8% fewer"),
        "memoizer-lstm-3-gram": (
            books.stage("three.model", lambda: wfstlm.mix(three, tune=books.valid)),
            "5.3% fewer",
        ),
    }
    first = system.first_pass(ngram)
    static = system.rescored("3-gram", first, ngram)
    rows = [["3-gram", books.perplexity(ngram), *system.figures(static), None]]
    for name, (path, paper) in models.items():
        after = system.rescored(name, first, path, n=HYPOTHESES, context=True)
        rows.append([name, books.perplexity(path), *system.figures(after, static), paper])
    return markdown_table([kind, "books-valid", *HEADER, "paper's errors"], rows)


def first_pass(kind: str, books: Books) -> str:
    """The paper has 30% more time. Both searches have the weights of the 3-gram."""
    system = System(kind, books.data, books.stages, books.jobs)
    plain = system.first_pass(books.baseline(3))
    topical = system.first_pass(lsa.model(books), like=plain)
    rows = [["3-gram", *system.figures(plain)], ["with LSA", *system.figures(topical, plain)]]
    return markdown_table([f"{kind}, first pass", *HEADER], rows)


PARTS = {
    **memoizer.PARTS,
    **lsa.PARTS,
    **calls.PARTS,
    **{kind: partial(rescoring, kind) for kind in ("nbest", "ctc", "hmm")},
    **{f"{kind}-first-pass": partial(first_pass, kind) for kind in ("ctc", "hmm")},
}


def main() -> None:
    parser = arguments(__doc__, "librispeech")
    parser.add_argument("--ptb-work", type=Path, default=Path("exp/ptb"))
    parser.add_argument("--parts", nargs="+", choices=["ptb", *PARTS], default=["ptb", *PARTS])
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for part in options.parts:
        if part == "ptb":
            table = treebank(Models(options.data, Stages(options.ptb_work), jobs=options.jobs))
        else:
            table = PARTS[part](Books(options.data, Stages(options.work), options.jobs))
        print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
