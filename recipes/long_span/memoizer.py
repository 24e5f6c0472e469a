"""The experiments of Vazhenina and Markov on the sequence memoizer, with books for their news.

Perplexities leave unknown words out. Discounts are learnt on training text, unless a part says not.
"""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import wfstlm
from recipes.common import markdown_table, measure, wfstlm_command
from recipes.librispeech.models import Books

# The paper's table 2: millions of words, its best memoizer, and its 3-gram.
PAPER_SIZES = ((10, 407, 504), (20, 170, 327), (30, 115, 282), (40, 117, 257))
# Its table 1, on all test sets, beside a 3-gram's 550. Its text as given is taken to be shuffled.
PAPER_ORDERS = {
    "as written": None,
    "shuffled 1": 414,
    "shuffled 2": 2134,
    "shuffled 3": 855,
    "shuffled 4": 3191,
    "shuffled 5": 526,
    "shuffled 6": 625,
    "short sentences first": 644,
    "long sentences first": 479,
}
COLUMNS = ["3-gram", "5-gram", "memoizer", "% below 3-gram"]


def _documents(corpus: wfstlm.Corpus) -> list[np.ndarray]:
    return [ids for ids in np.split(corpus.ids, corpus.breaks) if len(ids)]


def _joined(vocabulary: wfstlm.Vocabulary, documents: list[np.ndarray]) -> wfstlm.Corpus:
    """Documents over the words that they have."""
    ids = np.concatenate(documents)
    own = wfstlm.Vocabulary(vocabulary[word] for word in np.flatnonzero(np.bincount(ids)))
    breaks = np.cumsum([0, *map(len, documents[:-1])])
    return wfstlm.Corpus(own, own.encode(vocabulary)[ids], breaks)


def _compared(text: wfstlm.Corpus, test: wfstlm.Corpus | Path) -> list[float]:
    """The figures of COLUMNS."""
    three, five = (
        wfstlm.perplexity(wfstlm.train_ngram(text, order=order), test).perplexity_known
        for order in (3, 5)
    )
    own = wfstlm.perplexity(wfstlm.train_memoizer(text), test).perplexity_known
    return [three, five, own, _below(three, own)]


def _below(baseline: float, value: float) -> float:
    return 100 * (1 - value / baseline)


def growth(books: Books) -> str:
    """Every eighth, fourth and second document of books-15m, then all, on books-valid."""

    def row(every: int) -> list:
        corpus = wfstlm.read_corpus(books.large)
        text = _joined(corpus.vocabulary, _documents(corpus)[::every])
        return [f"{len(text) / 1e6:.1f}M", *_compared(text, books.valid)]

    rows = [
        [
            *books.stages.value(f"results/memoizer-growth-{every}", lambda n=every: row(n)),
            f"{millions}M: {trigram} to {memoizer}",
            _below(trigram, memoizer),
        ]
        for every, (millions, memoizer, trigram) in zip((8, 4, 2, 1), PAPER_SIZES, strict=True)
    ]
    return markdown_table(["tokens", *COLUMNS, "paper", "paper, % below"], rows)


def data_order(books: Books) -> str:
    """The sentences of books-2m in other orders.

    The end of a sorted text is unlike the rest, so every other document of books-valid sets the
    discounts, and the others are the test.
    """

    def perplexities() -> dict[str, float]:
        corpus, valid = wfstlm.read_corpus(books.small), wfstlm.read_corpus(books.valid)
        tune, test = (_joined(valid.vocabulary, _documents(valid)[half::2]) for half in (0, 1))
        sentences = corpus.sentences()
        lengths = np.array([sentence.count(" ") for sentence in sentences])
        orders = [np.random.default_rng(seed).permutation(len(sentences)) for seed in range(6)]
        orders += [np.argsort(sign * lengths, kind="stable") for sign in (1, -1)]
        texts = [corpus, *(wfstlm.Corpus.from_sentences(sentences[i] for i in o) for o in orders)]
        found = {"3-gram": wfstlm.perplexity(books.baseline(3), test).perplexity_known}
        for name, text in zip(PAPER_ORDERS, texts, strict=True):
            model = wfstlm.train_memoizer(text, valid=tune)
            found[name] = wfstlm.perplexity(model, test).perplexity_known
        return found

    paper = PAPER_ORDERS | {"3-gram": 550}
    found = books.stages.value("results/memoizer-order", perplexities)
    rows = [[name, found[name], value] for name, value in paper.items()]
    return markdown_table(["training text", "perplexity", "paper"], rows)


def training_cost(books: Books) -> str:
    """The whole command, from compressed text to a saved model."""

    def cost(text: Path) -> list[float]:
        corpus = wfstlm.read_corpus(text)
        words = int((corpus.ids != corpus.vocabulary.encode(["</s>"])[0]).sum())
        wfstlm.train_memoizer(wfstlm.Corpus.from_sentences(["a b"] * 20))  # Compiles the kernels.
        with TemporaryDirectory(dir=books.stages.folder) as folder:
            used = measure(wfstlm_command("train", "memoizer", text, "-o", Path(folder) / "model"))
        return [words, used.cpu_seconds, used.peak_bytes]

    rows = []
    for name, text in (("books-2m", books.small), ("books-15m", books.large)):
        words, seconds, peak = books.stages.value(
            f"results/memoizer-cost-{name}", lambda text=text: cost(text)
        )
        rates = [f"{words / seconds:,.0f}", peak / 1e9, round(peak / words)]
        rows.append([name, f"{words:,}", seconds, *rates, "time almost linear"])
    header = ["text", "words", "CPU s", "words/s", "peak GB", "bytes/word", "paper"]
    return markdown_table(header, rows)


def russian(books: Books) -> str:
    """Normalised Chekhov and Turgenev, with every tenth document held out."""

    def row() -> list:
        raw = wfstlm.TextFiles(books.data / "text/russian-raw.txt.gz", normalize=True)
        corpus = wfstlm.read_corpus(raw)
        documents = _documents(corpus)
        text = _joined(corpus.vocabulary, [d for i, d in enumerate(documents) if i % 10 != 9])
        test = _joined(corpus.vocabulary, documents[9::10])
        return [f"ours, {len(text) / 1e6:.1f}M", *_compared(text, test)]

    millions, memoizer, trigram = PAPER_SIZES[0]
    paper = [f"paper, {millions}M", trigram, None, memoizer, _below(trigram, memoizer)]
    rows = [books.stages.value("results/memoizer-russian", row), paper]
    return markdown_table(["Russian", *COLUMNS], rows)


PARTS: dict[str, Callable[[Books], str]] = {
    "memoizer-growth": growth,
    "memoizer-order": data_order,
    "memoizer-cost": training_cost,
    "memoizer-russian": russian,
}
