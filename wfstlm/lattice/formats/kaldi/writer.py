"""Writing Kaldi's archives of lattices.

Our lattices have no alignments, so every transition id is 1. Their number gives an arc's duration.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from wfstlm.io.atomic import open_output
from wfstlm.io.openfst import arc_sources, vector_header
from wfstlm.io.streams import StrPath
from wfstlm.lattice.formats.entries import Append
from wfstlm.lattice.formats.fst_rows import COMPACT, KALDI_FRAME, KALDI_WEIGHTS, NONCOMPACT
from wfstlm.lattice.formats.timing import with_timed_states
from wfstlm.lattice.formats.word_tables import WordLabels
from wfstlm.lattice.lattice import Lattice, ends_sentence, weighted_costs
from wfstlm.runtime.errors import log, require
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.lattice.topological_sort import FINAL, ROW

MAX_IDS = 1 << 25
_LEAST_WEIGHT = 1e-3


def with_kaldi_costs(lattice: Lattice) -> Lattice:
    """Rescale the costs so that the paths rank under KALDI_WEIGHTS as they did before.

    `lm` stays as it is, so that another model can still replace it. Everything else is scaled to
    suit and counts as acoustic. If the LM has no weight to scale by, it goes there too.
    """
    arcs, weights = lattice.arcs.copy(), lattice.weights
    if weights.lm_weight >= _LEAST_WEIGHT:
        rest = weighted_costs(lattice, replace(weights, lm_weight=0.0))
        arcs["acoustic"] = rest * (KALDI_WEIGHTS.lm_weight / weights.lm_weight)
    else:
        arcs["acoustic"], arcs["lm"] = weighted_costs(lattice) * KALDI_WEIGHTS.lm_weight, 0
    arcs["graph"] = 0
    return replace(lattice, arcs=arcs, weights=KALDI_WEIGHTS)


@contextmanager
def kaldi_writer(
    path: StrPath, words: StrPath | None, text: bool, compact: bool
) -> Iterator[Append]:
    table, warned = WordLabels(path, words), False

    def append(lattice: Lattice) -> None:
        nonlocal warned
        require(lattice.id.split() == [lattice.id], f"Kaldi takes no id like {lattice.id!r}")
        if lattice.frame_seconds > KALDI_FRAME and not warned:
            warned, seconds = True, lattice.frame_seconds
            log.warning("%s: to read its times, give --frame-seconds %g", path, seconds)
        rows = _rows(lattice, table, compact)
        stream.write(f"{lattice.id} ".encode() + (_text if text else _binary)(rows, compact))

    with open_output(path) as stream:
        yield append
        table.save()


def _rows(lattice: Lattice, table: WordLabels, compact: bool) -> Array:
    """Return the lattice as ROW records, sorted by state.

    A state's first row is its final weight, which is infinite if the state is not final.
    """
    lattice, time = with_timed_states(with_kaldi_costs(lattice))
    if 0 < lattice.frame_seconds < KALDI_FRAME:
        time = np.rint(time * (lattice.frame_seconds / KALDI_FRAME)).astype(np.int64)
    arcs, source = lattice.arcs, arc_sources(lattice.first_arc)
    frames = time[arcs["target"]] - time[source]
    require(frames.sum() <= MAX_IDS, f"{lattice.id}: spans over {MAX_IDS:,} frames; prune it")
    rows = np.zeros(len(arcs), ROW)
    rows["source"], rows["target"], rows["frames"] = source, arcs["target"], frames
    rows["ilabel"] = rows["olabel"] = table.of_arcs(lattice)
    rows["first"], rows["second"] = arcs["lm"], arcs["acoustic"]
    # A state's first arc to the end is its final weight. Any others need a state to go to.
    (ending,) = np.nonzero(ends_sentence(lattice) & (compact | (frames == 0)))
    rows["target"][ending[np.unique(source[ending], return_index=True)[1]]] = FINAL
    end = np.array([(len(time) - 1, FINAL, 0, 0, 0, 0, 0)], ROW)
    rows = np.append(rows, end) if rows["target"].max() == len(time) - 1 else rows
    rows = rows if compact else _frame_by_frame(rows)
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


def _frame_by_frame(rows: Array) -> Array:
    """Split each row into a chain of one-frame arcs, the first with the word and the costs."""
    count = np.maximum(rows["frames"], 1)
    heads = count.cumsum() - count
    chains = np.zeros(count.sum(), ROW)
    inner = np.ones(len(chains), bool)
    chains[heads], inner[heads] = rows, False
    chains["source"][inner] = rows["source"].max() + 1 + np.arange(inner.sum())
    chains["target"] = np.roll(chains["source"], -1)
    chains["target"][heads + count - 1] = rows["target"]
    chains["ilabel"], chains["frames"] = np.repeat(rows["frames"] > 0, count), 0
    return chains


def _binary(rows: Array, compact: bool) -> bytes:
    """Encode the rows as a binary vector FST.

    A state is its final weight and its 64-bit number of arcs. An arc is its two labels, its weight
    and its target.
    """
    is_arc = rows["target"] != FINAL
    size = 4 + is_arc + compact + rows["frames"]
    ends = size.cumsum()
    weight = ends - size + 2 * is_arc
    out = np.ones(ends[-1], np.int32)
    out[weight], out[weight + 1] = rows["first"].view(np.int32), rows["second"].view(np.int32)
    if compact:
        out[weight + 2] = rows["frames"]
    arcs = rows[is_arc]
    out[weight[is_arc] - 2], out[weight[is_arc] - 1] = arcs["ilabel"], arcs["olabel"]
    out[ends - 1] = np.where(is_arc, rows["target"], 0)
    out[ends[~is_arc] - 2] = np.bincount(rows["source"]) - 1
    kind = COMPACT if compact else NONCOMPACT
    return vector_header(kind, 0, len(rows) - len(arcs), len(arcs)) + out.tobytes()


def _text(rows: Array, compact: bool) -> bytes:
    rows = rows[rows["first"] != np.inf]
    costs = (rows[name].astype(str).tolist() for name in ("first", "second"))
    lines = [""]
    for row, graph, acoustic in zip(rows.tolist(), *costs, strict=True):
        source, target, ilabel, olabel, frames = row[:5]
        labels = olabel if compact else f"{ilabel}\t{olabel}"
        arc = "" if target == FINAL else f"{target}\t{labels}\t"
        ids = "," + "_".join("1" * frames) if compact else ""
        lines.append(f"{source}\t{arc}{graph},{acoustic}{ids}")
    return "\n".join([*lines, "\n"]).encode()
