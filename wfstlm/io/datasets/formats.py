"""Telling the format of a data set from its first lines, and reading it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from wfstlm.io.datasets.common_voice import is_header, table_entries
from wfstlm.io.datasets.entries import Entry, Lines
from wfstlm.io.datasets.manifests import AUDIO_KEYS, LHOTSE_KEYS, TEXT_KEYS, manifest_entries
from wfstlm.io.datasets.subtitles import TIMING, subtitle_entries
from wfstlm.io.lines import tidy
from wfstlm.io.streams import StrPath, format_suffix
from wfstlm.runtime.errors import error_at

MANIFEST, TABLE, SUBTITLES = "manifest", "table", "subtitles"
"""The formats. Kaldi's files are known by their names, and are read by `kaldi`."""

_KEY = re.compile(rf'"(?:{"|".join(AUDIO_KEYS + TEXT_KEYS + LHOTSE_KEYS)})"\s*:')
_FIRST_LINES = 12


def format_of(path: StrPath, lines: Sequence[str]) -> str | None:
    """The format of a file whose first lines that are not blank are these, or None."""
    lines, suffix = lines[:_FIRST_LINES], format_suffix(path)
    if not lines:
        return None
    if suffix == ".jsonl" or (lines[0].startswith("{") and _KEY.search(lines[0])):
        return MANIFEST
    if re.match(r'\[\s*\{\s*"|\{\s*"[^"]*"\s*:', " ".join(lines)[:200]) and suffix == ".json":
        return MANIFEST  # Its reader refuses it, so that keys are not taken for words.
    if any(map(is_header, lines[: 4 if suffix in (".tsv", ".csv") else 1])):
        return TABLE
    if lines[0].startswith("WEBVTT") or any(map(TIMING.match, lines[:3])):
        return SUBTITLES
    return SUBTITLES if suffix in (".srt", ".vtt") and any(map(TIMING.match, lines)) else None


def numbered(blocks: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, str]]:
    """Number all lines of `text_blocks`. Blank lines and tabs are separators here, so they stay."""
    for first, block in blocks:
        yield from enumerate(tidy(block.decode()).split("\n")[:-1], first)


def recognised(path: StrPath, lines: Lines) -> tuple[str | None, Lines]:
    """The format of a file, and all of its lines again."""
    head = list(islice(rest := iter(lines), 100))
    return format_of(path, [line.strip() for _, line in head if line.strip()]), chain(head, rest)


def entries_of(path: StrPath, form: str, lines: Lines, for_audio: bool = False) -> Iterator[Entry]:
    """The utterances of a file in the format `form`."""
    if form == MANIFEST:
        return manifest_entries(path, ((number, line.strip()) for number, line in lines), for_audio)
    return (table_entries if form == TABLE else subtitle_entries)(path, lines)


def text_of(path: StrPath, entry: Entry) -> str:
    """The transcript of an entry that must have one."""
    if entry.text is None:
        raise error_at(path, 'the utterance has no "text"', entry.line)
    return entry.text
