"""Common Voice's tables, which have tabs between their fields and a row of column names."""

import csv
from collections.abc import Iterator
from pathlib import PurePath

from wfstlm.io.datasets.entries import Audio, Entry, Lines
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at

_FILES, _TEXTS = ("path", "audio_file"), ("sentence", "transcription")
_OTHERS = ("client_id", "sentence_id")


def _columns(header: str) -> tuple[str, list[str]]:
    """The separator and the names. A spreadsheet may have saved the table with other separators."""
    mark = next((mark for mark in "\t;," if mark in header), "\t")
    return mark, [name.strip(' "').lower() for name in header.split(mark)]


def is_header(line: str) -> bool:
    names = set(_columns(line)[1])
    return bool(names & {*_TEXTS} and names & {*_FILES, *_OTHERS}) or {"client_id", "path"} <= names


def _unquoted(field: str) -> str:
    """Undo the quoting that a spreadsheet adds. Common Voice itself quotes nothing."""
    quoted = len(field) > 2 and field[0] == field[-1] == '"' and '""' in field
    return field[1:-1].replace('""', '"') if quoted else field


def table_entries(path: StrPath, lines: Lines) -> Iterator[Entry]:
    """The rows after the header."""
    mark, names, quoted = "\t", [""], False
    for number, line in lines:
        if not line.strip(f'{mark}" ') or line.startswith("sep="):
            continue
        if ("sentence" in line.lower() or names == [""]) and is_header(line):
            (mark, names), quoted = _columns(line), line.startswith('"')
            continue
        if names == [""]:
            continue  # A title stands above the header.
        try:
            by_csv = quoted or mark != "\t"
            fields = next(csv.reader([line], delimiter=mark)) if by_csv else line.split(mark)
        except csv.Error as error:
            raise error_at(path, str(error), number) from None
        row = dict(zip(names, map(str.strip, fields), strict=False))
        file, text = (next((n for n in keys if n in names), None) for keys in (_FILES, _TEXTS))
        extra = fields[len(names) :]
        if (
            any(extra)
            or (extra and '"' in line)
            or (text and text not in row)
            or (file and file not in row)
        ):
            raise error_at(path, f"expected {len(names)} fields, found {len(fields)}", number)
        if file and not PurePath(row[file]).name:
            raise error_at(path, "the row names no clip", number)
        if not by_csv and len(fields) < len(names) and line.count('"') % 2:
            raise error_at(path, "a quoted field goes on to the next line", number)
        words = " ".join(_unquoted(row[text]).split()) if text else None
        name = "" if file else row.get("sentence_id", "")
        yield Entry(number, name, words, Audio(row[file]) if file else None)
