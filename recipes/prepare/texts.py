"""Sets of text alone: English books, Russian prose and the Penn Treebank."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import wfstlm
from recipes.prepare.downloading import members
from recipes.prepare.folder import Folder

Document = list[str]

BOOK_WORDS = {"valid": 124_000, "2m": 1_957_000, "15m": 15_775_000}
_CHAPTER_WORDS = 2_300  # This is the mean length of a document in the recorded books.
_VALID_CHAPTERS_A_BOOK = 5


def first_words(documents: Iterable[Document], words: int) -> list[Document]:
    """Take whole documents until they have so many words."""
    taken = []
    for document in documents:
        taken.append(document)
        if (words := words - sum(len(line.split()) for line in document)) <= 0:
            break
    return taken


def document_lines(documents: Iterable[Document]) -> list[str]:
    """Put a blank line between documents."""
    return [line for document in documents if document for line in ["", *document]][1:]


def _chapters(book: bytes) -> Iterator[Document]:
    """Turn a book into sentences in spoken form, and cut them into documents."""
    paragraphs = re.split(r"\n\s*\n", book.decode(errors="replace"))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "book.txt")
        path.write_text("".join(" ".join(each.split()) + "\n" for each in paragraphs), "utf-8")
        try:
            spoken = wfstlm.read_spoken(path, language="en").readings[0]
        except wfstlm.WfstlmError:  # It is empty or no prose, and the next book will serve.
            return
    sentences = map(str.upper, spoken.sentences())
    # The acoustic model has no other letters.
    kept = ([line] for line in sentences if re.fullmatch("[A-Z' ]+", line))
    while chapter := first_words(kept, _CHAPTER_WORDS):
        yield [line for (line,) in chapter]


def books(folder: Folder) -> None:
    """Take books in the archive's order: the starts of a few to hold out, and then whole ones."""
    archive = folder.source("librispeech-lm-corpus.tgz")
    shelf = (list(_chapters(book)) for _, book in members(archive, r"corpus/[^/]+/[^/]+\.txt"))
    starts = (chapter for book in shelf for chapter in book[:_VALID_CHAPTERS_A_BOOK])
    valid = first_words(starts, BOOK_WORDS["valid"])
    training = first_words((chapter for book in shelf for chapter in book), BOOK_WORDS["15m"])
    parts = {"valid": valid, "2m": first_words(training, BOOK_WORDS["2m"]), "15m": training}
    for name, documents in parts.items():
        folder.write_lines(f"text/books-{name}.txt.gz", document_lines(documents))


def russian(folder: Folder) -> None:
    found = members(folder.source("ruslit.tar.gz"), r"prose/(?:Chekhov|Turgenev)/[^/]+\.txt")
    works = sorted((match[0], content.decode("utf-8-sig")) for match, content in found)
    lines = (line for _, text in works for line in [*filter(str.strip, text.splitlines()), ""])
    folder.write_lines("text/russian-raw.txt.gz", lines)


def treebank(folder: Folder) -> None:
    for name in (f"ptb.{part}.txt" for part in ("train", "valid", "test")):
        if folder.lacks(f"ptb/{name}"):
            folder.write(f"ptb/{name}", folder.source(name).read_bytes())
