"""Lattices from the rows of a transducer, and those rows from OpenFst's binary layout."""

from typing import NamedTuple

import numpy as np

from wfstlm.io.openfst import take_header, take_output_symbols
from wfstlm.io.streams import Source
from wfstlm.lattice.alignments import slice_indices
from wfstlm.lattice.formats.assembly import AS_SCORED, RARE_WORD, assemble, numbered_in_order
from wfstlm.lattice.formats.compact.costs import KALDI_FRAME, KALDI_WEIGHTS
from wfstlm.lattice.formats.compact.word_times import Origin, from_compact
from wfstlm.lattice.formats.word_tables import Names, named_labels
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, IntArray
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC
from wfstlm_kernels.lattice.topological_sort import FINAL, ROW, absorb_chains, unpack_rows

COMPACT, NONCOMPACT = "compactlattice44", "lattice4"

_COSTS = {COMPACT: 2, NONCOMPACT: 2, "standard": 1, "log": 1}


class Rows(NamedTuple):
    """A transducer as ROW records, one for each arc and each final weight."""

    arc_type: str
    start: int
    rows: Array
    names: Names  # The output symbols, if the file has them.
    transitions: IntArray  # The strings of a compact lattice's rows.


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
    strings, held = [np.empty(0, np.int32)], 0
    while state < states:
        require(head := source.head(), "the file is cut off")
        data += head
        items = np.frombuffer(data, np.int32, len(data) // 4)
        rows, state, used = unpack_rows(items, state, states, _COSTS[kind], kind == COMPACT)
        require(used >= 0, f"state {state} is damaged")
        parts.append(rows.ravel().view(ROW))
        first, index = slice_indices(parts[-1]["at"], parts[-1]["frames"])
        parts[-1]["at"], held = held + first[:-1], held + len(index)
        require(held < 2**31, "the lattice has too many frames")
        strings.append(items[index])
        del items
        del data[: 4 * used]
        source.read(len(head) - (len(data) if state == states else 0))
    return Rows(kind, header.start, np.concatenate(parts), names, np.concatenate(strings))


def lattice_of(name: str, fst: Rows, names: Names, origin: Origin) -> Lattice:
    """Build a lattice whose words are the output labels of a transducer.

    Kaldi's first cost, that of the graph, becomes `lm`, and its second `acoustic`. The single cost
    of an OpenFst arc becomes `acoustic`.
    """
    require(fst.start >= 0 and len(fst.rows), "the lattice is empty")
    rows = fst.rows[(fst.rows["target"] != FINAL) | (fst.rows["first"] != np.inf)]
    require(len(rows), "no path reaches the end of the lattice")
    transitions = fst.transitions
    if fst.arc_type == NONCOMPACT:
        rows["frames"] = rows["ilabel"] != 0
        rows, transitions = _compacted(rows, fst.start)
    arcs = np.zeros(len(rows), LATTICE_ARC)
    symbols, arcs["word"] = named_labels(rows["olabel"], names)
    arcs["target"] = rows["target"]
    if _COSTS[fst.arc_type] == 1:
        arcs["acoustic"] = rows["first"]
        return assemble(name, symbols, rows["source"], arcs, fst.start, AS_SCORED, 0.0)
    arcs["lm"], arcs["acoustic"] = rows["first"], rows["second"]
    arcs["start"], arcs["end"] = rows["at"], rows["at"] + rows["frames"]
    symbols = ["_".join(symbol.split()) for symbol in symbols]
    words, first_arc, arcs = numbered_in_order(symbols, rows["source"], arcs, fst.start)
    word_cost = np.full(len(words), RARE_WORD, np.float32)
    compact = Lattice(name, words, word_cost, first_arc, arcs, KALDI_WEIGHTS, KALDI_FRAME)
    return from_compact(compact, transitions, origin)


def _compacted(rows: Array, start: int) -> tuple[Array, IntArray]:
    """Join each arc with the frames that can only follow it, so that a word spans them."""
    numbers, dense = np.unique([rows["source"], rows["target"]], return_inverse=True)
    source, target = dense.reshape(2, -1)
    entering, leaving = (np.bincount(each, minlength=len(numbers)) for each in (target, source))
    inner = ((entering == 1) & (leaving == 1) & (numbers != start))[source]
    inner &= (rows["olabel"] == 0) & (rows["target"] != FINAL)
    next_row = np.full(len(numbers), -1)
    next_row[source[inner]] = np.flatnonzero(inner)
    transitions = absorb_chains(rows, np.flatnonzero(~inner), next_row[target])
    return rows[~inner], transitions
