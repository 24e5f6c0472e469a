"""Manifests in JSON lines: NeMo's, and lhotse's cuts, supervisions and recordings."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from wfstlm.io.datasets.commands import converted_file
from wfstlm.io.datasets.entries import Audio, Entry, Lines, seconds
from wfstlm.io.lines import read_lines, tidy
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import WfstlmError, error_at, require

AUDIO_KEYS = ("audio_filepath", "audio_filename", "audio_file", "file_name")
TEXT_KEYS = ("text", "normalized_text", "sentence", "transcription", "transcript")
LHOTSE_KEYS = ("supervisions", "tracks", "recording_id", "sources")

_Record = dict[str, Any]


def _records(path: StrPath, lines: Lines) -> Iterator[tuple[int, _Record]]:
    for number, line in lines:
        if line:
            try:
                record = json.loads(line)
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                raise error_at(path, "not valid JSON; expected one object on each line", number)
            yield number, record


def manifest_entries(path: StrPath, lines: Lines, for_audio: bool = False) -> Iterator[Entry]:
    """The utterances of a manifest. With `for_audio`, supervisions look up their recordings."""
    recordings: dict[str, _Record] | None = None
    for number, record in _records(path, lines):
        if for_audio and recordings is None and _is_supervision(record):
            recordings = _recordings_beside(path)
        try:
            yield from _entries(number, record, recordings or {})
        except WfstlmError as error:
            raise error_at(path, str(error), number) from None
        except KeyError as error:
            raise error_at(path, f"the field {error} is missing", number) from None
        except (TypeError, AttributeError, IndexError):
            raise error_at(
                path, "a field does not have the form that lhotse writes", number
            ) from None


def _is_supervision(record: _Record) -> bool:
    return "recording_id" in record and not any(key in record for key in AUDIO_KEYS)


def _recordings_beside(path: StrPath) -> dict[str, _Record]:
    other = Path(path).with_name(Path(path).name.replace("supervisions", "recordings"))
    if other == Path(path) or not other.is_file():
        raise error_at(path, "supervisions need the manifest of their recordings beside them")
    return {str(record.get("id")): record for _, record in _records(other, read_lines(other))}


def _text(record: _Record) -> str | None:
    text = next((record[key] for key in TEXT_KEYS if record.get(key) is not None), None)
    if text is None:
        return None
    require(isinstance(text, str), f"the text is not a string: {str(text)[:20]}")
    return " ".join(tidy(text.encode(errors="replace").decode()).replace("\0", " ").split())


def _entries(line: int, record: _Record, recordings: dict[str, _Record]) -> Iterator[Entry]:
    name = "" if record.get("id") is None else str(record["id"])
    if (key := next((key for key in AUDIO_KEYS if key in record), None)) is not None:
        file = record[key]
        require(isinstance(file, str) and Path(file).name, f"{key} is not the name of a file")
        start, end = seconds(record.get("offset") or 0, "the offset"), None
        if record.get("offset") is not None and record.get("duration"):
            end = start + seconds(record["duration"], "the duration")
        yield Entry(line, name, _text(record), Audio(file, start, end))
    elif "tracks" in record:
        cuts = (_entries(line, track["cut"], {}) for track in record["tracks"])
        text = " ".join(each.text for cut in cuts for each in cut if each.text)
        yield Entry(line, name, text, Audio("", refusal="a mixed or padded cut is not read"))
    elif "supervisions" in record:
        spoken = sorted(record["supervisions"], key=lambda each: each["start"])
        texts = [text for text in map(_text, spoken) if text is not None]
        audio = _part(record.get("recording"), record)
        yield Entry(line, name, " ".join(texts) if texts or not spoken else None, audio)
    elif "recording_id" in record and "start" in record and "duration" in record:
        audio = _part(recordings.get(str(record["recording_id"])), record)
        yield Entry(line, name, _text(record), audio)
    elif "sources" in record and "sampling_rate" in record:
        yield Entry(line, name, None, _source(record, None))
    else:
        yield Entry(line, name, "" if record.get("type") == "PaddingCut" else _text(record), None)


def _part(recording: _Record | None, part: _Record) -> Audio:
    """The audio of a cut or a supervision."""
    if recording is None:
        return Audio("", refusal="the manifest lacks its recording")
    start = seconds(part["start"], "the start")
    end = start + seconds(part["duration"], "the duration")
    return replace(_source(recording, part.get("channel")), start=start, end=end)


def _source(recording: _Record, channel: int | list[int] | None) -> Audio:
    """Find the file and channel of a recording, which may keep its channels in several files."""
    wanted = [channel] if isinstance(channel, int) else channel or []
    sources = [s for s in recording["sources"] if not wanted or set(wanted) & set(s["channels"])]
    if any(each["name"] != "Resample" for each in recording.get("transforms") or ()):
        return Audio("", refusal="a recording with a changed speed or another effect is not read")
    if len(sources) != 1:
        return Audio("", refusal="its channels are not in one file; give cuts of one channel")
    (source,) = sources
    if source["type"] not in ("file", "command"):
        return Audio(
            "", refusal=f"only local files are read, not a source of type {source['type']}"
        )
    place = str(source["source"])
    audio = Audio(place) if source["type"] == "file" else converted_file(place)
    if len(wanted) == 1 and len(source["channels"]) > 1:
        return replace(audio, channel=source["channels"].index(wanted[0]))
    return audio
