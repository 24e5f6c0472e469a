"""The `words.txt` that gives meaning to the numbers in Kaldi's and OpenFst's lattices."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from wfstlm.io.atomic import write_lines
from wfstlm.io.openfst import read_symbols
from wfstlm.io.streams import StrPath
from wfstlm.lattice.formats.fillers import spoken
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import error_at, require
from wfstlm_kernels.core.jit import Array

Names = Mapping[int, str] | None

_TABLE = "words.txt"


def _table_for_file(path: StrPath) -> Path:
    return Path(f"{path}.{_TABLE}")


def table_beside(path: StrPath) -> Path | None:
    """Return `PATH.words.txt` if it exists, or else the `words.txt` of the folder, or None."""
    places = [] if path == "-" else [_table_for_file(path), Path(path).parent / _TABLE]
    return next((each for each in places if each.is_file() and each != Path(path)), None)


class WordNames:
    """The symbol tables of the files being read. If `optional`, numbers may stand for words."""

    def __init__(self, given: StrPath | None, optional: bool = False) -> None:
        self._given, self._optional = given, optional
        self._read = lru_cache(1)(lambda path: {n: w for w, n in read_symbols(path).items()})

    def find(self, path: StrPath) -> Names:
        table = self._given or table_beside(path)
        return None if table is None else self._read(Path(table))

    def need(self, path: StrPath) -> Names:
        if (names := self.find(path)) is None and not self._optional:
            raise error_at(path, f"has numbers for words; name their {_TABLE} with --words")
        return names


def named_labels(labels: Array, names: Names) -> tuple[list[str], Array]:
    """Return the distinct symbols, and each label's index among them. Label 0 is no word."""
    distinct, index = np.unique(labels, return_inverse=True)
    names = {label: str(label) for label in distinct.tolist()} if names is None else names
    lacking = [label for label in distinct.tolist() if label and label not in names]
    require(not lacking, f"the table of words has no id {min(lacking, default=0)}")
    return [names[label] if label else "" for label in distinct.tolist()], index


class WordLabels:
    """The symbol table of the lattices being written. A table that was given is never added to."""

    def __init__(self, path: StrPath, given: StrPath | None) -> None:
        self._path, self._given = path, given
        self._is_file = path != "-" and (Path(path).is_file() or not Path(path).exists())
        require(given or self._is_file, f"Kaldi's lattices need a {_TABLE}; name one with --words")
        table = given or table_beside(path)
        self._symbols = read_symbols(table) if table else {"<eps>": 0}
        self._next = max(self._symbols.values()) + 1
        self._labels = {spoken(symbol): label for symbol, label in self._symbols.items()}
        self._labels |= self._symbols

    def of_arcs(self, lattice: Lattice) -> Array:
        labels = np.zeros(len(lattice.words) + 1, np.int32)  # NO_WORD indexes the last item, 0.
        for index in np.setdiff1d(lattice.arcs["word"], -1).tolist():
            if (word := lattice.words[index]) not in self._labels:
                if self._given or self._next >= 2**31:
                    raise error_at(self._given or _TABLE, f"lacks {word!r}, a word of {lattice.id}")
                self._labels[word] = self._symbols[word] = self._next
                self._next += 1
            labels[index] = self._labels[word]
        return labels[lattice.arcs["word"]]

    def save(self) -> None:
        """Put the table where a reader finds it, and leave the folder's alone if it has one."""
        if not self._is_file:
            return
        found = table_beside(self._path)
        if found is None or read_symbols(found) != self._symbols:
            place = _table_for_file(self._path) if found else Path(self._path).parent / _TABLE
            write_lines(place, (f"{word} {label}" for word, label in self._symbols.items()))
