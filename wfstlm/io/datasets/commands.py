"""Shell commands in data sets. We run none, but read the file that a plain conversion names."""

import re
import shlex
from pathlib import PurePath

from wfstlm.io.datasets.entries import Audio

_FILE = r"(?P<file>[^-\0][^\0]*)"
_SOX_FORMAT = r"(?:(?:-[trbec]|--(?:type|rate|bits|encoding|channels)) \S+ |-[qRDGs2]+ |-V\d? )*"
_FFMPEG = (
    r"(?:-(?:v|loglevel|f|ar|ac|ab|acodec|c:a|b:a|threads|sample_fmt) \S+ "
    r"|-(?:y|vn|nostdin|nostats|hide_banner) )*"
)
# These match each program's arguments, with a space after each. Options that set a rate or an
# encoding are accepted, since they do not change what is said.
_PATTERNS = {
    "cat": f"{_FILE} ",
    "flac": rf"(?:(?:-[cdsf]+|--(?:decode|stdout|silent|totally-silent)) )+{_FILE} (?:-[cds]+ )*",
    "sph2pipe": rf"(?:-f (?:wav|rif) |-[pua] |-c (?P<channel>[12]) )*{_FILE} ",
    "sox": rf"(?:-t (?!raw|[us]\d)\S+ |-[qRDG] |-V\d? )*{_FILE} {_SOX_FORMAT}- "
    r"(?:remix (?P<channel>[1-9]\d?) |rate (?:-[qlmhv] )?\S+ |channels 1 |dither )*",
    "ffmpeg": rf"{_FFMPEG}-i {_FILE} {_FFMPEG}(?:-|pipe:1?) ",
}
_ARGUMENTS = {
    name: re.compile(pattern.replace(" ", "\0").replace(r"\S", r"[^\0]"))
    for name, pattern in _PATTERNS.items()
}
PROGRAMS = tuple(_PATTERNS)


def _match(words: list[str]) -> re.Match[str] | None:
    pattern = _ARGUMENTS.get(PurePath(words[0]).name) if words else None
    return pattern.fullmatch("".join(f"{word}\0" for word in words[1:])) if pattern else None


def converted_file(command: str) -> Audio:
    """The file and channel that a command converts, or a refusal if it does anything more.

    >>> found = converted_file("sph2pipe -f wav -p -c 2 'a call.sph' |")
    >>> found.file, found.channel
    ('a call.sph', 1)
    """
    try:
        first, *rest = map(shlex.split, command.strip().removesuffix("|").split("|"))
    except ValueError:
        first, rest = [], []
    match = None if re.search(r"[;`$<>]|&&", command) else _match(first)
    for words in rest:  # A later step may convert again what comes from the pipe.
        later = _match(
            ["stdin" if n == [*words, "-"].index("-") else w for n, w in enumerate(words)]
        )
        if not later or later["file"] != "stdin" or later.groupdict().get("channel"):
            match = None
    if match is None:
        cause = f"commands are not run, and this one does more than convert a file: {command[:80]}"
        return Audio("", refusal=f"{cause}; save its output, and list that")
    channel = match.groupdict().get("channel")
    return Audio(match["file"], channel=int(channel) - 1 if channel else None)
