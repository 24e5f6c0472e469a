"""Writing Kaldi's archives of lattices."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from wfstlm.io.atomic import open_output
from wfstlm.io.openfst import arc_sources, vector_header
from wfstlm.io.streams import StrPath
from wfstlm.lattice.alignments import slice_indices
from wfstlm.lattice.formats.compact.costs import KALDI_FRAME
from wfstlm.lattice.formats.compact.strings import MAX_IDS, determinized_compact
from wfstlm.lattice.formats.entries import Append
from wfstlm.lattice.formats.fst_rows import COMPACT, NONCOMPACT
from wfstlm.lattice.formats.word_tables import WordLabels
from wfstlm.lattice.lattice import Lattice, ends_sentence
from wfstlm.runtime.errors import log, require
from wfstlm_kernels.core.jit import Array, IntArray
from wfstlm_kernels.lattice.topological_sort import FINAL, ROW


@contextmanager
def kaldi_writer(
    path: StrPath, words: StrPath | None, text: bool, compact: bool
) -> Iterator[Append]:
    table, warned = WordLabels(path, words), False

    def append(lattice: Lattice) -> None:
        nonlocal warned
        require(lattice.id.split() == [lattice.id], f"Kaldi takes no id like {lattice.id!r}")
        if lattice.frame_seconds > KALDI_FRAME and not (warned or lattice.alignments):
            warned, seconds = True, lattice.frame_seconds
            log.warning("%s: to read its times, give --frame-seconds %g", path, seconds)
        if lattice.alignments and lattice.alignments.table:
            table.prefer(lattice.alignments.table)
        lattice, ids = determinized_compact(lattice)
        rows = _rows(lattice, ids, table, compact)
        stream.write(f"{lattice.id} ".encode() + (_text if text else _binary)(rows, ids, compact))

    with open_output(path) as stream:
        yield append
        table.save()


def _rows(lattice: Lattice, ids: IntArray, table: WordLabels, compact: bool) -> Array:
    """Return a determinised compact lattice as ROW records, sorted by state.

    A state's first row is its final weight, which is infinite if the state is not final.
    """
    arcs, source = lattice.arcs, arc_sources(lattice.first_arc)
    frames, last = arcs["end"] - arcs["start"], len(lattice.first_arc) - 2
    require(
        frames.sum() <= 4 * MAX_IDS, f"{lattice.id}: spans over {4 * MAX_IDS:,} frames; prune it"
    )
    rows = np.zeros(len(arcs), ROW)
    rows["source"], rows["target"], rows["frames"] = source, arcs["target"], frames
    rows["ilabel"] = rows["olabel"] = table.of_arcs(lattice)
    rows["first"], rows["second"], rows["at"] = arcs["lm"], arcs["acoustic"], arcs["start"]
    # An arc to the end is its state's final weight, unless its frames need arcs of their own.
    rows["target"][ends_sentence(lattice) & (compact | (frames == 0))] = FINAL
    end = np.array([(last, FINAL, 0, 0, 0, 0, 0, 0)], ROW)
    rows = np.append(rows, end) if rows["target"].max() == last else rows
    rows = rows if compact else _frame_by_frame(rows, ids)
    others = np.setdiff1d(rows["source"], rows["source"][rows["target"] == FINAL])
    never = np.zeros(len(others), ROW)
    never["source"], never["target"], never["first"], never["second"] = (
        others,
        FINAL,
        np.inf,
        np.inf,
    )
    rows = np.append(rows, never)
    return rows[np.lexsort((rows["target"] != FINAL, rows["source"]))]


def _frame_by_frame(rows: Array, ids: IntArray) -> Array:
    """Split each row into a chain of one-frame arcs, the first with the word and the costs."""
    count = np.maximum(rows["frames"], 1)
    heads = count.cumsum() - count
    chains = np.zeros(count.sum(), ROW)
    inner = np.ones(len(chains), bool)
    chains[heads], inner[heads] = rows, False
    chains["source"][inner] = rows["source"].max() + 1 + np.arange(inner.sum())
    chains["target"] = np.roll(chains["source"], -1)
    chains["target"][heads + count - 1] = rows["target"]
    chains["ilabel"] = chains["frames"] = 0
    index = slice_indices(rows["at"], rows["frames"])[1]
    chains["ilabel"][np.repeat(rows["frames"] > 0, count)] = ids[index]
    return chains


def _binary(rows: Array, ids: IntArray, compact: bool) -> bytes:
    """Encode the rows as a binary vector FST.

    A state is its final weight and its 64-bit number of arcs. An arc is its two labels, its weight
    and its target.
    """
    is_arc = rows["target"] != FINAL
    size = 4 + is_arc + compact + rows["frames"]
    ends = size.cumsum()
    weight = ends - size + 2 * is_arc
    out = np.empty(ends[-1], np.int32)
    out[weight], out[weight + 1] = rows["first"].view(np.int32), rows["second"].view(np.int32)
    if compact:
        out[weight + 2] = rows["frames"]
        index = slice_indices(rows["at"], rows["frames"])[1]
        out[index + np.repeat(weight + 3 - rows["at"], rows["frames"])] = ids[index]
    arcs = rows[is_arc]
    out[weight[is_arc] - 2], out[weight[is_arc] - 1] = arcs["ilabel"], arcs["olabel"]
    out[ends - 1] = np.where(is_arc, rows["target"], 0)
    out[ends[~is_arc] - 2] = np.bincount(rows["source"]) - 1
    kind = COMPACT if compact else NONCOMPACT
    return vector_header(kind, 0, len(rows) - len(arcs), len(arcs)) + out.tobytes()


def _text(rows: Array, ids: IntArray, compact: bool) -> bytes:
    rows = rows[rows["first"] != np.inf]
    costs = (rows[name].astype(str).tolist() for name in ("first", "second"))
    lines = [""]
    for row, graph, acoustic in zip(rows.tolist(), *costs, strict=True):
        source, target, ilabel, olabel, frames = row[:5]
        labels = olabel if compact else f"{ilabel}\t{olabel}"
        arc = "" if target == FINAL else f"{target}\t{labels}\t"
        string = "," + "_".join(map(str, ids[row[-1] : row[-1] + frames].tolist()))
        lines.append(f"{source}\t{arc}{graph},{acoustic}{string * compact}")
    return "\n".join([*lines, "\n"]).encode()
