"""The files of a CMU Sphinx model, as arrays."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfstlm.io.lines import read_lines
from wfstlm.io.streams import open_input
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm_kernels.core.jit import Array

POSITIONS = "ibes"  # within a word, at its beginning, at its end, or its single phone
_WEIGHT_UNIT = 1024 * np.log(1.0001)


class _BinaryReader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at, self.order = data, 0, "<"

    def take(self, kind: str, *shape: int) -> Array:
        dtype, count = np.dtype(self.order + kind), math.prod(shape)
        fits = min(shape) >= 0 and count * dtype.itemsize <= len(self.data) - self.at
        require(fits, "the file is cut off")
        array = np.frombuffer(self.data, dtype, count, self.at).reshape(shape)
        self.at += array.nbytes
        return array.astype(kind)

    def integers(self, count: int) -> list[int]:
        return self.take("i4", count).tolist()

    def floats(self, *shape: int) -> Array:
        """Read a count of items, and then an array of that many floats."""
        require(self.integers(1) == [math.prod(shape)] and min(shape) > 0, "its sizes do not agree")
        values = self.take("f4", *shape)
        require(np.isfinite(values).all(), "it has a value that is no number")
        return values


@contextmanager
def _opened(path: Path, header: bool = True) -> Iterator[_BinaryReader]:
    with open_input(path) as source:
        file = _BinaryReader(source.read())
    try:
        if header:
            require(file.data.startswith(b"s3") and b"endhdr\n" in file.data, "not a Sphinx file")
            file.at = file.data.index(b"endhdr\n") + len(b"endhdr\n")
            file.order = "<" if file.integers(1) == [0x11223344] else ">"
        yield file
    except (ValueError, IndexError, KeyError, OverflowError) as error:
        raise error_at(
            path, str(error) if isinstance(error, WfstlmError) else "is damaged"
        ) from None


def read_array(path: Path) -> Array:
    """Read transition matrices, mixture weights or a feature transform; each has three axes."""
    with _opened(path) as file:
        return file.floats(*file.integers(3))


def read_gaussians(path: Path) -> list[Array]:
    """Read means or variances, with shape (codebooks, Gaussians, features) for each stream."""
    with _opened(path) as file:
        books, streams, size = file.integers(3)
        widths = file.integers(streams)
        rows = file.floats(books, size * sum(widths))
        parts = np.split(rows, size * np.cumsum(widths[:-1], dtype=int), axis=1)
        return [part.reshape(books, size, -1) for part in parts]


def read_sendump(path: Path) -> Array:
    """Read quantised mixture weights, with shape (senones, streams, Gaussians)."""
    with _opened(path, header=False) as file:
        file.order = "<" if 0 < int.from_bytes(file.data[:4], "little") < 1000 else ">"
        notes = {}
        while size := file.integers(1)[0]:
            name, _, value = file.take("u1", size).tobytes().rstrip(b"\0").partition(b" ")
            notes[name] = value
        if int(notes.get(b"cluster_count", 0)):
            size, senones = int(notes[b"mixture_count"]), int(notes[b"model_count"])
            levels = file.take("u1", 16)
            pairs = file.take("u1", int(notes[b"feature_count"]), size, (senones + 1) // 2)
            codes = np.stack([pairs & 15, pairs >> 4], -1).reshape(len(pairs), size, -1)
            costs = levels[codes[..., :senones]]
        else:
            size, senones = file.integers(2)
            costs = file.take(
                "u1", (len(file.data) - file.at) // max(size * senones, 1), size, senones
            )
        return np.exp(-_WEIGHT_UNIT * costs.transpose(2, 0, 1))


def read_parameters(path: Path) -> dict[str, str]:
    """Read the settings in a `feat.params`, by their names without the dash."""
    words = [word for _, line in read_lines(path) if line[0] != "#" for word in line.split()]
    if len(words) % 2 or not all(name.startswith("-") for name in words[::2]):
        raise error_at(path, "expected lines such as -nfilt 25")
    return {name[1:]: value for name, value in zip(words[::2], words[1::2], strict=True)}


@dataclass(frozen=True)
class Definition:
    """The model's HMMs: first those of the base phones, and then the triphones."""

    phones: list[str]
    filler: Array  # by base phone
    context: Array  # triphone x (position, phone, left, right)
    matrix: Array  # by HMM
    senones: Array  # HMM x state


def read_definition(path: Path) -> Definition:
    """Read an `mdef`, in text or binary form."""
    with _opened(path, header=False) as file:
        if file.data[:4] in (b"BMDF", b"FDMB"):
            definition = _binary_definition(file)
        else:
            definition = _text_definition(
                [line.split() for line in file.data.decode().splitlines()]
            )
        limits = [len(POSITIONS), *[len(definition.phones)] * 3]
        require(
            (definition.context < limits).all()
            and min(definition.matrix.min(), definition.senones.min()) >= 0,
            "is damaged",
        )
        return definition


def _binary_definition(file: _BinaryReader) -> Definition:
    file.order, file.at = "<" if file.data.startswith(b"BMDF") else ">", 8
    file.take("u1", file.integers(1)[0])  # a description of the format
    bases, hmms, states, _, _, _, sequences, _, nodes, _ = file.integers(10)
    require(states > 0, "its HMMs differ in their numbers of states")
    names = file.data[file.at :].split(b"\0", bases)[:bases]
    file.take("u1", (sum(map(len, names)) + bases + 3) // 4 * 4 + 8 * nodes)  # and a search tree
    entries = file.take("u1", hmms, 12)
    sequence, matrix = entries[:, :8].copy().view(file.order + "i4").T
    file.integers(1)
    senones = file.take("u2", sequences, states).astype(np.int32)[sequence]
    phones = [name.decode() for name in names]
    return Definition(phones, entries[:bases, 8] > 0, entries[bases:, 8:], matrix, senones)


def _text_definition(lines: list[list[str]]) -> Definition:
    rows = [row for row in lines if len(row) > 7 and not row[0].startswith("#")]
    bases = [row for row in rows if row[3] == "-"]
    require(bases, "not a Sphinx model definition")
    number = {row[0]: index for index, row in enumerate(bases)}
    context = [
        [POSITIONS.index(row[3]), *map(number.__getitem__, row[:3])] for row in rows[len(bases) :]
    ]
    numbers = np.array([row[5:-1] for row in rows], np.int32)
    filler = np.array([row[4] == "filler" for row in bases])
    return Definition(
        list(number), filler, np.array(context, int).reshape(-1, 4), numbers[:, 0], numbers[:, 1:]
    )
