"""The `name=value` fields of HTK's Standard Lattice Format, and its quoting."""

import re
from itertools import repeat

import numpy as np

from wfstlm.io.lines import tidy
from wfstlm.lattice.formats.entries import LineError
from wfstlm_kernels.core.jit import Array

# A quote that is never closed belongs to the word: Sphinx writes 'em as it is.
_QUOTED = r""""(?:\\.|[^"\\\n])*"(?!\S)|'(?:\\.|[^'\\\n])*'(?!\S)"""
_TOKEN = re.compile(rf"(\n)|#.*|([^\s=]+)=({_QUOTED}|(?:\\.|\S)*)|(\S+)")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_SHORT = {
    "UTTERANCE": "U",
    "SUBLAT": "S",
    "NODES": "N",
    "LINKS": "L",
    "time": "t",
    "WORD": "W",
    "START": "S",
    "END": "E",
    "acoustic": "a",
    "language": "l",
}


def unquoted(value: str) -> str:
    r"""Take off HTK's quotes and escapes. Octal bytes are UTF-8, or failing that Latin-1.

    >>> unquoted(r"\'caf\303\251"), unquoted('"a b"')
    ("'café", 'a b')
    """
    text = value[1:-1] if re.fullmatch(_QUOTED, value) else value
    data = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) > 1 else m[1], text.encode())
    try:
        return tidy(data.replace(b"\0", b"").decode())
    except UnicodeDecodeError:
        return tidy(data.replace(b"\0", b"").decode("latin-1"))


def quoted(text: str) -> str:
    """Escape a text for HTK. This is the inverse of `unquoted`."""
    return re.sub(r"""(^["']|[\\\s])""", r"\\\1", text)


class Fields:
    """Lines of one kind, as columns under the fields' short names."""

    def __init__(self, lines: list[tuple[int, str]]) -> None:
        self.lines = [number for number, _ in lines]
        found = _TOKEN.findall("\n".join([text for _, text in lines]))
        breaks, names, self._values, strays = np.array(found, object).reshape(-1, 4).T
        self._row = np.cumsum(breaks != "")
        self._codes = {_SHORT.get(name, name): code for code, name in enumerate(set(names))}
        codes = {name: self._codes[_SHORT.get(name, name)] for name in set(names)}
        self._code = np.fromiter(map(codes.__getitem__, names), int, len(names))
        for at in np.flatnonzero(strays != "")[:1]:
            cause = f"expected name=value, found {strays[at][:40]!r}"
            raise LineError(cause, self.lines[self._row[at]])

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self._codes

    def texts(self, name: str, default: str = "") -> Array:
        """Return the field's text on each line, or `default` where a line lacks it."""
        column = np.fromiter(repeat(default), object, len(self))
        given = self._code == self._codes.get(name, -1)
        column[self._row[given]] = self._values[given]
        return column

    def numbers(self, name: str, default: str = "") -> Array:
        texts = self.texts(name, default)
        try:
            return texts.astype(float)
        except ValueError:
            values = np.array([_number(text) for text in texts])
        self.check(name, ~np.isnan(values), "a number")
        return values

    def ids(self, name: str) -> Array:
        values = self.numbers(name)
        self.check(name, (values >= 0) & (values < 2**31 - 2) & (values % 1 == 0), "a whole number")
        return values.astype(np.int32)

    def last(self, name: str) -> str:
        """Return the field's last value, or "". A header's fields may be on any of its lines."""
        return next(filter(None, self.texts(name)[::-1]), "")

    def scalar(self, name: str, default: float) -> float:
        values = self.numbers(name, "0")
        self.check(name, np.isfinite(values), "a number")
        return _number(self.last(name)) if name in self else default

    def check(self, name: str, sound: Array, expected: str) -> None:
        for row in np.flatnonzero(~sound)[:1]:
            found = self.texts(name)[row][:40]
            raise LineError(f"expected {expected} after {name}=, found {found!r}", self.lines[row])


def _number(text: str) -> float:
    try:
        return float(unquoted(text))
    except ValueError:
        return np.nan
