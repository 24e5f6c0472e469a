"""Reading Kaldi's archives of lattices: binary or text, compact or not."""

import re
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from itertools import groupby, repeat, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.io.kaldi_objects import BINARY, archive_key, open_place, read_exactly, read_until
from wfstlm.io.lines import lines_of
from wfstlm.io.openfst import MAGIC
from wfstlm.io.streams import Source, StrPath
from wfstlm.lattice.formats.entries import Found, LineError, attempt, bad_lattice, every_line
from wfstlm.lattice.formats.fst_rows import COMPACT, NONCOMPACT, Rows, lattice_of, take_rows
from wfstlm.lattice.formats.word_tables import WordNames
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import WfstlmError, log, require
from wfstlm_kernels.lattice.topological_sort import FINAL, ROW

_COST = r"([-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?|nan)))"
TEXT_ROW = re.compile(
    r"^(\d{1,9})(?:[ \t]+(\d{1,9})[ \t]+([^\s,]+)(?:[ \t]+([^\s,]+))?)?"
    rf"(?:[ \t]+{_COST},{_COST}(?:,((?:\d{{1,9}}+(?:_\d{{1,9}}+)*+)?))?)?$",
    re.MULTILINE | re.ASCII,
)
"""A row has a state, then for an arc its target and one or two labels, then perhaps a weight."""

_NUMBER = re.compile("[0-9]{0,10}")


def read_binary_archive(source: Source, tables: WordNames) -> Iterator[Found]:
    """Read a binary archive. Damage ends it, since the next lattice cannot then be found."""
    build = _builder(source.path, tables)
    while (key := archive_key(source)) is not None:
        key = "_".join(key.split())
        try:
            fst = _binary_rows(source)
        except WfstlmError as cause:
            yield bad_lattice(source.path, key, cause)
            return
        yield attempt(source.path, key, build(key, fst))


def _binary_rows(source: Source) -> Rows:
    if source.head().startswith(BINARY[:1]):  # lattice-to-fst writes this mark.
        read_exactly(source, len(BINARY))
    return take_rows(source)


def _builder(path: StrPath, tables: WordNames) -> Callable[[str, Rows], Callable[[], Lattice]]:
    """Return a function that prepares to build a lattice of this file.

    The table and the model are looked for once. A fault in them ends the file, and so is raised
    before the lattice is built.
    """
    names, origin = cache(partial(tables.need, path)), cache(partial(tables.origin, path))
    return lambda key, fst: partial(lattice_of, key, fst, fst.names or names(), origin())


def read_script(source: Source, tables: WordNames) -> Iterator[Found]:
    """Read the lattices that a script lists, each as an id and a place such as `lat.ark:17`.

    The table and the model are those of the script, or if it has no table of each archive.
    """
    builder = lru_cache(16)(partial(_builder, tables=tables))
    has_table = tables.table(source.path) is not None
    for number, line in lines_of(source):
        key, *place = line.split(None, 1)
        try:
            require(place, "expected an id and the place of its lattice")
            with open_place(place[0], Path(source.path).parent) as entry:
                if entry.head().startswith((BINARY[:1], MAGIC[:1])):
                    fst = _binary_rows(entry)
                else:
                    require(not read_until(entry, b"\n").strip(), "no lattice begins there")
                    fst = _text_rows(list(takewhile(bool, every_line(entry))), 1)
        except WfstlmError as cause:
            yield bad_lattice(source.path, key, WfstlmError(str(cause)), number)
            continue
        build = builder(str(source.path if has_table else entry.path))
        yield attempt(source.path, key, build(key, fst), number)


def read_text_archive(source: Source, tables: WordNames) -> Iterator[Found]:
    """Read a text archive. Each lattice has its id on one line, its rows, and a blank line."""
    line, first, build = 1, 1, _builder(source.path, tables)
    held: list[str] = []

    def finish(closed: bool) -> Found:
        key = held[0].split()[0][:200]
        try:
            require(len(held[0].split()) == 1, f"expected only an id, found {held[0][:40]!r}")
            fst = _text_rows(held[1:], first + 1)
        except WfstlmError as cause:
            cut = WfstlmError("the file is cut off")
            in_last = isinstance(cause, LineError) and cause.line == line - 1
            return bad_lattice(source.path, key, cut if in_last and not closed else cause, first)
        make = build(key, fst)
        make = make if closed else partial(_unclosed, key, fst, make)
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


def _unclosed(key: str, fst: Rows, make: Callable[[], Lattice]) -> Lattice:
    """Build a last lattice that no blank line ends, with a warning that it may be cut off.

    Editors drop that blank line too, so the lattice is refused only if a state has no row.
    """
    lacking = np.setdiff1d(fst.rows["target"], np.append(fst.rows["source"], FINAL))
    require(len(fst.rows) and not len(lacking), "the file is cut off")
    log.warning("%s: no blank line ends this last lattice, so it may be cut off", key)
    return make()


def _text_rows(lines: list[str], first: int) -> Rows:
    """Parse a lattice's rows, from line number `first`. Labels may be words, as from int2sym.pl."""
    found = TEXT_ROW.findall("\n".join(lines))
    if len(found) != len(lines):
        index, bad = next(each for each in enumerate(lines) if not TEXT_ROW.match(each[1]))
        raise LineError(f"expected an arc or a final state, found {bad[:40]!r}", first + index)
    rows = np.zeros(len(found), ROW)
    if not found:
        return Rows(COMPACT, -1, rows, {0: ""}, np.empty(0, np.int32))
    source, target, label, olabel, graph, acoustic, ids = np.array(found, object).T
    rows["source"], rows["target"] = source, np.where(target == "", FINAL, target)
    with np.errstate(over="ignore"):
        rows["first"], rows["second"] = (np.where(x == "", 0, x) for x in (graph, acoustic))
    rows["frames"] = np.fromiter(map(str.count, ids, repeat("_")), int) + (ids != "")
    rows["at"] = rows["frames"].cumsum() - rows["frames"]
    transitions = np.fromstring(" ".join(["0", *ids]).replace("_", " "), np.int32, sep=" ")[1:]
    if any(olabel):
        rows["ilabel"] = [_transition(text) for text in label]
    words: list[Any] = list(np.where(olabel == "", label, olabel))
    distinct = dict.fromkeys(["", *words])
    if all(map(_NUMBER.fullmatch, distinct)):
        labels, names = {word: min(int(word or 0), 2**31 - 1) for word in distinct}, None
    else:
        labels = {word: index * (word not in ("0", "<eps>")) for index, word in enumerate(distinct)}
        names = dict(enumerate(distinct))
    rows["olabel"] = list(map(labels.__getitem__, words))
    kind = NONCOMPACT if any(olabel) else COMPACT
    return Rows(kind, int(rows["source"][0]), rows, names, transitions)


def _transition(label: str) -> int:
    """Return the id of an input label. One that is a name only counts a frame."""
    return min(int(label or 0), 2**31 - 1) if _NUMBER.fullmatch(label) else int(label != "<eps>")
