"""The `words.txt` that gives meaning to the numbers in Kaldi's and OpenFst's lattices."""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from wfstlm.io.atomic import write_lines
from wfstlm.io.openfst import read_symbols
from wfstlm.io.streams import StrPath
from wfstlm.lattice.fillers import spoken
from wfstlm.lattice.formats.compact.layout import (
    TABLE,
    LatticeModel,
    graph_of,
    model_folder,
    read_lattice_model,
)
from wfstlm.lattice.formats.compact.word_times import Origin
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import WfstlmError, error_at, log, require
from wfstlm.text.vocabulary import canonical
from wfstlm_kernels.core.jit import Array

Names = Mapping[int, str] | None


def _table_for_file(path: StrPath) -> Path:
    return Path(f"{path}.{TABLE}")


def table_beside(path: StrPath) -> Path | None:
    """Return `PATH.words.txt` if it exists, or else the `words.txt` of the folder, or None."""
    places = [] if path == "-" else [_table_for_file(path), Path(path).parent / TABLE]
    return next((each for each in places if each.is_file() and each != Path(path)), None)


def _named_table(given: StrPath | None) -> Path | None:
    """Return the table that the user has named, by itself or by its `lang` or `graph` folder."""
    if given is None or not Path(given).is_dir():
        return None if given is None else Path(given)
    require(Path(given, TABLE).is_file(), f"{given}: the folder has no {TABLE}")
    return Path(given, TABLE)


class WordNames:
    """The symbol tables of the files being read, and the models of those that are Kaldi's.

    `given` and `hmm` are the table and the model that the user has named. If `optional`, numbers
    may stand for words.
    """

    def __init__(
        self, given: StrPath | None, optional: bool = False, hmm: StrPath | None = None
    ) -> None:
        self._given, self._optional, self._hmm = _named_table(given), optional, hmm
        self._read = lru_cache(1)(lambda path: {n: w for w, n in read_symbols(path).items()})
        self._model = lru_cache(1)(self._read_model)
        self._graph = lru_cache(1)(graph_of)

    def table(self, path: StrPath) -> Path | None:
        if (table := self._given or table_beside(path)) or path == "-":
            return table
        return graph / TABLE if (graph := self._graph(Path(path).parent)) else None

    def find(self, path: StrPath) -> Names:
        table = self.table(path)
        return None if table is None else self._read(table)

    def origin(self, path: StrPath) -> Origin:
        """Return the table and the model of a Kaldi archive, as far as they can be found."""
        table = self.table(path)
        if self._hmm is None:
            folder = model_folder(None if path == "-" else Path(path).parent, table)
        else:
            named = Path(self._hmm)
            folder = named.parent if named.name == "final.mdl" else named
            require(not folder.is_file(), f"{named}: expected a folder with Kaldi's final.mdl")
        kept = str(table.resolve()) if table and table.is_file() else None
        return Origin(kept, self._model(folder, table) if folder else None)

    def _read_model(self, folder: Path, table: Path | None) -> LatticeModel | None:
        try:
            return read_lattice_model(folder, table)
        except WfstlmError as error:
            if self._hmm is not None:
                raise
            log.warning("the lattices are read without their model: %s", error)
            return None

    def need(self, path: StrPath) -> Names:
        if (names := self.find(path)) is None and not self._optional:
            raise error_at(path, f"has numbers for words; name their {TABLE} with --words")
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
        self._path, self._given = path, _named_table(given)
        self._is_file = path != "-" and (Path(path).is_file() or not Path(path).exists())
        self._table, self._begun = self._given or table_beside(path), False

    def prefer(self, table: str) -> None:
        """Use the table that the lattices came with, unless one was given or is in use already."""
        if self._given or self._begun:
            return
        if Path(table).is_file():
            self._table = Path(table)
        else:
            log.warning("%s: is gone, so words may get other ids; name it with --words", table)

    @cached_property
    def _symbols(self) -> dict[str, int]:
        return read_symbols(self._table) if self._table else {"<eps>": 0}

    @cached_property
    def _by_spoken(self) -> dict[str, int]:
        return {canonical(spoken(symbol)): label for symbol, label in self._symbols.items()}

    @cached_property
    def _free(self) -> Iterator[int]:
        return iter(range(max(self._symbols.values()) + 1, 2**31))

    def _label(self, word: str, name: str) -> int:
        if word in self._symbols:
            return self._symbols[word]
        if (said := canonical(spoken(word))) and said in self._by_spoken:
            return self._symbols.get(spoken(word), self._by_spoken[said])
        fixed = self._given or not self._is_file
        if fixed and not said:
            return 0
        if fixed or (label := next(self._free, None)) is None:
            raise error_at(self._table or TABLE, f"lacks {word!r}, a word of {name}")
        self._symbols[word] = label
        return label

    def of_arcs(self, lattice: Lattice) -> Array:
        self._begun = True
        known = self._table or self._is_file
        require(known, f"Kaldi's lattices need a {TABLE}; name one with --words")
        labels = np.zeros(len(lattice.words) + 1, np.int32)  # NO_WORD indexes the last item, 0.
        for index in np.setdiff1d(lattice.arcs["word"], -1).tolist():
            labels[index] = self._label(lattice.words[index], lattice.id)
        return labels[lattice.arcs["word"]]

    def save(self) -> None:
        """Put the table where a reader finds it, and leave the folder's alone if it has one."""
        if not self._is_file:
            return
        found = table_beside(self._path)
        if found is None or read_symbols(found) != self._symbols:
            place = _table_for_file(self._path) if found else Path(self._path).parent / TABLE
            write_lines(place, (f"{word} {label}" for word, label in self._symbols.items()))
