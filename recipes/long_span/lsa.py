"""Latent semantic analysis on the books, beside Bellegarda (2000).

The paper has a bigram and news. It gives perplexity only for the direct model, and otherwise the
relative fall in WER. Here every option is fitted on the training text, and books-valid only scores.
The vectors are the SVD's, as in the paper, unless a row says that they are refined.
"""

from pathlib import Path
from typing import Any

import wfstlm
from recipes.common import markdown_table
from recipes.librispeech.models import Books

PAPER_PERPLEXITY = "24.7"  # table I
PAPER_WER_BY_RATE = {1.0: "13.2", 0.99: "18.4", 0.975: "22.5", 0.95: "19.3"}  # tables II and III
OURS = ["perplexity", "% below the 3-gram"]


def model(books: Books) -> Path:
    return books.stage("lsa3.model", lambda: _train(books))


def large_model(books: Books, refine: bool = False) -> Path:
    def train() -> wfstlm.LanguageModel:
        ngram = books.large_ngram(3)
        return wfstlm.train_lsa(books.large, ngram=ngram, jobs=books.jobs, refine=refine)

    return books.stage("large-refined3.model" if refine else "large-lsa3.model", train)


def sizes(books: Books) -> str:
    rows = []
    refined = books.stage("refined3.model", lambda: _train(books, refine=True))
    for name, ngram, lsa in (
        ("books-2m", books.baseline(3), model(books)),
        ("books-2m, refined", books.baseline(3), refined),
        ("books-15m", books.large_ngram(3), large_model(books)),
        ("books-15m, refined", books.large_ngram(3), large_model(books, True)),
    ):
        before, after = books.perplexity(ngram), books.perplexity(lsa)
        rows.append([name, before, after, _fall(before, after), PAPER_PERPLEXITY])
    return markdown_table(["text", "3-gram", "with LSA", "% lower", "paper: % lower"], rows)


def smoothings(books: Books) -> str:
    rows = [["direct", *_result(books), PAPER_PERPLEXITY, "13.7"]]
    for name, wer in (("word", "22.5"), ("document", None), ("joint", None)):
        rows.append([name, *_result(books, smoothing=name), None, wer])
    header = ["smoothing", *OURS, "paper: % lower perplexity", "paper: % lower WER"]
    return markdown_table(header, rows)


def forgetting(books: Books) -> str:
    """Ours is the direct model, and the paper's has word clusters."""
    rows = [
        [f"{rate:g}", *_result(books, forgetting=rate), wer]
        for rate, wer in PAPER_WER_BY_RATE.items()
    ]
    fitted = " and ".join(f"{rate:g}" for rate in wfstlm.load(model(books)).forgetting)
    rows.append(["window of 100", *_result(books, window=100), None])
    rows.append([f"fitted: {fitted}", *_result(books), None])
    return markdown_table(["forgetting", *OURS, "paper: % lower WER"], rows)


def _train(books: Books, **options: Any) -> wfstlm.LanguageModel:
    options = {"refine": False} | options
    return wfstlm.train_lsa(books.small, ngram=books.baseline(3), jobs=books.jobs, **options)


def _result(books: Books, **options: Any) -> tuple[float, str]:
    """Perplexity from books-2m, and its fall. Only the default model is kept."""

    def measure() -> float:
        return wfstlm.perplexity(_train(books, **options), books.valid).perplexity_known

    name = "results/lsa3-" + "-".join(f"{key}-{value}" for key, value in options.items())
    after = books.stages.value(name, measure) if options else books.perplexity(model(books))
    return after, _fall(books.perplexity(books.baseline(3)), after)


def _fall(before: float, after: float) -> str:
    return f"{100 * (1 - after / before):.1f}"


PARTS = {"lsa-sizes": sizes, "lsa-smoothing": smoothings, "lsa-forgetting": forgetting}
