"""Text as an array of word ids."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wfstlm.io.atomic import open_output
from wfstlm.io.container import unpack_strings
from wfstlm.io.datasets.kaldi import text_of_folder
from wfstlm.io.lines import tidy
from wfstlm.io.streams import Source, StrPath, open_input
from wfstlm.runtime.errors import error_at, require
from wfstlm.runtime.threads import map_shards
from wfstlm.text.sentences import sentence_blocks
from wfstlm.text.vocabulary import Vocabulary, union
from wfstlm_kernels.core.jit import ByteArray, HashArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, cut_sentences, number_words


@dataclass(frozen=True, eq=False)
class Corpus:
    """Sentences as word ids, each followed by `</s>`. `<s>` is implied.

    `breaks` holds the offsets in `ids` before which a document ends.

    >>> corpus = Corpus.from_sentences(["a b", "", "b"])
    >>> len(corpus), corpus.sentences()
    (5, ['a b', 'b'])
    """

    vocabulary: Vocabulary
    ids: IntArray
    breaks: LongArray

    @classmethod
    def from_sentences(cls, sentences: Iterable[str]) -> "Corpus":
        """One sentence an item; an empty item separates documents."""
        return parse_block(("\n".join(sentences) + "\n").encode())

    def __len__(self) -> int:
        return len(self.ids)

    def sentences(self) -> list[str]:
        """The sentences as strings."""
        return [line for line in _spell(self).split("\n") if line]


@dataclass(frozen=True)
class TextFiles:
    """Text files that need more than a plain reading.

    `encoding` names a legacy code page. With `ids`, the first field of each line is dropped. With
    `normalize`, raw prose becomes lower-case sentences of words.
    """

    paths: StrPath | Sequence[StrPath]
    encoding: str | None = None
    ids: bool = False
    normalize: bool = False


Text = Corpus | TextFiles | StrPath | Sequence[StrPath]
"""A corpus, or one or more text files."""


def renumber(corpus: Corpus, vocabulary: Vocabulary) -> Corpus:
    """The same text over `vocabulary`; words that it lacks become `<unk>`."""
    if vocabulary == corpus.vocabulary:
        return corpus
    return Corpus(vocabulary, vocabulary.encode(corpus.vocabulary).take(corpus.ids), corpus.breaks)


def document_bounds(corpus: Corpus) -> LongArray:
    """Where each document starts, then the length."""
    return np.unique(np.concatenate([[0], corpus.breaks, [len(corpus)]]))


def _spell(corpus: Corpus) -> str:
    spelled = np.array([f"{word} " for word in corpus.vocabulary], object)
    spelled[END] = "\n"
    pieces = np.insert(spelled[corpus.ids], corpus.breaks, "\n")
    return "".join(pieces.tolist()).replace(" \n", "\n")


def index_words(text: bytes, expected: int = 1 << 16) -> tuple[IntArray, ByteArray, HashArray]:
    """`number_words`, with a table as large as it turns out to need."""
    rows = 2 << expected.bit_length()
    while not len((result := number_words(np.frombuffer(text, np.uint8), rows))[2]):
        rows *= 4
    return result


def parse_block(block: bytes, normalize: bool = False) -> Corpus:
    """The corpus of whole lines of UTF-8. `normalize` is as in `TextFiles`."""
    if not block.isascii():
        block = tidy(block.decode()).encode()
    if normalize:
        from wfstlm.text.normalize import normalize_prose

        block = normalize_prose(block.decode()).encode()
    ids, spelled, _ = index_words(block, min(len(block), 1 << 15))
    words = unpack_strings(spelled)
    vocabulary = Vocabulary(words)
    ids, breaks = cut_sentences(ids, vocabulary.encode(words))
    return Corpus(vocabulary, ids, breaks.astype(np.int64))


def text_files(text: TextFiles | StrPath | Sequence[StrPath]) -> tuple[TextFiles, list[StrPath]]:
    """How to read, and which files."""
    files = text if isinstance(text, TextFiles) else TextFiles(text)
    paths = [files.paths] if isinstance(files.paths, str | os.PathLike) else list(files.paths)
    require(paths, "no text was given")
    return files, list(map(text_of_folder, paths))


def blocks_of(source: Source, files: TextFiles, jobs: int | None) -> Iterator[Corpus]:
    """One file a few megabytes at a time, each block with a vocabulary of its own."""
    blocks = sentence_blocks(source, files.encoding, files.ids)
    parse, tokens = partial(parse_block, normalize=files.normalize), 0
    for corpus in map_shards(parse, blocks, jobs):
        if not tokens:  # A file starts a document.
            corpus = replace(corpus, breaks=np.insert(corpus.breaks, 0, 0))
        tokens += len(corpus)
        yield corpus
    if not tokens:
        raise error_at(source.path, "the text is empty")


def corpus_blocks(text: Text, jobs: int | None = None) -> Iterator[Corpus]:
    if isinstance(text, Corpus):
        require(len(text), "the text is empty")
        yield text
        return
    files, paths = text_files(text)
    for path in paths:
        with open_input(path) as source:
            yield from blocks_of(source, files, jobs)


def join_corpora(parts: Sequence[Corpus]) -> Corpus:
    """One corpus over the union of the vocabularies."""
    if len(parts) == 1:
        return parts[0]
    vocabulary = union(part.vocabulary for part in parts)
    offsets = np.cumsum([0, *map(len, parts)])
    return Corpus(
        vocabulary,
        np.concatenate([renumber(part, vocabulary).ids for part in parts]),
        np.concatenate([part.breaks + at for part, at in zip(parts, offsets, strict=False)]),
    )


def read_corpus(text: Text) -> Corpus:
    """Read text with a sentence a line and a blank line between documents."""
    return join_corpora(list(corpus_blocks(text)))


def write_corpus(path: StrPath, blocks: Iterable[Corpus]) -> None:
    """Write text that `read_corpus` reads back."""
    with open_output(path) as stream:
        for number, block in enumerate(blocks):
            text = _spell(block)
            stream.write((text if number else text.lstrip("\n")).encode())
