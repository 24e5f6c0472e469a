"""Telling lattice formats apart: an input by its content, and an output by its name."""

import os
import re
from contextlib import suppress
from enum import StrEnum
from itertools import islice
from pathlib import Path

from wfstlm.io.container import is_container
from wfstlm.io.kaldi_objects import BINARY, preview
from wfstlm.io.lines import lines_of
from wfstlm.io.openfst import MAGIC
from wfstlm.io.streams import Source, StrPath, format_suffix
from wfstlm.lattice.formats.kaldi.reader import TEXT_ROW
from wfstlm.lattice.formats.nbest_lists import Hypothesis, tsv_hypothesis
from wfstlm.runtime.errors import WfstlmError, error_at, require

_SPECIFIER = re.compile(r"((?:ark|scp)(?:,\w+)*):(.*)", re.DOTALL)
_BINARY_ARCHIVE = re.compile(rb"\s*\S+ (%s)?%s" % (BINARY, re.escape(MAGIC)))
_EMPTY_TEXT_ENTRY = re.compile(rb"\S+ \r?\n\r?\n")
_SLF_FIELD = re.compile(
    r"(V|VERSION|U|UTTERANCE|SUBLAT|N|NODES|L|LINKS|I|J|start|end|base|lmname|vocab|hmms"
    r"|wdpenalty|(lm|ac|pr|t)scale)="
)
_KALDI_NAME = re.compile(r"lat\.\d+\.gz")
_LINES_SEEN = 200


class LatticeFormat(StrEnum):
    wfstlm = "wfstlm"
    kaldi = "kaldi"
    kaldi_text = "kaldi-text"
    kaldi_noncompact = "kaldi-noncompact"
    kaldi_noncompact_text = "kaldi-noncompact-text"
    slf = "slf"
    fst = "fst"
    tsv = "tsv"
    jsonl = "jsonl"
    kaldi_nbest = "kaldi-nbest"

    @classmethod
    def choose(cls, path: StrPath, given: str | None) -> "LatticeFormat":
        """Return the format `given`, or else the one that the output's name asks for."""
        require(given is None or given in list(cls), f"the lattice formats are {', '.join(cls)}")
        options, name = split_specifier(path)
        if given:
            return cls(given)
        if options:
            return cls.kaldi_text if "t" in options else cls.kaldi
        if _KALDI_NAME.fullmatch(Path(name).name):
            return cls.kaldi
        by_name = {".ark": cls.kaldi, ".slf": cls.slf, ".htk": cls.slf, ".fst": cls.fst}
        by_name |= {".tsv": cls.tsv, ".jsonl": cls.jsonl}
        return by_name.get(format_suffix(name), cls.wfstlm)


def split_specifier(path: StrPath, reading: bool = False) -> tuple[list[str], StrPath]:
    """Split a Kaldi rspecifier or wspecifier into its options and its file.

    >>> split_specifier("ark,t:lat.1.txt")
    (['ark', 't'], 'lat.1.txt')
    """
    if not (match := _SPECIFIER.fullmatch(os.fspath(path))):
        return [], path
    options, name = match[1].split(","), match[2].strip()
    if "scp" in options and not reading:
        raise error_at(path, "scripts of lattices are not written; name only the archive")
    if name.endswith("|") or name.startswith("|"):
        raise error_at(path, "commands are not run; name the file, compressed or not, or use -")
    return options, name


def format_of(source: Source) -> LatticeFormat | None:
    """Detect a file's format from its first bytes, which stay unread. None means unknown.

    Kaldi's compact and non-compact lattices are not told apart here.
    """
    head = source.head()
    if is_container(source):
        return LatticeFormat.wfstlm
    if head.startswith(MAGIC):
        return LatticeFormat.fst
    if _BINARY_ARCHIVE.match(head):
        return LatticeFormat.kaldi
    lines: list[str] = []
    with suppress(WfstlmError):  # The preview may end mid-line; the reader reports real faults.
        lines.extend(line for _, line in islice(lines_of(preview(source)), _LINES_SEEN))
    if not lines:
        return None
    key, *rest = lines[0].split()
    scored = isinstance(tsv_hypothesis(lines[0])[1], Hypothesis)
    if key.endswith("-1") and not scored and rest:
        return LatticeFormat.kaldi_nbest
    if scored:
        labels = key.endswith("-1") and "\t" not in lines[0] and all(map(str.isdecimal, rest))
        return LatticeFormat.kaldi_nbest if labels else LatticeFormat.tsv
    if key.startswith("{"):
        return LatticeFormat.jsonl
    if _SLF_FIELD.match(next((line for line in lines if line[0] != "#"), "")):
        return LatticeFormat.slf
    rows = filter(None, map(TEXT_ROW.match, lines[1:]))
    if not rest and (any(row[2] or row[5] for row in rows) or _EMPTY_TEXT_ENTRY.match(head)):
        return LatticeFormat.kaldi_text
    return LatticeFormat.kaldi_nbest if key.endswith("-1") else None
