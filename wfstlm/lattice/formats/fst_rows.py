"""Lattices from the rows of a transducer, and those rows from OpenFst's binary layout."""

from typing import NamedTuple

import numpy as np

from wfstlm import defaults
from wfstlm.io.openfst import take_header, take_output_symbols
from wfstlm.io.streams import Source
from wfstlm.lattice.formats.assembly import AS_SCORED, assemble
from wfstlm.lattice.formats.word_tables import Names, named_labels
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC
from wfstlm_kernels.lattice.topological_sort import FINAL, ROW, absorb_chains, unpack_rows

COMPACT, NONCOMPACT = "compactlattice44", "lattice4"
KALDI_WEIGHTS = Weights(lm_weight=1 / defaults.KALDI_GMM["acoustic_scale"], word_bonus=0.0)
KALDI_FRAME = defaults.KALDI_GMM["frame_seconds"]

_COSTS = {COMPACT: 2, NONCOMPACT: 2, "standard": 1, "log": 1}


class Rows(NamedTuple):
    """A transducer as ROW records, one for each arc and each final weight."""

    arc_type: str
    start: int
    rows: Array
    names: Names  # The output symbols, if the file has them.


def take_rows(source: Source) -> Rows:
    """Read one binary FST, and leave the source at the byte after it."""
    header = take_header(source)
    kind, states = header.arc_type, header.states
    require(
        header.fst_type == "vector",
        f"a {header.fst_type[:30]!r} FST; make it a vector one with 'fstconvert --fst_type=vector'",
    )
    require(kind in _COSTS, f"has {kind[:30]!r} arcs; the types read are {', '.join(_COSTS)}")
    require(-1 <= header.start < states < 2**31, "the OpenFst header is damaged")
    names = take_output_symbols(source, header)
    parts, data, state = [np.empty(0, ROW)], bytearray(), 0
    while state < states:
        require(head := source.head(), "the file is cut off")
        data += head
        items = np.frombuffer(data, np.int32, len(data) // 4)
        rows, state, used = unpack_rows(items, state, states, _COSTS[kind], kind == COMPACT)
        require(used >= 0, f"state {state} is damaged")
        parts.append(rows.ravel().view(ROW))
        del items
        del data[: 4 * used]
        source.read(len(head) - (len(data) if state == states else 0))
    return Rows(kind, header.start, np.concatenate(parts), names)


def lattice_of(name: str, fst: Rows, names: Names) -> Lattice:
    """Build a lattice whose words are the output labels of a transducer.

    Kaldi's first cost, that of the graph, becomes `lm`, and its second `acoustic`. The single cost
    of an OpenFst arc becomes `acoustic`.
    """
    require(fst.start >= 0 and len(fst.rows), "the lattice is empty")
    rows = fst.rows[(fst.rows["target"] != FINAL) | (fst.rows["first"] != np.inf)]
    require(len(rows), "no path reaches the end of the lattice")
    if fst.arc_type == NONCOMPACT:
        rows["frames"] = rows["ilabel"] != 0
        rows = _compacted(rows, fst.start)
    arcs, from_kaldi = np.zeros(len(rows), LATTICE_ARC), _COSTS[fst.arc_type] == 2
    symbols, arcs["word"] = named_labels(rows["olabel"], names)
    arcs["target"], arcs["end"] = rows["target"], rows["frames"]
    arcs["acoustic"] = rows["second"]
    arcs["lm" if from_kaldi else "acoustic"] = rows["first"]
    weights = KALDI_WEIGHTS if from_kaldi else AS_SCORED
    source = rows["source"]
    return assemble(name, symbols, source, arcs, fst.start, weights, KALDI_FRAME, lengths=True)


def _compacted(rows: Array, start: int) -> Array:
    """Join each arc with the frames that can only follow it, so that a word spans them."""
    numbers, dense = np.unique([rows["source"], rows["target"]], return_inverse=True)
    source, target = dense.reshape(2, -1)
    entering, leaving = (np.bincount(each, minlength=len(numbers)) for each in (target, source))
    inner = ((entering == 1) & (leaving == 1) & (numbers != start))[source]
    inner &= (rows["olabel"] == 0) & (rows["target"] != FINAL)
    next_row = np.full(len(numbers), -1)
    next_row[source[inner]] = np.flatnonzero(inner)
    absorb_chains(rows, np.flatnonzero(~inner), next_row[target])
    return rows[~inner]
