"""Folders with a file for each utterance, and Kaldi's folders of archives."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote, unquote

from wfstlm.io.atomic import output_folder
from wfstlm.io.lines import read_lines
from wfstlm.io.streams import COMPRESSED, StrPath, format_suffix
from wfstlm.lattice.formats.entries import Append
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import require

LIST = "lattices.txt"
"""This file lists the lattice files that we wrote to a folder, in the order of their utterances."""

_SUFFIXES = (".slf", ".lat", ".htk", ".fst", ".ark")
_JOB = re.compile(r"lat\.(\d+)(\.gz)?")
_UNSAFE = re.compile(r'^\.|[\x00- "%*/:<>?\\|]')


def utterance_of(path: StrPath) -> str:
    """Return the utterance id for which a file is named.

    >>> utterance_of("lattices/sw%2F1.5.slf.gz")
    'sw/1.5'
    """
    name = Path(os.fsencode(path).decode(errors="replace"))
    stem = (name.with_suffix("") if name.suffix.lower() in COMPRESSED else name).stem
    return "_".join(unquote(stem).split()) or "-"


def _listed(folder: Path) -> list[str]:
    lines = read_lines(folder / LIST) if (folder / LIST).is_file() else ()
    return [Path(line).name for _, line in lines if format_suffix(line) in _SUFFIXES]


def lattice_files(folder: StrPath) -> list[Path]:
    """List Kaldi's `lat.N.gz` if the folder has any, or else the files with a lattice's suffix."""
    files = [each for each in Path(folder).iterdir() if each.is_file() and each.name[0] != "."]
    jobs = [(int(match[1]), each) for each in files if (match := _JOB.fullmatch(each.name))]
    if jobs:
        return [each for _, each in sorted(jobs)]
    place = {name: index for index, name in enumerate(_listed(Path(folder)))}
    files = [each for each in files if format_suffix(each) in _SUFFIXES]
    return sorted(files, key=lambda each: (place.get(each.name, len(place)), each.name))


def names_folder(path: StrPath) -> bool:
    """Whether an output is a folder: it is one, ends in a slash, or is new and has no suffix."""
    target = Path(path)
    fresh = path != "-" and not target.suffix and not target.exists()
    return fresh or target.is_dir() or os.fspath(path).endswith(("/", os.sep))


def _files_of_earlier_run(folder: Path) -> set[str]:
    """Return the names of the files that an earlier run wrote to the folder.

    A LIST with lines of another form than ours belongs to the user, so the folder is refused.
    """
    if not (folder / LIST).is_file():
        return set()
    names = os.fsdecode((folder / LIST).read_bytes()).split("\n")[:-1]
    ours = all(name.endswith((".slf", ".fst")) and Path(name).name == name for name in names)
    require(ours, f"{folder / LIST}: is not what wfstlm wrote there; choose a new folder")
    return {LIST, *names}


@contextmanager
def folder_writer(
    path: StrPath, suffix: str, write: Callable[[Path, Lattice], None]
) -> Iterator[Append]:
    """Yield a function that writes each lattice to a file of its own in the folder.

    The files of an earlier run are replaced or removed.
    """
    written: dict[str, None] = {}
    owned = _files_of_earlier_run(Path(path))

    def append(lattice: Lattice) -> None:
        name = _UNSAFE.sub(lambda m: quote(m[0], "").replace(".", "%2E"), lattice.id) + suffix
        require(name not in written, f"{path}: the id {lattice.id} is repeated")
        written[name] = None
        write(folder / name, lattice)

    with output_folder(path, LIST, owned) as folder:
        yield append
        (folder / LIST).write_bytes("".join(f"{name}\n" for name in written).encode())
