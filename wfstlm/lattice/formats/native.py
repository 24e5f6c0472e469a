"""Our lattice file: blocks of lattices, each block a few concatenated arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

import numpy as np

from wfstlm.io.container import Container, Format, Writer, create, pack_strings
from wfstlm.io.streams import StrPath
from wfstlm.lattice.formats.entries import Append, Found
from wfstlm.lattice.lattice import Alignments, Lattice
from wfstlm.lattice.weights import weights_as_json, weights_from
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, is_well_formed

FORMAT = Format("lattices", 2)
_WITHOUT_ALIGNMENTS = Format("lattices", 1)  # Earlier releases can read such a file.
_BLOCK_ARCS = 1 << 17
_ORIGIN = ("acoustic_scale", "table", "word_aligned")


def _shared(lattice: Lattice) -> tuple[object, ...]:
    """Return what the lattices of a block have in common."""
    kept = lattice.alignments
    origin = kept and (_shared(kept.source), kept.acoustic_scale, kept.table, kept.word_aligned)
    return lattice.weights, lattice.frame_seconds, origin


def _write_block(writer: Writer, lattices: list[Lattice]) -> None:
    prefix = f"{len(writer.meta['blocks'])}/"
    shared = _add_arrays(writer, lattices, prefix)
    if kept := [each.alignments for each in lattices if each.alignments]:
        lengths = [np.diff(each.first_transition) for each in kept]
        ids = [
            each.transitions[each.first_transition[0] : each.first_transition[-1]] for each in kept
        ]
        writer.add({"lengths": np.concatenate(lengths), "transitions": np.concatenate(ids)}, prefix)
        if any(offsets := [each.acoustic_offset for each in kept]):
            writer.add({"offsets": np.array(offsets, np.float64)}, prefix)
        shared["source"] = _add_arrays(writer, [each.source for each in kept], prefix + "source/")
        shared |= {name: getattr(kept[0], name) for name in _ORIGIN}
    writer.meta["blocks"].append(shared)


def _add_arrays(writer: Writer, lattices: list[Lattice], prefix: str) -> dict[str, Any]:
    first = lattices[0]
    sizes = [(len(each.words), len(each.first_arc), len(each.arcs)) for each in lattices]
    arrays: dict[str, Array] = {
        "ids": pack_strings([each.id for each in lattices]),
        "complete": np.array([each.complete for each in lattices], np.uint8),
        "sizes": np.array(sizes, np.int64),
        "words": pack_strings(list(chain.from_iterable(each.words for each in lattices))),
        "word_cost": np.concatenate([each.word_cost for each in lattices]),
        "first_arc": np.concatenate([each.first_arc for each in lattices]),
        "arcs": np.frombuffer(b"".join([each.arcs.tobytes() for each in lattices]), LATTICE_ARC),
    }
    writer.add(arrays, prefix)
    return {"weights": weights_as_json(first.weights), "frame_seconds": float(first.frame_seconds)}


@contextmanager
def stored_writer(path: StrPath) -> Iterator[Append]:
    """Yield a function that appends a lattice. Only one block is held in memory."""
    block: list[Lattice] = []
    arcs = 0

    def append(lattice: Lattice) -> None:
        nonlocal arcs
        if lattice.alignments:
            writer.version = FORMAT.version
        if block and (arcs > _BLOCK_ARCS or _shared(lattice) != _shared(block[0])):
            _write_block(writer, block)
            block.clear()
            arcs = 0
        block.append(lattice)
        arcs += len(lattice.arcs) + 16

    with create(path, _WITHOUT_ALIGNMENTS, {"blocks": []}) as writer:
        yield append
        if block:
            _write_block(writer, block)


def add_lattices(writer: Writer, lattices: list[Lattice]) -> None:
    """Store a few lattices in a container of any kind."""
    writer.meta["blocks"] = []
    for _, block in groupby(lattices, _shared):
        _write_block(writer, list(block))


def lattices_of(stored: Container) -> Iterator[Lattice]:
    """Yield the lattices that `add_lattices` stored, and raise the error of a damaged one."""
    for number, shared in enumerate(stored.field("blocks", list)):
        for found in _read_block(stored, f"{number}/", shared):
            if not isinstance(found, Lattice):
                raise found
            yield found


def stored_lattices(stored: Container) -> Iterator[Found]:
    for number, shared in enumerate(stored.expect(FORMAT).field("blocks", list)):
        yield from _read_block(stored, f"{number}/", shared)


def _read_block(stored: Container, prefix: str, shared: Any) -> Iterator[Found]:
    found = _read_arrays(stored, prefix, shared)
    if not (isinstance(shared, dict) and "source" in shared):
        yield from found
        return
    lattices, sources = (
        list(found),
        list(_read_arrays(stored, prefix + "source/", shared["source"])),
    )
    scale, table, aligned = (shared.get(name, 0) for name in _ORIGIN)
    lengths = stored.array(prefix + "lengths", np.int32)
    transitions = stored.array(prefix + "transitions", np.int32)
    sizes = stored.array(prefix + "source/sizes", np.int64, 2)[:, 2]
    first = np.append(0, lengths.cumsum(dtype=np.int64))
    offsets = np.zeros(len(lattices))
    if stored.has(prefix + "offsets"):
        offsets = stored.array(prefix + "offsets", np.float64)
    stored.check(
        len(sources) == len(lattices) == len(offsets)
        and np.isfinite(offsets).all()
        and len(lengths) == sizes.sum()
        and (lengths >= 0).all()
        and first[-1] == len(transitions)
        and isinstance(scale, float)
        and 0 < scale < np.inf
        and isinstance(table, str | None),
        "bad alignments",
    )
    rows = zip(lattices, sources, sizes.cumsum().tolist(), offsets.tolist(), strict=True)
    for lattice, source, stop, offset in rows:
        if isinstance(lattice, Lattice) and isinstance(source, Lattice):
            own = first[stop - len(source.arcs) : stop + 1]
            strings = (own - own[0]).astype(np.int32), transitions[own[0] : own[-1]]
            kept = Alignments(source, *strings, scale, table, bool(aligned), None, offset)
            yield replace(lattice, alignments=kept)
        else:
            yield source if isinstance(lattice, Lattice) else lattice


def _read_arrays(stored: Container, prefix: str, shared: Any) -> Iterator[Found]:
    stored.check(isinstance(shared, dict), "bad block")
    weights, seconds = weights_from(shared.get("weights"), stored.path), shared.get("frame_seconds")
    ids, words = stored.strings(prefix + "ids"), stored.strings(prefix + "words")
    complete = stored.array(prefix + "complete", np.uint8)
    sizes = stored.array(prefix + "sizes", np.int64, 2)
    word_cost = stored.array(prefix + "word_cost", np.float32)
    first_arc = stored.array(prefix + "first_arc", np.int32)
    arcs = stored.array(prefix + "arcs", LATTICE_ARC)
    stored.check(
        isinstance(seconds, float)
        and sizes.shape == (len(ids), 3) == (len(complete), 3)
        and (sizes >= 0).all()
        and sizes.sum(axis=0).tolist() == [len(words), len(first_arc), len(arcs)]
        and len(word_cost) == len(words)
        and np.isfinite(word_cost).all(),
        "bad block",
    )
    stops = sizes.cumsum(axis=0)
    for name, whole, start, stop in zip(ids, complete, stops - sizes, stops, strict=True):
        words_span, states_span, arcs_span = map(slice, start.tolist(), stop.tolist())
        lattice = Lattice(
            name,
            words[words_span],
            word_cost[words_span],
            first_arc[states_span],
            arcs[arcs_span],
            weights,
            seconds,
            bool(whole),
        )
        sound = is_well_formed(lattice.first_arc, lattice.arcs, len(lattice.words))
        yield lattice if sound else stored.damaged(f"bad lattice {name}")
