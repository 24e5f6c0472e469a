"""Reading Kaldi's archives of lattices: binary or text, compact or not."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby, repeat
from typing import Any

import numpy as np

from wfstlm.io.kaldi_objects import BINARY, archive_key, read_exactly
from wfstlm.io.streams import Source
from wfstlm.lattice.formats.entries import Found, LineError, attempt, bad_lattice, every_line
from wfstlm.lattice.formats.fst_rows import COMPACT, NONCOMPACT, Rows, lattice_of, take_rows
from wfstlm.lattice.formats.word_tables import Names, WordNames
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import WfstlmError, log, require
from wfstlm_kernels.lattice.topological_sort import FINAL, ROW

_COST = r"([-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?|nan)))"
TEXT_ROW = re.compile(
    r"^(\d{1,9})(?:[ \t]+(\d{1,9})[ \t]+([^\s,]+)(?:[ \t]+([^\s,]+))?)?"
    rf"(?:[ \t]+{_COST},{_COST}(?:,([\d_]*))?)?$",
    re.MULTILINE | re.ASCII,
)
"""A row has a state, then for an arc its target and one or two labels, then perhaps a weight."""

_NUMBER = re.compile("[0-9]{0,10}")


def read_binary_archive(source: Source, tables: WordNames) -> Iterator[Found]:
    """Read a binary archive. Damage ends it, since the next lattice cannot then be found."""
    names = None
    while (key := archive_key(source)) is not None:
        key = "_".join(key.split())
        try:
            if source.head().startswith(BINARY[:1]):  # lattice-to-fst writes this mark.
                read_exactly(source, len(BINARY))
            fst = take_rows(source)
        except WfstlmError as cause:
            yield bad_lattice(source.path, key, cause)
            return
        if not (fst.names or names):
            names = tables.need(source.path)
        yield attempt(source.path, key, partial(lattice_of, key, fst, fst.names or names))


def read_text_archive(source: Source, tables: WordNames) -> Iterator[Found]:
    """Read a text archive. Each lattice has its id on one line, its rows, and a blank line."""
    line, first, names = 1, 1, None
    held: list[str] = []

    def finish(closed: bool) -> Found:
        nonlocal names
        key = held[0].split()[0][:200]
        try:
            require(len(held[0].split()) == 1, f"expected only an id, found {held[0][:40]!r}")
            fst = _text_rows(held[1:], first + 1)
        except WfstlmError as cause:
            cut = WfstlmError("the file is cut off")
            in_last = isinstance(cause, LineError) and cause.line == line - 1
            return bad_lattice(source.path, key, cut if in_last and not closed else cause, first)
        if not (fst.names or names):
            names = tables.need(source.path)
        make = partial(lattice_of if closed else _unclosed, key, fst, fst.names or names)
        return attempt(source.path, key, make, first)

    for filled, group in groupby(every_line(source), bool):
        if not filled and held:
            yield finish(True)
        held, first = [], line
        try:
            held.extend(group)
        except WfstlmError as cause:
            if not filled:
                raise
            yield bad_lattice(source.path, held[0][:200], cause, first)
            return
        line += len(held)
        held = held if filled else []
    if held:
        yield finish(False)


def _unclosed(key: str, fst: Rows, names: Names) -> Lattice:
    """Build a last lattice that no blank line ends, with a warning that it may be cut off.

    Editors drop that blank line too, so the lattice is refused only if a state has no row.
    """
    lacking = np.setdiff1d(fst.rows["target"], np.append(fst.rows["source"], FINAL))
    require(len(fst.rows) and not len(lacking), "the file is cut off")
    log.warning("%s: no blank line ends this last lattice, so it may be cut off", key)
    return lattice_of(key, fst, names)


def _text_rows(lines: list[str], first: int) -> Rows:
    """Parse a lattice's rows, from line number `first`. Labels may be words, as from int2sym.pl."""
    found = TEXT_ROW.findall("\n".join(lines))
    if len(found) != len(lines):
        index, bad = next(each for each in enumerate(lines) if not TEXT_ROW.match(each[1]))
        raise LineError(f"expected an arc or a final state, found {bad[:40]!r}", first + index)
    rows = np.zeros(len(found), ROW)
    if not found:
        return Rows(COMPACT, -1, rows, {0: ""})
    source, target, label, olabel, graph, acoustic, ids = np.array(found, object).T
    rows["source"], rows["target"] = source, np.where(target == "", FINAL, target)
    with np.errstate(over="ignore"):
        rows["first"], rows["second"] = (np.where(x == "", 0, x) for x in (graph, acoustic))
    rows["frames"] = np.fromiter(map(str.count, ids, repeat("_")), int) + (ids != "")
    rows["ilabel"] = ~np.isin(label, np.array(["", "0", "<eps>"], object))
    words: list[Any] = list(np.where(olabel == "", label, olabel))
    distinct = dict.fromkeys(["", *words])
    if all(map(_NUMBER.fullmatch, distinct)):
        labels, names = {word: min(int(word or 0), 2**31 - 1) for word in distinct}, None
    else:
        labels = {word: index * (word not in ("0", "<eps>")) for index, word in enumerate(distinct)}
        names = dict(enumerate(distinct))
    rows["olabel"] = list(map(labels.__getitem__, words))
    return Rows(NONCOMPACT if any(olabel) else COMPACT, int(rows["source"][0]), rows, names)
