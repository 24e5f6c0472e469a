"""Sending an object to machines that may not see our files.

Mapped models and graphs pickle as a `Path`. A parcel takes along the containers at each such path,
unless the receivers have the very same ones there.
"""

import io
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from wfstlm.runtime.errors import error_at
from wfstlm.runtime.signature import MAGIC

Marks = dict[str, bytes]
"""The last bytes of containers, by path. They hold a checksum of all other checksums."""

_MARK_BYTES = 16 + len(MAGIC)


def marks_at(path: str) -> Marks:
    """The marks of the container at `path`, or of those in that folder."""
    marks = {}
    with suppress(OSError):
        for each in Path(path).iterdir() if Path(path).is_dir() else [Path(path)]:
            if each.is_file() and each.stat().st_size > _MARK_BYTES:
                with each.open("rb") as file:
                    file.seek(-_MARK_BYTES, io.SEEK_END)
                    if (mark := file.read()).endswith(MAGIC):
                        marks[str(each)] = mark
    return marks


@dataclass(frozen=True)
class Parcel:
    pickled: bytes
    marks: dict[str, Marks]  # for each path that the object names
    contents: dict[str, bytes]  # of the containers that travel

    @classmethod
    def of(cls, value: object, is_shared: Callable[[str, Marks], bool]) -> "Parcel":
        """`is_shared` says whether every receiver finds these marks at that path."""
        marks: dict[str, Marks] = {}

        class Packer(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, item: object) -> str | None:
                if isinstance(item, Path) and (found := marks_at(str(item))):
                    marks[str(item)] = found
                    return str(item)
                return None

        Packer(stream := io.BytesIO()).dump(value)
        sent = [name for path, own in marks.items() if not is_shared(path, own) for name in own]
        return cls(stream.getvalue(), marks, {name: Path(name).read_bytes() for name in sent})

    def open(self, folder: str) -> Any:
        """The object. The containers that came along are written under `folder`."""
        paths = {path: self._place(path, folder) for path in self.marks}

        class Opener(pickle.Unpickler):
            def persistent_load(self, path: str) -> Path:
                return paths[path]

        return Opener(io.BytesIO(self.pickled)).load()

    def _place(self, path: str, folder: str) -> Path:
        names = self.marks[path]
        if names.keys() <= self.contents.keys():
            copy = Path(tempfile.mkdtemp(dir=folder))
            for name in names:
                (copy / Path(name).name).write_bytes(self.contents[name])
            return copy / Path(path).name if path in names else copy
        if marks_at(path) != names:
            raise error_at(path, "a worker no longer finds this file as it was; run again")
        return Path(path)
