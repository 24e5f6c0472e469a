"""Reading what is to be scored: Kaldi text, trn, STM, CTM, JSON lines, data sets, or objects."""

import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from wfstlm.io.datasets.formats import MANIFEST, SUBTITLES
from wfstlm.io.datasets.kaldi import text_of_folder
from wfstlm.io.datasets.manifests import AUDIO_KEYS, LHOTSE_KEYS
from wfstlm.io.lines import tidy
from wfstlm.io.streams import StrPath, format_suffix
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm.text.markup import Item, first_reading, parse_alternatives
from wfstlm.text.transcripts import (
    TRN_ID,
    Transcript,
    Transcripts,
    data_set_lines,
    stored_lines,
    words_by_id,
    words_of_lines,
)

Hypotheses = Transcripts | Iterable[Lattice]
"""A file, texts by utterance id, transcripts, or lattices, which stand for their best paths."""

_Lines = list[tuple[int, str]]
_TIME = r"-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_STM = re.compile(rf"\S+\s+\S+\s+\S+\s+({_TIME}\s+{_TIME})(?:\s|$)")
_CTM = re.compile(rf"\S+\s+\S+\s+({_TIME}\s+{_TIME}|\*\s+\*)\s+\S+(?:\s+(?:{_TIME}|NA)(?:\s.*)?)?$")


@dataclass
class Text:
    """The words of an utterance, of an STM segment, or of one channel of a recording.

    In STM and CTM, `id` is the recording. `middles` has the time of each item, if that is known.
    """

    id: str
    items: list[Item]
    channel: str = ""
    speaker: str = ""
    span: tuple[float, float] = (0.0, math.inf)
    middles: list[float] | None = None


@dataclass(frozen=True)
class Texts:
    """All the texts of one file or system. `path` is empty if they were given as objects.

    The format "lines" may be Kaldi text, an utterance on each line, or one running text. Which it
    is can be told only by comparing the references with the hypotheses. In that format and in
    subtitles, a text is a whole line, and its id is the line's number.
    """

    path: str
    format: str
    texts: list[Text]

    @property
    def by_sclite(self) -> bool:
        """Whether, as references, these are scored by sclite's rules."""
        return self.format in ("trn", "stm")


def read_texts(source: Hypotheses | Texts) -> Texts:
    """Read as `read_side` does, and take the first field of each plain line for its id."""
    return with_ids(read_side(source))


def with_ids(side: Texts) -> Texts:
    """Read plain lines as Kaldi text, and join subtitles into one text. Leave others unchanged."""
    if side.format == SUBTITLES:
        words = [item for text in side.texts for item in text.items]
        return Texts(side.path, "text", [Text(Path(side.path).stem, words)])
    if side.format != "lines":
        return side
    lines = ((int(text.id), " ".join(first_reading(text.items))) for text in side.texts)
    return Texts(side.path, "text", _untimed(words_of_lines(side.path, lines)))


def read_side(source: Hypotheses | Texts) -> Texts:
    """Read references or hypotheses in any form. Plain lines keep any ids among their words."""
    if isinstance(source, Texts):
        return source
    if isinstance(source, Mapping):
        return Texts("", "text", _untimed(words_by_id(source)))
    if not isinstance(source, str | os.PathLike):
        paths = [best_path(each) if isinstance(each, Lattice) else each for each in source]
        words = words_by_id(paths)
        texts = [_timed(each.id, words[each.id], _spans(each)) for each in paths]
        return Texts("", "text", texts)
    source = text_of_folder(source)
    stored, lines = stored_lines(source)
    if stored == SUBTITLES:
        return Texts(
            os.fspath(source), stored, [Text(str(n), [*line.split()]) for n, line in lines]
        )
    if stored and not (stored == MANIFEST and _is_ours(lines[0][1])):
        words = words_of_lines(source, data_set_lines(source, stored, lines))
        return Texts(os.fspath(source), "text", _untimed(words))
    lines = [(number, line.strip()) for number, line in lines]
    spoken = [(number, line) for number, line in lines if not line.startswith(";;")]
    form = _format_of(source, [line for _, line in spoken])
    if form == "text" and spoken:
        form, texts = "lines", [Text(str(number), [*line.split()]) for number, line in lines]
    elif form == "text" or not spoken:
        texts = _untimed(words_of_lines(source, lines if spoken else []))
    elif form == "ctm":
        texts = _ctm(source, spoken)
    else:
        texts = _one_a_line(source, spoken, {"trn": _trn, "stm": _stm, "jsonl": _json}[form])
    return Texts(os.fspath(source), form, texts)


def _is_ours(line: str) -> bool:
    """Whether a line of JSON is a transcript as `decode` writes them, and not a manifest's."""
    keys = "|".join(AUDIO_KEYS + LHOTSE_KEYS)
    return not re.search(rf'"(?:{keys})"\s*:', line)


def _format_of(path: StrPath, lines: list[str]) -> str:
    """Detect a file's format by its name, or else by its content.

    What could be Kaldi text is taken for it unless every line has another form. Otherwise the
    majority of the lines decides, so that a damaged line is reported as one.
    """
    suffix = format_suffix(path)
    if suffix in (".trn", ".stm", ".ctm", ".jsonl"):
        return suffix[1:]
    unique = len({line.split(None, 1)[0] for line in lines}) == len(lines)
    if unique and "text" in (suffix[1:], Path(path).name):
        return "text"
    votes = {"jsonl": sum(bool(re.match(r'\{\s*"', line)) for line in lines)}
    for form, pattern in ("ctm", _CTM), ("stm", _STM):
        times = [match[1] for match in map(pattern.match, lines) if match]
        votes[form] = len(times) if "." in "".join(times) else 0  # Digits may be words.
    names = [match[1] for match in map(TRN_ID.search, lines) if match]
    votes["trn"] = len(set(names))
    best = max(votes, key=votes.__getitem__)
    return best if votes[best] > (len(lines) - 1 if unique else (len(lines) - 1) // 2) else "text"


def _untimed(words: dict[str, list[str]]) -> list[Text]:
    return [Text(name, list(each)) for name, each in words.items()]


def _spans(transcript: Transcript) -> list[tuple[float, float]]:
    return [(word.start, word.end) for word in transcript.words]


def _timed(name: str, words: list[str], spans: list[tuple[float, float]]) -> Text:
    known = len(spans) == len(words) and any(end for _, end in spans)
    return Text(name, list(words), middles=[sum(span) / 2 for span in spans] if known else None)


def _one_a_line(path: StrPath, lines: _Lines, parse: Callable[[str], Text]) -> list[Text]:
    texts: dict[object, Text] = {}
    for number, line in lines:
        try:
            text = parse(line)
        except WfstlmError as error:
            raise error_at(path, str(error), number) from None
        key = text.id, text.channel, text.speaker, text.span
        if key in texts:
            what = "this segment of" if text.channel else "the id"
            raise error_at(path, f"{what} {text.id} is repeated", number)
        texts[key] = text
    return list(texts.values())


def _trn(line: str) -> Text:
    if not (match := TRN_ID.search(line)):
        raise WfstlmError("expected trn: the words, then the id in parentheses")
    return Text(match[1], parse_alternatives(line[: match.start()]))


def _seconds(text: str) -> float:
    seconds = float(text) if re.fullmatch(_TIME, text) else math.nan
    require(math.isfinite(seconds), f"expected seconds such as 1.25, found {text[:20]!r}")
    return seconds


def _stm(line: str) -> Text:
    fields = line.split()
    require(len(fields) >= 5, "expected STM: recording, channel, speaker, start, end and words")
    recording, channel, speaker, start, end, *words = fields
    span = _seconds(start), _seconds(end)
    require(span[0] <= span[1], f"the segment ends at {end}, before its start at {start}")
    labelled = bool(words) and words[0].startswith("<")
    return Text(recording, parse_alternatives(" ".join(words[labelled:])), channel, speaker, span)


def _json(line: str) -> Text:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        raise WfstlmError("not valid JSON; expected one object on each line") from None
    record = record if isinstance(record, dict) else {}
    name, text = record.get("id"), record.get("text")
    valid = isinstance(name, str | int) and isinstance(text, str)
    require(valid, 'expected an object with an "id" and a "text"')
    try:
        spans = [(float(word["start"]), float(word["end"])) for word in record["words"]]
    except (KeyError, TypeError, ValueError, OverflowError):
        spans = []
    name, text = (tidy(str(each).encode(errors="replace").decode()) for each in (name, text))
    return _timed(name, text.split(), spans)


@dataclass
class _Channel:
    """A channel of a CTM file as it is read: each item with its start and its latest middle."""

    entries: list[tuple[float, float, Item]] = field(default_factory=list)
    choice: list[list[Item]] = field(default_factory=list)
    times: list[tuple[float, float]] = field(default_factory=list)
    opened_at: int = 0

    def add(self, start: str, duration: str, word: str, number: int) -> None:
        mark = word.upper()
        if mark == "<ALT_BEGIN>":
            require(not self.choice, "an <ALT_BEGIN> is inside another")
            self.choice, self.times, self.opened_at = [[]], [], number
        elif mark in ("<ALT>", "<ALT_END>"):
            require(self.choice, f"an {mark} has no <ALT_BEGIN>")
            self.choice[-1] = self.choice[-1] or ["@"]
            if mark == "<ALT>":
                self.choice.append([])
                return
            if self.times:
                starts, middles = zip(*self.times, strict=True)
                self.entries.append((min(starts), max(middles), self.choice))
            self.choice = []
        elif word != "@" or start != "*":
            begin, length = _seconds(start), _seconds(duration)
            require(length >= 0, f"the duration {duration} is negative")
            if self.choice:
                self.choice[-1].append(word)
                self.times.append((begin, begin + length / 2))
            else:
                self.entries.append((begin, begin + length / 2, word))


def _ctm(path: StrPath, lines: _Lines) -> list[Text]:
    channels: dict[tuple[str, str], _Channel] = {}
    for number, line in lines:
        fields = line.split()
        try:
            shaped = len(fields) == 5 or (fields[5:] and re.fullmatch(f"{_TIME}|NA", fields[5]))
            require(shaped, "expected CTM: recording, channel, start, duration, word, confidence")
            recording, channel, start, duration, word = fields[:5]
            channels.setdefault((recording, channel), _Channel()).add(start, duration, word, number)
        except WfstlmError as error:
            raise error_at(path, str(error), number) from None
    return list(_sorted_channels(path, channels))


def _sorted_channels(path: StrPath, channels: dict[tuple[str, str], _Channel]) -> Iterator[Text]:
    for (recording, name), channel in channels.items():
        if channel.choice:
            raise error_at(path, "an <ALT_BEGIN> has no <ALT_END>", channel.opened_at)
        entries = sorted(channel.entries, key=lambda entry: entry[0])
        middles = [middle for _, middle, _ in entries]
        yield Text(recording, [item for _, _, item in entries], name, middles=middles)
