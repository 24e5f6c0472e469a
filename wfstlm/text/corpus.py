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
    """A text in memory, as word ids. Get one from `read_corpus` or `Corpus.from_sentences`.

    Its length is the number of tokens, which counts `</s>`.

    Args:
        vocabulary: The words that the ids stand for.
        ids: The int32 ids of all sentences, each followed by `</s>`. `<s>` is implied.
        breaks: The int64 offsets in `ids` before which a document ends.

    Examples:
        >>> import wfstlm
        >>> corpus = wfstlm.Corpus.from_sentences(["a b", "", "b"])
        >>> len(corpus), corpus.sentences()
        (5, ['a b', 'b'])
    """

    vocabulary: Vocabulary
    ids: IntArray
    breaks: LongArray

    @classmethod
    def from_sentences(cls, sentences: Iterable[str]) -> "Corpus":
        """Make a corpus from strings.

        Args:
            sentences: Sentences of words separated by spaces. An empty one separates documents.

        Returns:
            The corpus, whose vocabulary holds the words that occur in it.
        """
        return parse_block(("\n".join(sentences) + "\n").encode())

    def __len__(self) -> int:
        return len(self.ids)

    def sentences(self) -> list[str]:
        """Spell the text out.

        Returns:
            Each sentence as its words with spaces between them. Document breaks are left out.
        """
        return [line for line in _spell(self).split("\n") if line]


@dataclass(frozen=True)
class TextFiles:
    """Text files, with options for reading them. It is accepted wherever text is.

    Args:
        paths: A file, or several.
        encoding: A legacy code page, such as `cp1252`. UTF-8 and UTF-16 need no name.
        ids: Drop the first field of each line, which is an utterance's id.
        normalize: Turn raw prose into lower-case sentences of words, without punctuation.
    """

    paths: StrPath | Sequence[StrPath]
    encoding: str | None = None
    ids: bool = False
    normalize: bool = False


Text = Corpus | TextFiles | StrPath | Sequence[StrPath]
"""A corpus, or one or more text files."""


def renumber(corpus: Corpus, vocabulary: Vocabulary) -> Corpus:
    """Return the same text over `vocabulary`. Words that it lacks become `<unk>`."""
    if vocabulary == corpus.vocabulary:
        return corpus
    return Corpus(vocabulary, vocabulary.encode(corpus.vocabulary).take(corpus.ids), corpus.breaks)


def document_bounds(corpus: Corpus) -> LongArray:
    """Return the offset at which each document starts, and then the corpus's length."""
    return np.unique(np.concatenate([[0], corpus.breaks, [len(corpus)]]))


def _spell(corpus: Corpus) -> str:
    spelled = np.array([f"{word} " for word in corpus.vocabulary], object)
    spelled[END] = "\n"
    pieces = np.insert(spelled[corpus.ids], corpus.breaks, "\n")
    return "".join(pieces.tolist()).replace(" \n", "\n")


def index_words(text: bytes, expected: int = 1 << 16) -> tuple[IntArray, ByteArray, HashArray]:
    """Call `number_words`, with a larger hash table each time that it runs out of room."""
    rows = 2 << expected.bit_length()
    while not len((result := number_words(np.frombuffer(text, np.uint8), rows))[2]):
        rows *= 4
    return result


def parse_block(block: bytes, normalize: bool = False) -> Corpus:
    """Parse whole lines of UTF-8 into a corpus. `normalize` is as in `TextFiles`."""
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
    """Return the options for reading a text, and the list of its files."""
    files = text if isinstance(text, TextFiles) else TextFiles(text)
    paths = [files.paths] if isinstance(files.paths, str | os.PathLike) else list(files.paths)
    require(paths, "no text was given")
    return files, list(map(text_of_folder, paths))


def blocks_of(source: Source, files: TextFiles, jobs: int | None) -> Iterator[Corpus]:
    """Read one file a few megabytes at a time. Each block has a vocabulary of its own."""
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
    """Read any text in blocks, as `blocks_of` does. A corpus is a single block."""
    if isinstance(text, Corpus):
        require(len(text), "the text is empty")
        yield text
        return
    files, paths = text_files(text)
    for path in paths:
        with open_input(path) as source:
            yield from blocks_of(source, files, jobs)


def join_corpora(parts: Sequence[Corpus]) -> Corpus:
    """Concatenate corpora, over the union of their vocabularies."""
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
    r"""Read text into memory.

    Args:
        text: A file, several, or `TextFiles`, with a sentence a line and a blank line between
            documents. Files may be compressed. A `Corpus` is returned as it is.

    Returns:
        The corpus, in which each file starts a new document.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "text.txt")
        ...     _ = path.write_text("the cat sat\nthe dog ran\n")
        ...     wfstlm.read_corpus(path).sentences()
        ['the cat sat', 'the dog ran']
    """
    return join_corpora(list(corpus_blocks(text)))


def write_corpus(path: StrPath, blocks: Iterable[Corpus]) -> None:
    """Write text that `read_corpus` reads back."""
    with open_output(path) as stream:
        for number, block in enumerate(blocks):
            text = _spell(block)
            stream.write((text if number else text.lstrip("\n")).encode())
