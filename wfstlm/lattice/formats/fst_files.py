"""A lattice as an OpenFst file: an acceptor of words with one cost on each arc, and no times."""

from collections.abc import Iterator

import numpy as np

from wfstlm.io.openfst import make_arcs, write_fst
from wfstlm.io.streams import Source, StrPath
from wfstlm.lattice.formats.compact.word_times import Origin
from wfstlm.lattice.formats.entries import Found, attempt, bad_lattice
from wfstlm.lattice.formats.folders import utterance_of
from wfstlm.lattice.formats.fst_rows import lattice_of, take_rows
from wfstlm.lattice.formats.word_tables import WordLabels, WordNames
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.runtime.errors import WfstlmError
from wfstlm_kernels.fst.flat_fst import FlatFst


def read_fst_lattice(source: Source, tables: WordNames) -> Iterator[Found]:
    name = utterance_of(source.path)
    try:
        fst = take_rows(source)
    except WfstlmError as cause:
        yield bad_lattice(source.path, name, cause)
        return
    names = fst.names or tables.need(source.path)
    yield attempt(source.path, name, lambda: lattice_of(name, fst, names, Origin()))


def write_fst_lattice(path: StrPath, lattice: Lattice, table: WordLabels | None) -> None:
    """Write one lattice with the labels of `table`, or without one with its own symbol table."""
    labels = table.of_arcs(lattice) if table else lattice.arcs["word"] + 1
    arcs = make_arcs(labels, labels, weighted_costs(lattice), lattice.arcs["target"])
    final = np.full(len(lattice.first_arc) - 1, np.inf, np.float32)
    final[-1] = 0
    symbols = {word: label for label, word in enumerate(["<eps>", *lattice.words])}
    write_fst(path, FlatFst(0, lattice.first_arc, arcs, final), None if table else symbols)
