"""Kaldi's data folders: `wav.scp`, `segments` and `text`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from wfstlm.io.datasets.commands import converted_file
from wfstlm.io.datasets.entries import Audio, Entry, Lines, seconds
from wfstlm.io.lines import read_lines
from wfstlm.io.streams import COMPRESSED, StrPath, format_suffix
from wfstlm.runtime.errors import WfstlmError, error_at, require

SCRIPT, SEGMENTS, TEXT = "wav.scp", "segments", "text"
_ID = re.compile(r"(?=.*\d)(?=.*(?:[^\W\d]|-))\w[^\s,;!?'\"]*(?<![.:)])")


def text_of_folder(path: StrPath) -> StrPath:
    """The transcripts of a data folder. Any other path is unchanged."""
    return Path(path, TEXT) if path != "-" and Path(path, TEXT).is_file() else path


def is_named_text(path: StrPath) -> bool:
    """Whether a file is called `text`, or has that suffix."""
    name = Path(path).stem if Path(path).suffix in COMPRESSED else Path(path).name
    return TEXT in (name, format_suffix(path)[1:])


def starts_with_ids(path: StrPath, lines: Sequence[str]) -> bool:
    """Whether the first lines of a file, which are not blank, are Kaldi text.

    >>> starts_with_ids("a", ["take-1 a cat", "take-2 a dog"]), starts_with_ids("a", ["Q1 rose"])
    (True, False)
    """
    firsts, named = [line.split(None, 1)[0] for line in lines], is_named_text(path)
    distinct = set(firsts)
    if named and len(distinct) == len(firsts):
        if any(Path(path).with_name(name).exists() for name in (SCRIPT, "utt2spk", "feats.scp")):
            return True
        if all(map(str.isdigit, firsts)) and min(map(len, firsts), default=0) > 1:
            return len(firsts) > 1
    if not firsts or not all(map(_ID.fullmatch, firsts)):
        return False
    rest = [word for line in lines for word in line.split()[1:]]
    enough = named or len(distinct) >= 10 or (len(distinct) > 1 and min(map(len, firsts)) > 3)
    return enough and bool(rest) and distinct.isdisjoint(rest)


def script_entries(path: StrPath, lines: Lines) -> Iterator[Entry]:
    """The recordings of a `wav.scp`."""
    for number, line in lines:
        if line:
            name, *place = line.split(None, 1)
            if not place:
                raise error_at(path, "expected an id and the file of its audio", number)
            audio = converted_file(place[0]) if line.endswith("|") else Audio(place[0])
            yield Entry(number, name, None, audio)


def segment_entries(path: StrPath, recordings: Sequence[Entry]) -> Iterator[Entry]:
    """The utterances of a `segments` file. An end of -1 is that of the recording."""
    known = {each.id: each.audio for each in recordings}
    for number, line in read_lines(path):
        try:
            fields = line.split()
            require(len(fields) in (4, 5), "expected an id, a recording, a start and an end")
            name, recording, first, last = fields[:4]
            start = seconds(first, "the start")
            end = None if re.fullmatch(r"-1(\.0*)?", last) else seconds(last, "the end")
            require(end is None or start <= end, f"the segment ends at {last}, before {first}")
            require(re.fullmatch(r"\d{0,3}", "".join(fields[4:])), "the channel is not a number")
        except WfstlmError as error:
            raise error_at(path, str(error), number) from None
        audio = known.get(recording) or Audio("", refusal=f"{SCRIPT} lacks {recording}")
        channel = int(fields[4]) if fields[4:] and audio.channel is None else audio.channel
        yield Entry(number, name, None, replace(audio, start=start, end=end, channel=channel))
