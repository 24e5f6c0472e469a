"""The data folder that is being made."""

import gzip
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from recipes.prepare.downloading import download, replacing
from recipes.prepare.sources import SOURCES


@dataclass(frozen=True)
class Folder:
    """`data` gets whole files only, and never has one replaced. `work` has all that is interim."""

    data: Path
    work: Path
    bases: Mapping[str, str]
    model: str

    def source(self, name: str) -> Path:
        source = SOURCES[name]
        return download(source, self.bases[source.host], self.work / "downloads")

    def lacks(self, *names: str) -> bool:
        return not all((self.data / name).exists() for name in names)

    def write(self, name: str, content: bytes) -> None:
        if self.lacks(name):
            with replacing(self.data / name) as path:
                packs = name.endswith(".gz")
                path.write_bytes(gzip.compress(content, 6, mtime=0) if packs else content)

    def write_lines(self, name: str, lines: Iterable[str]) -> None:
        self.write(name, "".join(f"{line}\n" for line in lines).encode())

    def write_files(self, name: str, files: Mapping[str, bytes]) -> None:
        if self.lacks(name):
            with replacing(self.data / name) as path:
                path.mkdir()
                for file, content in files.items():
                    (path / file).write_bytes(content)
