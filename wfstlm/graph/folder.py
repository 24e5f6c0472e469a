"""Writing a graph into a folder that may hold an earlier graph, its teacher, and a user's files."""

import filecmp
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import xxhash

from wfstlm.graph import whisper_graph
from wfstlm.graph.graph_data import FORMAT, INDEX, LM
from wfstlm.io.atomic import IN_THE_WAY, output_folder, write_lines
from wfstlm.io.container import Container, container_of
from wfstlm.io.guard import identity, is_input, note_replaced
from wfstlm.io.streams import StrPath, open_input
from wfstlm.runtime.errors import WfstlmError, error_at, log

TEACHER, PRETRAINED_TEACHER = "teacher.rnn", "teacher.hf"
WRITTEN_FORMS = "written.bin"
WEIGHTS = "tuned-weights.json"
LONG_SPAN = "long-span.bin"
LISTING = "files.json"
_FROM_TEXT = (TEACHER, PRETRAINED_TEACHER, WRITTEN_FORMS)  # Only `build` can make these again.
EXPORTS = (
    WEIGHTS,
    LONG_SPAN,
    *_FROM_TEXT,
    *(f"{name}.txt" for name in ("tokens", "units", "phones", "words", "missing")),
    *(f"{name}.fst" for name in ("T", "H", "C", "L", "G", "LG", "TLG", "HCL", "HCLG")),
)
_VERSION = 1


def _hash(path: Path) -> str:
    digest = xxhash.xxh3_64()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def _listed(folder: Path) -> dict[str, str] | None:
    """Return the hash of each file that was written with the graph, or None without a listing."""
    with suppress(OSError, ValueError, RecursionError):
        match json.loads((folder / LISTING).read_bytes()):
            case {"version": 1, "xxh3": dict(hashes)}:
                return {name: hashes[name] for name in (LM, *EXPORTS) if name in hashes}
    return None


def _listing(hashes: dict[str, str]) -> str:
    return json.dumps({"version": _VERSION, "xxh3": dict(sorted(hashes.items()))}, indent=2)


def open_index(folder: Path) -> Container:
    """Open the `graph.bin` of a graph of any kind."""
    with open_input(folder / INDEX) as source:
        return container_of(source)


def _usual_files(folder: Path) -> set[str]:
    """Return the names that a graph of this kind is written with, for a folder with no listing."""
    try:
        stored = open_index(folder)
        if stored.kind == whisper_graph.FORMAT.kind:
            return {LM, *_FROM_TEXT}
        meta = stored.expect(FORMAT).meta
    except WfstlmError:
        return set()
    is_hmm = "hmm" in meta
    names = {"words.txt", "L.fst", *_FROM_TEXT}
    if is_hmm:
        names |= {"phones.txt", "missing.txt", "H.fst", "C.fst", "HCL.fst"}
    else:
        names |= {"tokens.txt", "units.txt", "T.fst"}
    if meta.get("static"):
        return names | {"G.fst", "LG.fst", "HCLG.fst" if is_hmm else "TLG.fst"}
    return names | {LM}


def _unchanged_files(folder: Path) -> dict[str, str]:
    """Return the hashes of the earlier graph's files that nobody has changed since."""
    listed = _listed(folder)
    names = _usual_files(folder) if listed is None else listed
    now = {name: _hash(folder / name) for name in names if (folder / name).is_file()}
    return {
        name: digest for name, digest in now.items() if listed is None or listed[name] == digest
    }


def check_replaceable(path: StrPath, names: Iterable[str]) -> None:
    """Refuse, before any long work, a user's file that has one of the `names` of a new graph."""
    if not (target := Path(path)).is_dir():
        return
    owned = {*_unchanged_files(target), *([] if _listed(target) is None else [LISTING])}
    for name in sorted({*names, LISTING} - owned):
        if (target / name).exists():
            raise error_at(target / name, IN_THE_WAY)


def add_file(folder: Path, name: str, save: Callable[[Path], object]) -> None:
    """Have `save` write one more file of the graph in `folder`, which a new graph will remove."""
    check_replaceable(folder, [name])
    save(folder / name)
    if (listed := _listed(folder)) is not None:
        write_lines(folder / LISTING, [_listing(listed | {name: _hash(folder / name)})])


def _set_aside(weights: Path) -> None:
    """Rename weights that were tuned for the earlier graph, so that the new one ignores them."""
    names = (weights.with_stem(f"{weights.stem}.old{n or ''}") for n in count())
    weights.rename(aside := next(name for name in names if not name.exists()))
    log.info("the weights that were tuned for the earlier graph are now in %s", aside)


@contextmanager
def graph_folder(path: StrPath) -> Iterator[Path]:
    """Yields a folder to fill, whose files then go to `path`.

    Only unchanged files of the earlier graph are replaced or removed, and never an input. A teacher
    and written forms stay until new ones replace them. Any other file in the way is refused.
    """
    target, owned = Path(path), {INDEX}
    with output_folder(path, INDEX, owned) as folder:
        yield folder
        inputs = {name for name in (LM, *EXPORTS) if is_input(target / name)}
        old = _unchanged_files(target) if target.exists() else {}
        new = {file.name: _hash(file) for file in folder.iterdir() if file.name != INDEX}
        stale = old.keys() - new.keys() - inputs - {WEIGHTS}
        stale -= {WRITTEN_FORMS} if TEACHER in new else set(_FROM_TEXT)
        kept = {name: old[name] for name in _FROM_TEXT if name in old.keys() - stale}
        for name in new:
            if (target / name).is_file() and filecmp.cmp(folder / name, target / name, False):
                (folder / name).unlink()
            elif name in old:
                owned.add(name)
        (folder / LISTING).write_text(_listing(kept | new) + "\n")
        # The earlier index may have been read above, but only to see what kind of graph it is.
        note_replaced(identity(target / INDEX))
        owned |= stale | ({LISTING} if _listed(target) is not None else set())
    if WEIGHTS not in new and (target / WEIGHTS).exists():
        _set_aside(target / WEIGHTS)
