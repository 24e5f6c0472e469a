"""Adapting to each utterance: Ananthakrishnan et al. and Chen et al. beside ours.

All models learn from books-2m and share its 3-gram, and each p is against that 3-gram alone. The
close condition adds the transcripts of other dev-other chapters, to the 3-gram too. It builds on
recipes/librispeech.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.librispeech.models import Books
from recipes.librispeech.systems import HEADER, System

HYPOTHESES, SAMPLE = 20, 200
# Each model, and by how many percent it lowers its paper's errors.
MODELS = {
    "biasing": (wfstlm.train_biasing, 1.7),
    "P-RM": (wfstlm.train_relevance, 6.6),
    "RM": (partial(wfstlm.train_relevance, rm=1, prm=0, topics=0), 5.0),
    "T-RM": (partial(wfstlm.train_relevance, trm=1, prm=0), 5.1),
    "P-RM+T-RM": (partial(wfstlm.train_relevance, prm=3, trm=1), 6.8),
    "PLSA": (wfstlm.train_plsa, 4.6),
    "LDA": (wfstlm.train_lda, 4.9),
    "trigger": (wfstlm.train_trigger, 0.6),
}
RERANKERS = {"perceptron": None, "mert": 2.4, "gclm": 1.6, "wgclm": 3.0}
COLUMNS = ["perplexity", *HEADER[:-1], "ms an utterance", "% fewer errors", "the paper's"]


def texts_by_id(path: Path) -> dict[str, str]:
    return dict(line.partition(" ")[::2] for line in path.read_text().splitlines())


def other_chapters(books: Books) -> dict[str, str]:
    """The dev-other utterances that are not tuned on, less any that a test set has too."""
    systems = [System(kind, books.data, books.stages) for kind in ("nbest", "ctc", "hmm")]
    used = [texts_by_id(each.references(part)) for each in systems for part in ("dev", "test")]
    taken = {text for texts in used for text in texts.values()}
    chapters = {name.rpartition("-")[0] for texts in used for name in texts}
    return {
        name: text
        for name, text in texts_by_id(books.data / "nbest/dev.text").items()
        if text not in taken and name.rpartition("-")[0] not in chapters
    }


def close_text(books: Books) -> Path:
    def write(path: Path) -> None:
        chapters: dict[str, list[str]] = {}
        for name, text in other_chapters(books).items():
            chapters.setdefault(name.rpartition("-")[0], []).append(text)
        (temporary := path.with_suffix(".tmp")).write_text(
            "\n\n".join(map("\n".join, chapters.values()))
        )
        temporary.replace(path)

    return books.stages.run("close.txt", write)


def sample_of(lattices: Path, references: Path) -> list[tuple[list[str], wfstlm.Corpus]]:
    """Evenly spaced utterances, each as its 10 best hypotheses and its reference."""
    texts, every = texts_by_id(references), list(wfstlm.read_lattices(lattices))
    return [
        (
            [path.text for path in wfstlm.nbest(each, 10)],
            wfstlm.Corpus.from_sentences([texts[each.id]]),
        )
        for each in every[:: -(-len(every) // SAMPLE)]
    ]


def adapted_perplexity(path: Path, sample: list) -> float:
    """Of the references' known words, each under the model that its hypotheses give."""
    model = wfstlm.load(path)
    each = [wfstlm.perplexity(wfstlm.adapt(model, query), text) for query, text in sample]
    logs, sizes = [np.log(own.perplexity_known) for own in each], [o.tokens - o.oov for o in each]
    return float(np.exp(np.average(logs, weights=sizes)))


def rescoring(kind: str, close: bool, books: Books) -> str:
    system, prefix = System(kind, books.data, books.stages, books.jobs), "close-" * close
    text = [books.small, close_text(books)] if close else books.small
    ngram = (
        books.stage("close3.wlm", lambda: wfstlm.train_ngram(text)) if close else books.baseline(3)
    )
    first = system.first_pass(books.baseline(3))
    sample = sample_of(first.test, system.references("test"))
    utterances = len(texts_by_id(system.references("test")))
    static = system.rescored(f"{prefix}3-gram-lists", first, ngram, method="nbest", n=HYPOTHESES)

    def row(name: str, models: Path | list, paper: float | None) -> list[object]:
        after = system.rescored(prefix + name, first, models, method="nbest", n=HYPOTHESES)
        dev, test, p, seconds = system.figures(after, static)
        own = None if isinstance(models, list) else books.stages.value(
            f"{kind}/{prefix}{name}-perplexity", lambda: adapted_perplexity(models, sample)
        )  # fmt: skip
        gain = 100 * (1 - test / system.figures(static)[1])
        return [name, own, dev, test, p, 1000 * seconds / utterances, gain, paper]

    rows = [row("3-gram-lists", ngram, None)]
    for name, (train, paper) in list(MODELS.items())[: 2 if close else None]:
        model = books.stage(f"adaptation/{prefix}{name}.model", partial(train, text, ngram=ngram))
        rows.append(row(name, model, paper))
    if kind == "nbest" and not close:
        rows += [
            row(name, [ngram, reranker(books, name)], paper) for name, paper in RERANKERS.items()
        ]
    return markdown_table([kind + ", close" * close, *COLUMNS], rows)


def reranker(books: Books, method: str) -> Path:
    """It learns from the lists of the other chapters, after the 3-gram has rescored them."""

    def train() -> wfstlm.LanguageModel:
        texts, lists = other_chapters(books), wfstlm.read_lattices(books.data / "nbest/dev.tsv.gz")
        rescored = wfstlm.rescore_lattices((e for e in lists if e.id in texts), books.baseline(3))
        return wfstlm.train_reranker(rescored, texts, method=method)

    return books.stage(f"adaptation/{method}.model", train)


def large_model(books: Books, name: str) -> Path:
    train: Callable = MODELS[name][0]
    return books.stage(
        f"adaptation/large-{name}.model", lambda: train(books.large, ngram=books.large_ngram(3))
    )


def speed(books: Books) -> str:
    """With books-15m: adapting to an utterance and scoring its 10-best list, on one core."""
    lists = System("nbest", books.data, books.stages).first_pass(Path()).test
    sample, lattices = (
        sample_of(lists, books.data / "nbest/test.text"),
        list(wfstlm.read_lattices(lists)),
    )
    rows = [["3-gram", adapted_perplexity(books.large_ngram(3), sample), None]]
    for name in ("biasing", "P-RM"):
        model = wfstlm.load(path := large_model(books, name))
        wfstlm.rescore_lattices(lattices[-1], model)  # Loads the kernels, and checks the file.
        started = time.process_time()
        wfstlm.rescore_lattices(lattices[:SAMPLE], model, jobs=1)
        milliseconds = 1000 * (time.process_time() - started) / SAMPLE
        rows.append([name, adapted_perplexity(path, sample), milliseconds])
    return markdown_table(["books-15m", "perplexity", "ms an utterance"], rows)


def decoding_again(books: Books) -> str:
    system, ngram = System("ctc", books.data, books.stages, books.jobs), books.baseline(3)
    model = books.stage(
        "adaptation/biasing.model", lambda: wfstlm.train_biasing(books.small, ngram=ngram)
    )
    once = system.first_pass(ngram)
    twice = system.first_pass(model, like=once)
    rows = [["3-gram", *system.figures(once)], ["biased, again", *system.figures(twice, once)]]
    return markdown_table(["ctc, first pass", *HEADER], rows)


PARTS = {
    "speed": speed,
    **{
        kind + "-close" * close: partial(rescoring, kind, close)
        for close in (False, True)
        for kind in ("hmm", "nbest", "ctc")
    },
    "again": decoding_again,
}


def main() -> None:
    parser = arguments(__doc__, "librispeech")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for part in options.parts:
        print(
            PARTS[part](Books(options.data, Stages(options.work), options.jobs)),
            end="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
