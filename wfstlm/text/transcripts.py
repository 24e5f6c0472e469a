"""Transcripts, and files with an id and then the words on each line."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from wfstlm.io.errors import error_at, require
from wfstlm.io.lines import read_lines, tidy
from wfstlm.io.streams import StrPath


@dataclass(frozen=True, slots=True)
class Word:
    """A word with its times in seconds, and its posterior probability if that was asked for."""

    text: str
    start: float
    end: float
    confidence: float | None = None


@dataclass(frozen=True)
class Transcript:
    """One hypothesis. `score` is its weighted log score: higher is better."""

    id: str
    words: tuple[Word, ...]
    score: float

    @property
    def text(self) -> str:
        return " ".join([word.text for word in self.words])


Transcripts = StrPath | Mapping[str, str] | Iterable[Transcript]
"""A file, texts by utterance id, or transcripts."""


def words_by_id(transcripts: Transcripts) -> dict[str, list[str]]:
    if isinstance(transcripts, Mapping):
        return {name: tidy(text).split() for name, text in transcripts.items()}
    if isinstance(transcripts, str | os.PathLike):
        return words_of_lines(transcripts, read_lines(transcripts))
    words: dict[str, list[str]] = {}
    for transcript in transcripts:
        require(isinstance(transcript, Transcript), "give texts as a dict from id to text")
        require(transcript.id not in words, f"the id {transcript.id} is repeated")
        words[transcript.id] = transcript.text.split()
    return words


def words_of_lines(path: StrPath, lines: Iterable[tuple[int, str]]) -> dict[str, list[str]]:
    """`words_by_id` for the numbered lines of a file that is already open."""
    words: dict[str, list[str]] = {}
    for number, line in lines:
        name, *rest = line.split()
        if name in words:
            raise error_at(path, f"the id {name} is repeated", number)
        words[name] = rest
    if not words:
        raise error_at(path, "the file has no transcripts")
    return words
