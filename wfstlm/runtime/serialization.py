"""Serialising an object for machines that may not see our files.

Mapped models and graphs pickle as a `Path`. The containers at each such path are sent with the
pickle, unless the receivers have the very same ones there.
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

Fingerprints = dict[str, bytes]
"""The trailer of each container, by path. Its checksum of the index covers those of all arrays."""

_FINGERPRINT_BYTES = 16 + len(MAGIC)


def fingerprints_at(path: str) -> Fingerprints:
    """Return the fingerprint of the container at `path`, or of each container in that folder."""
    fingerprints = {}
    with suppress(OSError):
        for each in Path(path).iterdir() if Path(path).is_dir() else [Path(path)]:
            if each.is_file() and each.stat().st_size > _FINGERPRINT_BYTES:
                with each.open("rb") as file:
                    file.seek(-_FINGERPRINT_BYTES, io.SEEK_END)
                    if (fingerprint := file.read()).endswith(MAGIC):
                        fingerprints[str(each)] = fingerprint
    return fingerprints


@dataclass(frozen=True)
class SerializedObject:
    """A pickled object, with the files that its receivers need in order to load it."""

    pickled: bytes
    fingerprints: dict[str, Fingerprints]  # for each path that the object names
    files: dict[str, bytes]  # the bytes of each container that is sent, by path

    @classmethod
    def of(
        cls, value: object, is_shared: Callable[[str, Fingerprints], bool]
    ) -> "SerializedObject":
        """Serialise `value`. `is_shared` says whether every receiver has these files at a path."""
        fingerprints: dict[str, Fingerprints] = {}

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, item: object) -> str | None:
                if isinstance(item, Path) and (found := fingerprints_at(str(item))):
                    fingerprints[str(item)] = found
                    return str(item)
                return None

        Pickler(stream := io.BytesIO()).dump(value)
        sent = [
            name
            for path, found in fingerprints.items()
            if not is_shared(path, found)
            for name in found
        ]
        return cls(
            stream.getvalue(), fingerprints, {name: Path(name).read_bytes() for name in sent}
        )

    def load(self, folder: str) -> Any:
        """Return the object. The containers that were sent with it are written under `folder`."""
        paths = {path: self._local_path(path, folder) for path in self.fingerprints}

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, path: str) -> Path:
                return paths[path]

        return Unpickler(io.BytesIO(self.pickled)).load()

    def _local_path(self, path: str, folder: str) -> Path:
        """Return where this machine has the file or folder that the sender had at `path`."""
        names = self.fingerprints[path]
        if names.keys() <= self.files.keys():
            copy = Path(tempfile.mkdtemp(dir=folder))
            for name in names:
                (copy / Path(name).name).write_bytes(self.files[name])
            return copy / Path(path).name if path in names else copy
        if fingerprints_at(path) != names:
            raise error_at(path, "a worker no longer finds this file as it was; run again")
        return Path(path)
