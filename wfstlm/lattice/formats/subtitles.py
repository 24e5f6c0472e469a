"""Timed words as the cues of SRT or WebVTT."""

import html
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from wfstlm.text.transcripts import Transcript, Word

_LINE_LETTERS, _CUE_SECONDS, _PAUSE_SECONDS = 42, 6.0, 0.7
_FULLNESS_SECONDS = 0.3  # A full cue is worth as much as a pause of this length.
# SRT has no escapes. An invisible word joiner keeps players from reading tags or times here.
_SRT_MARKUP = re.compile(r"(?<=[<{])|(?<=--)(?=>)|(?<=\\)(?=[Nnh])|(?<=&)(?=#?\w+;)")


def _lines(words: Sequence[Word]) -> list[str]:
    """Set the words on one line if that is short enough, or else on two of about equal length."""
    texts = [" ".join(word.text.split()) for word in words]
    line = " ".join(texts)
    if len(line) <= _LINE_LETTERS or len(texts) == 1:
        return [line]
    ends = accumulate(len(text) + 1 for text in texts[:-1])
    cut = min(ends, key=lambda end: max(end - 1, len(line) - end))
    return [line[: cut - 1], line[cut:]]


def _fits(words: Sequence[Word]) -> bool:
    brief = words[-1].end - words[0].start <= _CUE_SECONDS
    return brief and max(map(len, _lines(words))) <= _LINE_LETTERS


def _best_cut(words: Sequence[Word]) -> int:
    """Return how many words to keep in a cue that its last word has made too long.

    The cut is at a pause, and longer and later pauses are preferred.
    """
    pauses = [after.start - before.end for before, after in pairwise(words)]
    return 1 + max(range(len(pauses)), key=lambda i: pauses[i] + _FULLNESS_SECONDS * i / len(words))


def _cues(words: Iterable[Word]) -> Iterator[list[Word]]:
    cue: list[Word] = []
    for word in words:
        if cue and word.start - cue[-1].end > _PAUSE_SECONDS:
            yield cue
            cue = []
        cue.append(word)
        while len(cue) > 1 and not _fits(cue):
            yield cue[: (cut := _best_cut(cue))]
            cue = cue[cut:]
    if cue:
        yield cue


def _clock(milliseconds: int, point: str) -> str:
    minutes, rest = divmod(milliseconds, 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest // 1000:02}{point}{rest % 1000:03}"


def _timed_text(transcripts: Iterable[Transcript], point: str) -> Iterator[tuple[str, str]]:
    """Yield the times and the text of each cue.

    Subtitles have one time line, so each utterance starts where the last word before it ended.
    """
    offset, end = 0.0, 0
    for each in transcripts:
        for cue in _cues(word for word in each.words if word.text.strip()):
            start = max(round(1000 * (offset + cue[0].start)), end)
            end = max(round(1000 * (offset + cue[-1].end)), start + 1)
            yield f"{_clock(start, point)} --> {_clock(end, point)}", "\n".join(_lines(cue))
        offset += each.words[-1].end if each.words else 0


def srt_lines(transcripts: Iterable[Transcript]) -> Iterator[str]:
    for number, (times, text) in enumerate(_timed_text(transcripts, ","), 1):
        plain = _SRT_MARKUP.sub("\N{WORD JOINER}", text)
        yield f"{number}\n{times}\n{plain}\n"


def vtt_lines(transcripts: Iterable[Transcript]) -> Iterator[str]:
    yield "WEBVTT\n"
    for times, text in _timed_text(transcripts, "."):
        yield f"{times}\n{html.escape(text, quote=False)}\n"
