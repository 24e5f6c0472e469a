"""Transcripts, and files with an id and then the words on each line."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from wfstlm.io.datasets.entries import with_ids
from wfstlm.io.datasets.formats import SUBTITLES, entries_of, numbered, recognised, text_of
from wfstlm.io.datasets.kaldi import text_of_folder
from wfstlm.io.lines import text_blocks, tidy
from wfstlm.io.streams import StrPath, format_suffix, open_input
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm.text.markup import first_reading, is_optional, parse_alternatives

TRN_ID = re.compile(r"\(\s*([^()\s]+)(?:\s+-?\d+)?\s*\)$")  # Sphinx puts a score after the id.


@dataclass(frozen=True, slots=True)
class Word:
    """A word of a transcript.

    Args:
        text: The word.
        start: When it starts, in seconds from the start of the utterance.
        end: When it ends, in seconds.
        confidence: Its posterior probability, if that was asked for.
    """

    text: str
    start: float
    end: float
    confidence: float | None = None


@dataclass(frozen=True)
class Transcript:
    """One hypothesis for an utterance.

    Args:
        id: The utterance's id.
        words: The words in order, with their times.
        score: The weighted log score of the hypothesis. Higher is better.

    Examples:
        >>> import wfstlm
        >>> words = (wfstlm.Word("good", 0.0, 0.3), wfstlm.Word("morning", 0.3, 0.8))
        >>> wfstlm.Transcript("call-1", words, score=-4.2).text
        'good morning'
    """

    id: str
    words: tuple[Word, ...]
    score: float

    @property
    def text(self) -> str:
        """The words, with spaces between them."""
        return " ".join([word.text for word in self.words])


Transcripts = StrPath | Mapping[str, str] | Iterable[Transcript]
"""A file, texts by utterance id, or transcripts."""


def words_by_id(transcripts: Transcripts) -> dict[str, list[str]]:
    """Return the words of each utterance. A file of subtitles is one utterance."""
    if isinstance(transcripts, Mapping):
        return {name: tidy(text).split() for name, text in transcripts.items()}
    if isinstance(transcripts, str | os.PathLike):
        subtitles, lines = transcript_lines(transcripts)
        if subtitles:
            return {Path(transcripts).stem: [word for _, line in lines for word in line.split()]}
        return words_of_lines(transcripts, lines)
    words: dict[str, list[str]] = {}
    for transcript in transcripts:
        require(isinstance(transcript, Transcript), "give texts as a dict from id to text")
        require(transcript.id not in words, f"the id {transcript.id} is repeated")
        words[transcript.id] = transcript.text.split()
    return words


def stored_lines(path: StrPath) -> tuple[str | None, list[tuple[int, str]]]:
    """Return a data set's format, or None for another file, and the lines that are not blank.

    Subtitles give their sentences. The lines of other formats are not yet parsed.
    """
    with open_input(text_of_folder(path)) as source:
        form, lines = recognised(path, numbered(text_blocks(source)))
        if form == SUBTITLES:
            return form, [
                (each.line, text_of(path, each)) for each in entries_of(path, form, lines)
            ]
        return form, [(n, line if form else line.strip()) for n, line in lines if line.strip()]


def data_set_lines(path: StrPath, form: str, lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines of a manifest or a table, as Kaldi text."""
    entries = with_ids(path, entries_of(path, form, lines))
    return [(each.line, f"{each.id} {text_of(path, each)}") for each in entries]


def transcript_lines(path: StrPath) -> tuple[bool, list[tuple[int, str]]]:
    """Whether a file is subtitles, and its numbered lines, with trn and data sets as Kaldi text.

    A file is trn if its name says so, or if each line ends in an id of its own.
    """
    path = text_of_folder(path)
    (form, lines), suffix = stored_lines(path), format_suffix(path)
    if form is not None:
        return (True, lines) if form == SUBTITLES else (False, data_set_lines(path, form, lines))
    if suffix in (".stm", ".ctm"):
        raise error_at(path, f"{suffix[1:]} is only scored; here give Kaldi text or trn")
    spoken = [(number, line) for number, line in lines if not line.startswith(";;")]
    ids = {match[1] for _, line in spoken if (match := TRN_ID.search(line))}
    kaldis = "text" in (suffix[1:], Path(path).name)
    if suffix == ".trn" or (ids and len(ids) == len(spoken) and not kaldis):
        lines = [(number, from_trn(path, number, line)) for number, line in spoken]
    return False, lines


def from_trn(path: StrPath, number: int, line: str) -> str:
    """Convert a trn line to Kaldi text, keeping optional words and the first of each choice.

    >>> from_trn("ref", 1, "<s> (uh) { a / the } { @ / big } cat </s> (u1)")
    'u1 uh a cat'
    """
    if not (match := TRN_ID.search(line)):
        raise error_at(path, "expected trn: the words, then the id in parentheses", number)
    try:
        items = parse_alternatives(line[: match.start()])
    except WfstlmError as error:
        raise error_at(path, str(error), number) from None
    words = (word[1:-1] if is_optional(word) else word for word in first_reading(items))
    return " ".join([match[1], *(word for word in words if word not in ("@", "<s>", "</s>"))])


def words_of_lines(path: StrPath, lines: Iterable[tuple[int, str]]) -> dict[str, list[str]]:
    """Parse the numbered lines of Kaldi text into the words of each utterance."""
    words: dict[str, list[str]] = {}
    for number, line in lines:
        name, *rest = line.split()
        if name in words:
            raise error_at(path, f"the id {name} is repeated", number)
        words[name] = rest
    if not words:
        raise error_at(path, "the file has no transcripts")
    return words
