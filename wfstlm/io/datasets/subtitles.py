"""The words of SRT and WebVTT subtitles."""

import html
import re
from collections.abc import Iterator
from itertools import chain

from wfstlm.io.datasets.entries import Entry, Lines
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at

_TIME = r"(?:\d+:)?\d+:\d+(?:[.,:]\d+)?"
TIMING = re.compile(rf"{_TIME}\s*--?>\s*{_TIME}")
_WORD_TIME = re.compile(rf"<{_TIME}>")
_MARKUP = re.compile(
    rf"<rt>[^<]*|</?(?:[biucv]|font|lang|ruby|rt|span)(?:[ .][^<>]*)?>|<{_TIME}>|\{{\\[^{{}}]*\}}",
    re.IGNORECASE,
)
_TURN = re.compile(r"^(?:[-\u2013\u2014]+|>>+)\s*(?=\D)")
_SENTENCE_END = re.compile(r"[.?!\u2026\u3002\uff01\uff1f][\"'\u201d\u2019)]*$")
_LONGEST_SENTENCE = 8  # In cues.


def _cues(path: StrPath, lines: Lines) -> list[tuple[int, list[str]]]:
    """The lines of each cue's text, with the number of the line that has its times."""
    cues: list[tuple[int, list[str]]] = []
    block: list[tuple[int, str]] = []
    for number, line in chain(((number, line.strip()) for number, line in lines), [(0, "")]):
        if line:
            block.append((number, line))
            continue
        if block and re.match(r"(?:NOTE|STYLE|REGION)(?:\s|$)", block[0][1]):
            block = []
        for place, (at, text) in enumerate(block):
            before_times = place + 1 < len(block) and TIMING.match(block[place + 1][1])
            is_id = (
                (before_times or len(block) == 1) if text.isdigit() else before_times and not place
            )
            if TIMING.match(text):
                cues.append((at, []))
            elif "-->" in text and re.search(r"\d:\d", text):
                raise error_at(path, "expected times such as 00:00:01,000 --> 00:00:02,500", at)
            elif cues and not is_id:
                cues[-1][1].append(text)
        block = []
    return cues


def _plain(line: str) -> str:
    text = html.unescape(_MARKUP.sub("", re.sub(r"<br ?/?>|\\N", " ", line)))
    return " ".join(_TURN.sub("", re.sub("[\u2060\u200e\u200f]", "", text).strip()).split())


def subtitle_entries(path: StrPath, lines: Lines) -> Iterator[Entry]:
    """Yield an entry for each cue, or for each sentence if the text has full stops."""
    cues = _cues(path, lines)
    # Automatic captions time each word, and show each line again as it scrolls up.
    scrolls = any(_WORD_TIME.search(line) for _, cue in cues for line in cue)
    texts: list[tuple[int, str]] = []
    last = ""
    for number, cue in cues:
        shown = list(filter(None, map(_plain, cue)))
        if new := shown[1:] if scrolls and shown[:1] == [last] else shown:
            texts.append((number, " ".join(new)))
            last = new[-1]
    ends = [bool(_SENTENCE_END.search(text)) for _, text in texts]
    longest, first = _LONGEST_SENTENCE if 10 * sum(ends) > len(ends) else 1, 0
    for stop, end in enumerate(ends, 1):
        if end or stop - first == longest or stop == len(ends):
            yield Entry(texts[first][0], "", " ".join(text for _, text in texts[first:stop]), None)
            first = stop
