"""Writing HTK's Standard Lattice Format, with words on links and natural logarithms."""

from collections.abc import Iterator
from contextlib import contextmanager

from wfstlm.io.atomic import open_output
from wfstlm.io.openfst import arc_sources
from wfstlm.io.streams import StrPath
from wfstlm.lattice.formats.entries import Append
from wfstlm.lattice.formats.slf.fields import quoted
from wfstlm.lattice.formats.slf.reader import NULL
from wfstlm.lattice.formats.timing import with_timed_states
from wfstlm.lattice.lattice import Lattice


@contextmanager
def slf_writer(path: StrPath) -> Iterator[Append]:
    def append(lattice: Lattice) -> None:
        stream.write("".join(_lines(lattice)).encode())

    with open_output(path) as stream:
        yield append


def write_slf(path: StrPath, lattice: Lattice) -> None:
    with slf_writer(path) as append:
        append(lattice)


def _lines(lattice: Lattice) -> Iterator[str]:
    lattice, time = with_timed_states(lattice)
    arcs, weights = lattice.arcs, lattice.weights
    yield f"VERSION=1.0\nUTTERANCE={quoted(lattice.id)}\n"
    yield f"lmscale={weights.lm_weight} wdpenalty={weights.word_bonus} acscale=1.0 prscale=1.0\n"
    yield f"N={len(time)} L={len(arcs)}\n"
    for state, seconds in enumerate((time * lattice.frame_seconds).round(6).tolist()):
        yield f"I={state} t={seconds}\n" if lattice.frame_seconds else f"I={state}\n"
    words = [*map(quoted, lattice.words), NULL]
    line = "J={} S={} E={} W={} a={} l={}" + (" r={}\n" if arcs["graph"].any() else "\n")
    yield from map(
        line.format,
        range(len(arcs)),
        arc_sources(lattice.first_arc).tolist(),
        arcs["target"].tolist(),
        map(words.__getitem__, arcs["word"].tolist()),
        *((0 - arcs[name]).astype(str).tolist() for name in ("acoustic", "lm", "graph")),
    )
