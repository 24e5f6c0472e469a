"""Flat transducers to and from OpenFst's binary files and pynini's objects."""

import io
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfstlm.io.atomic import open_output, write_lines
from wfstlm.io.kaldi_objects import preview, read_exactly
from wfstlm.io.lines import read_lines
from wfstlm.io.scratch import spans
from wfstlm.io.streams import BUFFER, Source, StrPath, open_input
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.fst.flat_fst import ARC, FlatFst, group_arcs, pack_states, unpack_states
from wfstlm_kernels.lattice.topological_sort import unpack_rows

MAGIC = struct.pack("<i", 2125659606)
_SYMBOLS_MAGIC = struct.pack("<i", 2125658996)
_HEAD = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_EXPANDED_MUTABLE = 3  # OpenFst works out any other property when it needs it.
_HAS_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _ALIGNED = 3, 2, 4
_WEIGHT_ITEMS = {"standard": 1, "log": 1, "log64": 2}  # a weight's size in 32-bit words


def openfst() -> Any:
    """Import pynini, or tell the user how to install it."""
    try:
        import pynini
    except ImportError:
        raise WfstlmError(
            "building graphs needs pynini: 'pip install pynini' on Linux, "
            "'conda install -c conda-forge pynini' elsewhere"
        ) from None
    return pynini


def _string(text: str) -> bytes:
    data = text.encode()
    return struct.pack("<i", len(data)) + data


def vector_header(arc_type: str, start: int, states: int, arcs: int, flags: int = 0) -> bytes:
    """Return the header of a vector FST's file."""
    sizes = _HEAD.pack(2, flags, _EXPANDED_MUTABLE, start, states, arcs)
    return MAGIC + _string("vector") + _string(arc_type) + sizes


_BODY = len(vector_header("standard", 0, 0, 0))


def _serialise(fst: FlatFst, symbols: dict[str, int] | None) -> Iterator[bytes]:
    states, flags = len(fst.final), _HAS_SYMBOLS if symbols else 0
    yield vector_header("standard", fst.start, states, len(fst.arcs), flags)
    if symbols:
        sizes = struct.pack("<qq", max(symbols.values()) + 1, len(symbols))
        entries = (_string(name) + struct.pack("<q", key) for name, key in symbols.items())
        yield 2 * b"".join([_SYMBOLS_MAGIC, _string("words"), sizes, *entries])
    columns = (fst.first_arc, fst.arcs.view(np.int32), fst.final.view(np.int32))
    for span in spans(states):
        yield pack_states(*columns, span.start, span.stop).tobytes()


def write_fst(path: StrPath, fst: FlatFst, symbols: dict[str, int] | None = None) -> None:
    """Write a vector FST of standard arcs, with `symbols` as both of its symbol tables."""
    with open_output(path) as stream:
        stream.writelines(_serialise(fst, symbols))


class Header(NamedTuple):
    fst_type: str
    arc_type: str
    version: int
    flags: int
    start: int
    states: int
    arcs: int


def _take_string(source: Source) -> str:
    (size,) = struct.unpack("<i", read_exactly(source, 4))
    require(0 <= size <= BUFFER, "the OpenFst header is damaged")
    return read_exactly(source, size).decode(errors="replace")


def take_header(source: Source) -> Header:
    require(read_exactly(source, len(MAGIC)) == MAGIC, "expected an OpenFst header")
    types = _take_string(source), _take_string(source)
    version, flags, _, start, states, arcs = _HEAD.unpack(read_exactly(source, _HEAD.size))
    return Header(*types, version, flags, start, states, arcs)


def take_output_symbols(source: Source, header: Header) -> dict[int, str] | None:
    """Read the symbol tables that follow a header. Returns the one for output labels."""
    names: dict[int, str] = {}
    for _ in range((header.flags & _HAS_SYMBOLS).bit_count()):
        require(read_exactly(source, 4) == _SYMBOLS_MAGIC, "the symbol table is damaged")
        _take_string(source)
        names = {}
        for _ in range(struct.unpack("<8xq", read_exactly(source, 16))[0]):
            name = _take_string(source)
            names[struct.unpack("<q", read_exactly(source, 8))[0]] = name
    return names if header.flags & _HAS_OUTPUT_SYMBOLS else None


def read_header(source: Source) -> dict[str, Any]:
    """Return an OpenFst file's types, and any sizes in its header, without consuming `source`."""
    try:
        header = take_header(preview(source))
    except WfstlmError:
        raise error_at(source.path, "the OpenFst header is cut off or damaged") from None
    sizes = {"states": header.states, "arcs": header.arcs}
    known = {name: size for name, size in sizes.items() if size > 0}
    return {"fst_type": header.fst_type, "arc_type": header.arc_type, **known}


def _check_sizes(data: bytes) -> None:
    """Check a file's sizes and offsets. OpenFst trusts them, and a wrong one ends the process."""
    source = Source("", io.BufferedReader(io.BytesIO(data)), False)
    header = take_header(source)
    kind, states = header.arc_type, header.states
    require(kind in _WEIGHT_ITEMS, f"has {kind[:30]!r} arcs, not standard or log ones")
    known = header.fst_type in ("vector", "const") or header.fst_type.startswith("compact")
    require(known, f"a {header.fst_type[:30]!r} FST, not a vector or const one")
    most = 2**31 if states == -1 else states  # OpenFst may leave the states uncounted.
    valid = -1 <= header.start < most and -1 <= states <= len(data) // 4
    require(valid, "the OpenFst header is damaged, or the file is cut off")
    take_output_symbols(source, header)
    at, weight = source.stream.tell(), _WEIGHT_ITEMS[kind]
    if header.fst_type == "const":
        at += -at % 16 if header.flags & _ALIGNED or header.version == 1 else 0
        fits = 4 * (4 + weight) * states + 16 * header.arcs <= len(data) - at
        require(fits and min(states, header.arcs) >= 0, "the file is cut off or damaged")
        table = np.frombuffer(data, "<u4", states * (4 + weight), at).reshape(-1, 4 + weight)
        stops = table[:, weight].astype(np.int64) + table[:, weight + 1]
        require(stops.max(initial=0) <= header.arcs, "a state has arcs that the file lacks")
    state, size = 0, BUFFER
    while header.fst_type == "vector" and state < states:
        items = np.frombuffer(data, np.int32, min(size, (len(data) - at) // 4), at).copy()
        _, state, used = unpack_rows(items, state, states, weight, False)
        require(used > 0 or (not used and len(items) == size), "the file is cut off or damaged")
        at, size = at + 4 * used, size if used else 2 * size


def read_fst(given: Any) -> Any:
    """Read and check a `pynini.Fst` of standard arcs, from a vector or const file or any FST."""
    pynini, named = openfst(), isinstance(given, str | os.PathLike)
    where = given if named else "the grammar"
    if named:
        with open_input(given) as source:
            read_header(source)
            data = source.read()
        try:
            _check_sizes(data)
        except WfstlmError as error:
            raise error_at(given, str(error).replace("the archive", "the file")) from None
    else:
        data = given.write_to_string()
    try:
        fst = pynini.Fst.read_from_string(data)
    except (OSError, MemoryError, RuntimeError):
        raise error_at(where, "OpenFst cannot read it; it may be cut off") from None
    if not fst.verify():
        raise error_at(where, "OpenFst finds it malformed")
    return fst if fst.arc_type() == "standard" else pynini.arcmap(fst, map_type="to_std")


def to_pynini(fst: FlatFst) -> Any:
    return openfst().Fst.read_from_string(b"".join(_serialise(fst, None)))


def from_pynini(fst: Any) -> FlatFst:
    """Copy a `pynini.Fst` of standard arcs into arrays. This removes its symbol tables."""
    data = fst.set_input_symbols(None).set_output_symbols(None).write_to_string()
    _, _, _, start, states, _ = _HEAD.unpack_from(data, _BODY - _HEAD.size)
    body = np.frombuffer(data, np.uint8, offset=_BODY).copy().view(np.int32)
    first_arc, arcs, final = unpack_states(body, states)
    return FlatFst(start, first_arc, arcs.view(ARC), final.view(np.float32))


def make_arcs(ilabel: Any, olabel: Any, cost: Any, target: Any) -> Array:
    """Make an array of arcs from its four columns, which are broadcast against each other."""
    columns = np.broadcast_arrays(*map(np.atleast_1d, (ilabel, olabel, cost, target)))
    arcs = np.empty(len(columns[0]), ARC)
    arcs["ilabel"], arcs["olabel"], arcs["cost"], arcs["target"] = columns
    return arcs


def arc_sources(first_arc: IntArray) -> IntArray:
    """The state that each arc leaves."""
    return np.repeat(np.arange(len(first_arc) - 1, dtype=np.int32), np.diff(first_arc))


def from_arcs(start: int, parts: Iterable[tuple[Any, Array]], final: FloatArray) -> FlatFst:
    """Build a transducer from pairs of source states and arcs.

    A source may be one state for all its arcs. Each state's arcs are sorted by input label.
    """
    pairs = [(np.broadcast_to(source, len(arcs)), arcs) for source, arcs in parts]
    source, arcs = map(np.concatenate, zip(*pairs, strict=True))
    order = np.argsort(arcs["ilabel"], kind="stable")
    grouped = group_arcs(source[order].astype(np.int32), arcs.take(order), len(final))
    return FlatFst(start, *grouped, final)


def without_arcs(fst: FlatFst, drop: Array) -> FlatFst:
    """Return the transducer without the arcs where `drop` is true."""
    dropped = np.searchsorted(np.flatnonzero(drop), fst.first_arc).astype(np.int32)
    return fst._replace(first_arc=fst.first_arc - dropped, arcs=fst.arcs[~drop])


def write_symbols(path: StrPath, names: Sequence[str]) -> None:
    """Write a symbol table in which `names` follow epsilon."""
    names = ["<eps>", *(name.replace(" ", "<space>") or "<blank>" for name in names)]
    write_lines(path, (f"{name} {label}" for label, name in enumerate(names)))


def read_symbols(path: StrPath) -> dict[str, int]:
    """Read a symbol table such as Kaldi's `words.txt`."""
    symbols: dict[str, int] = {}
    for number, line in read_lines(path):
        fields = line.split()
        if len(fields) != 2 or not fields[1].isdecimal() or int(fields[1]) >= 2**31:
            raise error_at(path, "expected a symbol and its number", number)
        symbols[fields[0]] = int(fields[1])
    if not symbols:
        raise error_at(path, "the symbol table is empty")
    return symbols
