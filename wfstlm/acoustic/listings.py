"""The audio that a data set lists."""

from pathlib import Path

from wfstlm.acoustic.folders import AUDIO_SUFFIXES
from wfstlm.io.datasets import kaldi
from wfstlm.io.datasets.commands import converted_file
from wfstlm.io.datasets.entries import Entry, with_ids
from wfstlm.io.datasets.formats import SUBTITLES, entries_of, format_of, numbered
from wfstlm.io.lines import lines_of, read_lines, text_blocks
from wfstlm.io.streams import Source, format_suffix


def _first_lines(head: bytes) -> list[str]:
    encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    return [line.strip() for line in head.decode(encoding, "replace").splitlines() if line.strip()]


def _lists_audio(path: Path, lines: list[str]) -> bool:
    """Whether a script names recordings, and not matrices."""
    place = lines[0].split(None, 1)[-1] if lines else ""
    converts = place.endswith("|") and not converted_file(place).refusal
    return path.name == kaldi.SCRIPT or converts or format_suffix(place) in AUDIO_SUFFIXES


def listed_audio(source: Source, suffix: str) -> tuple[Path, list[Entry]] | None:
    """The file that lists the utterances and its entries, or None if `source` is no data set."""
    path, lines = Path(source.path), _first_lines(source.head())
    script, segments = path.with_name(kaldi.SCRIPT), path.with_name(kaldi.SEGMENTS)
    if path == segments and script.is_file():
        recordings = with_ids(script, kaldi.script_entries(script, read_lines(script)))
    elif suffix == ".scp" and _lists_audio(path, lines):
        recordings = with_ids(path, kaldi.script_entries(path, lines_of(source)))
        if path != script or not segments.is_file():
            return path, recordings
    elif (form := format_of(path, lines)) and form != SUBTITLES:
        return path, with_ids(path, entries_of(path, form, numbered(text_blocks(source)), True))
    else:
        return None
    return segments, with_ids(segments, kaldi.segment_entries(segments, recordings))
