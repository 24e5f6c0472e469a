"""Kaldi's decision tree, which gives a pdf to each state of a phone in its context."""

from dataclasses import dataclass

import numpy as np

from wfstlm.io.kaldi_objects import KaldiReader, kaldi_file
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, IntArray

PDF_CLASS, LEFT, CENTRE, RIGHT, _LEAF = range(5)


@dataclass(frozen=True)
class Tree:
    """A decision tree as arrays. Node 1 is the root, and node 0 is a leaf with no pdf.

    An inner node has a child for each value of the key that it asks about.
    """

    key: IntArray  # by node: PDF_CLASS, LEFT, CENTRE, RIGHT or _LEAF
    child: IntArray  # node x value
    pdf: IntArray  # by node, or -1

    def classes(self, side: int, phones: int) -> tuple[IntArray, IntArray]:
        """Group the phones that no question about the context on `side` tells apart.

        The results are the class of each phone, and one phone of each class.
        """
        answers = np.vstack([self.child[self.key == side], self.child[:1]])[:, :phones]
        _, member, number = np.unique(answers, axis=1, return_index=True, return_inverse=True)
        return number.astype(np.int32).ravel(), member.astype(np.int32)

    def pdfs(self, events: Array) -> IntArray:
        """Return the pdf, or -1, for each column of `events`.

        The four rows of `events` are the pdf class and the left, centre and right phone.
        """
        node, active = np.ones(events.shape[1], np.int32), np.arange(events.shape[1])
        while len(active := active[self.key[node[active]] != _LEAF]):
            node[active] = self.child[node[active], events[self.key[node[active]], active]]
        return self.pdf[node]


def read_tree(path: StrPath, values: int) -> Tree:
    """Read Kaldi's `tree`. `values` must be above the number of every phone and pdf class."""
    with kaldi_file(path) as reader:
        reader.expect("ContextDependency")
        width, centre = reader.integer(), reader.integer()
        require(
            0 <= centre <= 1 and 1 <= width - centre <= 2,
            f"the context is {width} phones wide, and the most is one phone on each side",
        )
        reader.expect("ToPdf")
        tree = _nodes(
            reader, {-1: PDF_CLASS} | {k: CENTRE + k - centre for k in range(width)}, values
        )
        reader.expect("EndContextDependency")
    return tree


def _nodes(reader: KaldiReader, meaning: dict[int, int], values: int) -> Tree:
    none = np.zeros(values, np.int32)
    key, child, pdf = [_LEAF], [none], [-1]
    # What is still to read: closing brackets, and nodes with the entries that will point to them.
    waiting: list[str | tuple[IntArray, Array]] = [(none, none[:0])]
    while waiting:
        if isinstance(wanted := waiting.pop(), str):
            reader.expect(wanted)
            continue
        wanted[0][wanted[1]], kind = len(key), reader.expect("CE", "SE", "TE", "NULL")
        leaf = kind in ("CE", "NULL")
        pdf.append(reader.integer() if kind == "CE" else -1)
        key.append(_LEAF if leaf else meaning[reader.integer()])
        child.append(table := none if leaf else none.copy())
        if kind == "SE":
            yes = np.isin(np.arange(values), reader.integers())
            reader.expect("{")
            waiting += ["}", (table, ~yes), (table, yes)]
        elif kind == "TE":
            require((size := reader.integer()) < 1 << 16, "a table is too large")
            reader.expect("(")
            waiting += [")", *((table, np.arange(values) == k) for k in reversed(range(size)))]
    return Tree(np.array(key, np.int32), np.array(child), np.array(pdf, np.int32))
