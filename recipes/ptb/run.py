"""Deoras et al. (2012) on the Penn Treebank: their tables beside ours, and their plots."""

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.ptb import adaptation, curves, sizes
from recipes.ptb.models import TOKENS, Models

PAPER_HITS = {
    "Kneser-Ney": (18.92, 50.41, 19.53, 6.24, 4.90),
    "distilled and Kneser-Ney": (3.43, 33.80, 35.97, 15.83, 10.97),
}


def perplexities(models: Models) -> str:
    table = [
        ("Kneser-Ney 3-gram", lambda: models.baseline(3), 148),
        ("Kneser-Ney 5-gram", lambda: models.baseline(5), 141),
        ("teacher", models.teacher, 102),
        ("distilled 5-gram", lambda: models.student(5), 140),
        ("distilled and Kneser-Ney, 5-gram", lambda: models.mixed(5), 120),
        ("that, pruned to the baseline's size", models.pruned, None),
        ("distilled and mixed to that size", models.sized, None),
        ("distilled 3-gram", lambda: models.student(3), 152),
        ("distilled and Kneser-Ney, 3-gram", lambda: models.mixed(3), 124),
    ]
    return _beside_the_papers(models, table)


def plain_sampling(models: Models) -> str:
    table = [
        ("plain sampling, 5-gram", models.sampled, 140),
        ("plain sampling and Kneser-Ney", lambda: models.with_baseline(models.sampled(), 5), 120),
        ("control: a 5-gram's samples", models.control, 153),
        ("control and Kneser-Ney", lambda: models.with_baseline(models.control(), 5), 139),
    ]
    return _beside_the_papers(models, table)


def _beside_the_papers(models: Models, table: list) -> str:
    rows = [[name, *models.figures(make()).values(), paper] for name, make, paper in table]
    return markdown_table(["model", "n-grams", "valid", "test", "paper's test"], rows)


def costs(models: Models) -> str:
    names = {"expected counts": "student5", "plain sampling": "sampled5"}
    models.student(5), models.sampled()
    rows = [[method, *models.cost(name).values()] for method, name in names.items()]
    return markdown_table(["teacher to 5-gram", "minutes", "CPU minutes", "peak GB"], rows)


def hits(models: Models) -> str:
    rows = []
    for (name, paper), path in zip(
        PAPER_HITS.items(), (models.baseline(5), models.mixed(5)), strict=True
    ):
        rows.append([name, *(100 * share for share in wfstlm.backoff_hits(path, models.test))])
        rows.append(["  in the paper", *paper])
    return markdown_table(["% of test tokens scored at order", "1", "2", "3", "4", "5"], rows)


def novelty(models: Models) -> str:
    """The paper looks its n-grams up on the web. We have only novels, so all figures are lower."""

    def look_up() -> list[list[object]]:
        books = wfstlm.read_corpus(models.data / "text/books-15m.txt.gz").sentences()
        text = wfstlm.Corpus.from_sentences(map(str.lower, books))
        seen = wfstlm.novel_coverage(models.baseline(5), text)
        novel = wfstlm.novel_coverage(models.pruned(), text, baseline=models.baseline(5))
        return [
            [order, old.queried, old.percent, new.queried, new.percent]
            for order, old, new in zip(range(2, 6), seen[1:], novel[1:], strict=True)
        ]

    header = ["order", "baseline's", "% in the books", "novel, after pruning", "% in the books"]
    return markdown_table(header, models.stages.value("results/novelty", look_up))


PARTS = {
    "perplexity": perplexities,
    "plain": plain_sampling,
    "cost": costs,
    "hits": hits,
    "novelty": novelty,
    "methods": curves.methods,
    "pruning": curves.pruning,
    "sizes": sizes.perplexities,
    "wer": sizes.error_rates,
    "adaptation": adaptation.table,
}


def main() -> None:
    parser = arguments(__doc__, "ptb")
    parser.add_argument("--tokens", type=int, default=TOKENS, help="the size of the sample")
    parser.add_argument("--plain-tokens", type=int, help="for plain sampling; by default the same")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    models = Models(
        options.data,
        Stages(options.work),
        options.tokens,
        options.plain_tokens or options.tokens,
        options.jobs,
    )
    for part in options.parts:
        print(PARTS[part](models), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
