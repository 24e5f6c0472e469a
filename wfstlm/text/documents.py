"""Which document each utterance belongs to."""

import os
import re
from collections.abc import Callable, Mapping

from wfstlm.io.lines import read_lines
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at, require

Documents = StrPath | Mapping[str, str] | None
"""A file like Kaldi's `utt2spk`, or the document of each id. With None, the document of an
utterance is its id without the last part."""

_LAST_PART = re.compile(r"(?<=.)[-_][^-_]*$")


def document_namer(documents: Documents) -> Callable[[str], str]:
    """Return a function from an utterance's id to the name of its document.

    >>> document_namer(None)("116-288045-0007")
    '116-288045'
    """
    if (known := read_documents(documents)) is None:
        return lambda name: _LAST_PART.sub("", name)

    def named(name: str) -> str:
        require(name in known, f"the map of documents lacks the utterance {name}")
        return known[name]

    return named


def read_documents(documents: Documents) -> Mapping[str, str] | None:
    """Read the map from ids to documents if a file is given, or else return the argument."""
    return _read_map(documents) if isinstance(documents, str | os.PathLike) else documents


def _read_map(path: StrPath) -> dict[str, str]:
    known: dict[str, str] = {}
    for number, line in read_lines(path):
        if len(fields := line.split()) != 2:
            raise error_at(path, "expected an utterance's id and its document", number)
        if known.setdefault(*fields) != fields[1]:
            raise error_at(path, f"{fields[0]} is in two documents", number)
    return known
