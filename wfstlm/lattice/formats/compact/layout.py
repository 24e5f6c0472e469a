"""Finding the table of words and the model of Kaldi's lattices, where its recipes put them.

The lattices `exp/tri/decode/lat.1.gz` have the model `exp/tri/final.mdl`, and were decoded with a
graph such as `exp/tri/graph`, which has `words.txt`, `phones.txt` and `phones/word_boundary.int`.
"""

import filecmp
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstlm.io.lines import read_lines
from wfstlm.io.openfst import read_symbols
from wfstlm.runtime.errors import error_at
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.fst.compose_hcl import LOOP, PAUSE, WORD_START

TABLE = "words.txt"

_MODEL = "final.mdl"
_MARKS = {"nonword": PAUSE, "begin": WORD_START, "singleton": WORD_START, "internal": 0, "end": 0}


class LatticeModel(NamedTuple):
    """What lattices need of the model that they were decoded with."""

    path: Path
    acoustic_scale: float
    frame_seconds: float
    marks: IntArray  # WORD_START, PAUSE or 0 for each transition id; no starts if none are known.


def graph_of(folder: Path) -> Path | None:
    """Return the graph's folder beside a folder of lattices, unless several may be meant.

    Among graphs with different words, `decode_small_dev` belongs to `graph_small`.
    """
    folder = folder.resolve()
    graphs = [
        table.parent
        for table in sorted(folder.parent.glob(f"graph*/{TABLE}"))
        if (folder.parent / _MODEL).is_file() or table.with_name("HCLG.fst").is_file()
    ]
    if all(filecmp.cmp(graphs[0] / TABLE, each / TABLE, shallow=False) for each in graphs[1:]):
        return graphs[0] if graphs else None
    named = [
        each
        for each in graphs
        if each.name != "graph" and f"{folder.name}_".startswith(f"decode{each.name[5:]}_")
    ]
    return named[-1] if named else None


def model_folder(folder: Path | None, table: Path | None) -> Path | None:
    """Return the folder of the `final.mdl` that lies with or above the lattices or their table."""
    near = [each.resolve() for each in (folder, table and table.parent) if each]
    places = (place for each in near for place in (each, each.parent))
    return next((place for place in places if (place / _MODEL).is_file()), None)


def read_lattice_model(folder: Path, table: Path | None) -> LatticeModel:
    """Read the model in `folder`. The phones are described beside `table`, or with the model."""
    from wfstlm.hmm.kaldi import beside, read_kaldi  # Most lattices do without this slow import.

    model = read_kaldi(folder, with_tree=False)
    places = [*([table.parent] if table else []), folder, *sorted(folder.glob("graph*"))]
    kinds = next(filter(None, map(_phone_marks, places)), {})
    transitions = model.transitions
    marks = np.array([kinds.get(phone, 0) for phone in range(len(model.phones))], np.int32)
    marks = marks[transitions.phone]
    marks[(marks == WORD_START) & ((transitions.source != 0) | (transitions.target == LOOP))] = 0
    seconds, path = model.settings.frame_seconds, beside(folder, "frame_subsampling_factor")
    for number, line in read_lines(path) if path.is_file() else ():
        if not (line.isdecimal() and 0 < int(line) <= 100):
            raise error_at(path, "expected a whole number from 1 to 100", number)
        seconds = int(line) / 100
    return LatticeModel(folder / _MODEL, model.settings.acoustic_scale, seconds, marks)


def _phone_marks(folder: Path) -> dict[int, int]:
    """Return the mark of each phone, or nothing if the folder does not say which begin words."""
    table, marks = folder / "phones.txt", {}
    phones = read_symbols(table) if table.is_file() else {}
    for suffix in ("int", "txt"):
        if (path := folder / f"phones/word_boundary.{suffix}").is_file():
            for number, line in read_lines(path):
                name, *kind = line.split()
                phone = int(name) if suffix == "int" and name.isdecimal() else phones.get(name)
                if phone is None or len(kind) != 1 or kind[0] not in _MARKS:
                    raise error_at(path, f"expected a phone and one of {', '.join(_MARKS)}", number)
                marks[phone] = _MARKS[kind[0]]
            return marks
    by_suffix = {"_B": WORD_START, "_S": WORD_START, "_I": 0, "_E": 0}
    marks = {phone: by_suffix.get(name[-2:], PAUSE) for name, phone in phones.items()}
    return marks if WORD_START in marks.values() else {}
