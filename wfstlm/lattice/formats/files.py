"""Opening lattices by their content, and writing them as their name asks."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import cast

from wfstlm.io.container import container_of
from wfstlm.io.streams import Source, StrPath, format_suffix, open_input
from wfstlm.lattice.formats.detection import LatticeFormat, format_of, split_specifier
from wfstlm.lattice.formats.entries import Append, Found
from wfstlm.lattice.formats.folders import folder_writer, lattice_files, names_folder
from wfstlm.lattice.formats.fst_files import read_fst_lattice, write_fst_lattice
from wfstlm.lattice.formats.kaldi.nbest import kaldi_nbest_writer, read_kaldi_nbest
from wfstlm.lattice.formats.kaldi.reader import read_binary_archive, read_script, read_text_archive
from wfstlm.lattice.formats.kaldi.writer import kaldi_writer
from wfstlm.lattice.formats.native import stored_lattices, stored_writer
from wfstlm.lattice.formats.nbest_lists import (
    json_hypothesis,
    nbest_writer,
    read_nbest,
    tsv_hypothesis,
)
from wfstlm.lattice.formats.slf.reader import read_slf
from wfstlm.lattice.formats.slf.writer import slf_writer, write_slf
from wfstlm.lattice.formats.word_tables import WordLabels, WordNames
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import WfstlmError, error_at, require

Lattices = StrPath | Sequence[StrPath] | Lattice | Iterable[Lattice]
"""One or more files or folders of lattices or N-best lists, or lattices."""

OnError = Callable[[WfstlmError], object] | None


def read_lattices(
    path: StrPath | Sequence[StrPath],
    *,
    words: StrPath | None = None,
    on_error: OnError = None,
    hmm: StrPath | None = None,
) -> Iterator[Lattice]:
    r"""Read lattices or N-best lists, in any format of docs/lattices.md.

    The format is detected from the content. A file that is missing or holds no lattices always
    raises `WfstlmError`.

    Args:
        path: A file, a folder of files, a Kaldi rspecifier such as "ark:lat.1" or "scp:lat.scp",
            or "-" for standard input; or a list of those.
        words: The symbol table of Kaldi's or OpenFst's lattices, or a `lang` or `graph` folder; by
            default the `words.txt` beside them, or in the graph's folder beside theirs.
        on_error: Gets the error of each bad lattice, and the rest are then read. Without it a bad
            lattice raises `WfstlmError`.
        hmm: The folder of the `final.mdl` that Kaldi's lattices were decoded with, which gives
            their words' times and their scale. By default it is looked for near them and `words`.

    Returns:
        An iterator over the lattices. An N-best list becomes a lattice of separate paths.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> lattice.id, lattice.words
        ('utt', ('the', 'cat', 'hat'))
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    tables = WordNames(words, hmm=hmm)
    if len(paths) == 1:
        found = _at(paths[0], tables)
    else:
        for name in (split_specifier(each, reading=True)[1] for each in paths):
            require(name == "-" or Path(name).exists(), f"{name}: no such file or folder")
        found = chain.from_iterable(_caught(_at(each, tables)) for each in paths)
    first = list(islice(found, 1))
    if on_error is None and first and isinstance(first[0], WfstlmError):
        raise first[0]
    return _lattices_only(chain(first, _caught(found)), on_error)


def each_lattice(
    lattices: Lattices, words: StrPath | None = None, on_error: OnError = None
) -> Iterable[Lattice]:
    """Return the lattices that were given, reading them if they were given as a path."""
    if isinstance(lattices, str | os.PathLike):
        return read_lattices(lattices, words=words, on_error=on_error)
    if isinstance(lattices, list | tuple) and any(
        isinstance(each, str | os.PathLike) for each in lattices[:1]
    ):
        return read_lattices(cast(Sequence[StrPath], lattices), words=words, on_error=on_error)
    return [lattices] if isinstance(lattices, Lattice) else cast(Iterable[Lattice], lattices)


def lattices_in(source: Source, tables: WordNames) -> Iterator[Found]:
    """Read an open file with the reader of its format."""
    match format_of(source):
        case LatticeFormat.wfstlm:
            return stored_lattices(container_of(source))
        case LatticeFormat.kaldi:
            return read_binary_archive(source, tables)
        case LatticeFormat.kaldi_text:
            return read_text_archive(source, tables)
        case LatticeFormat.slf:
            return read_slf(source)
        case LatticeFormat.fst:
            return read_fst_lattice(source, tables)
        case LatticeFormat.kaldi_nbest:
            return read_kaldi_nbest(source, tables)
        case LatticeFormat.jsonl:
            return read_nbest(source, json_hypothesis)
    return read_nbest(source, tsv_hypothesis)  # It also says what is wrong with any other file.


def _at(path: StrPath, tables: WordNames) -> Iterator[Found]:
    options, path = split_specifier(path, reading=True)
    if path != "-" and Path(path).is_dir():
        yield from found_in_folder(path, tables)
    elif "scp" in options or format_suffix(path) == ".scp":
        with open_input(path) as source:
            yield from read_script(source, tables)
    else:
        yield from _in_file(path, tables)


def _in_file(path: StrPath, tables: WordNames) -> Iterator[Found]:
    with open_input(path) as source:
        yield from lattices_in(source, tables)


def found_in_folder(folder: StrPath, tables: WordNames) -> Iterator[Found]:
    if not (files := lattice_files(folder)):
        raise error_at(folder, "has no .slf, .lat, .htk, .fst, .ark or lat.N.gz files")
    for path in files:
        yield from _caught(_in_file(path, tables))


def _caught(found: Iterator[Found]) -> Iterator[Found]:
    """Pass the items on, and yield an error that ends the file as the last item."""
    try:
        yield from found
    except WfstlmError as error:
        yield error


def _lattices_only(found: Iterable[Found], on_error: OnError) -> Iterator[Lattice]:
    """Yield the lattices. Give each error to `on_error`, or raise it if that is None."""
    for each in found:
        if isinstance(each, Lattice):
            yield each
        elif on_error is None:
            raise each
        else:
            on_error(each)


def lattice_writer(
    path: StrPath, format: str | None = None, words: StrPath | None = None, *, n: int | None = None
) -> AbstractContextManager[Append]:
    """Open an output, as a context that gives a function which appends a lattice.

    `n` is the length of N-best lists. The other arguments are those of `write_lattices`.
    """
    form, path = LatticeFormat.choose(path, format), split_specifier(path)[1]
    match form:
        case LatticeFormat.wfstlm:
            if os.fspath(path).endswith("/"):
                raise error_at(path, "a folder of lattices needs --format slf or --format fst")
            return stored_writer(path)
        case LatticeFormat.slf:
            return (
                folder_writer(path, ".slf", write_slf) if names_folder(path) else slf_writer(path)
            )
        case LatticeFormat.fst:
            write = partial(write_fst_lattice, table=WordLabels(path, words) if words else None)
            return (
                folder_writer(path, ".fst", write)
                if names_folder(path)
                else _single_lattice_writer(path, write)
            )
        case LatticeFormat.tsv | LatticeFormat.jsonl:
            return nbest_writer(path, n, as_json=form == LatticeFormat.jsonl)
        case LatticeFormat.kaldi_nbest:
            return kaldi_nbest_writer(path, n)
    return kaldi_writer(path, words, text="text" in form, compact="noncompact" not in form)


@contextmanager
def _single_lattice_writer(
    path: StrPath, write: Callable[[StrPath, Lattice], None]
) -> Iterator[Append]:
    held: list[Lattice] = []
    refusal = error_at(path, "an FST holds one lattice; name a folder, with --format fst")

    def append(lattice: Lattice) -> None:
        if held:
            raise refusal
        held.append(lattice)

    yield append
    if not held:
        raise refusal
    write(path, held[0])


def write_lattices(
    path: StrPath,
    lattices: Iterable[Lattice],
    *,
    format: str | None = None,
    words: StrPath | None = None,
) -> None:
    r"""Write lattices, or their N-best lists, in any format of docs/lattices.md.

    Args:
        path: A file, a Kaldi wspecifier such as "ark,t:lat.txt", "-" for standard output, or for
            "slf" and "fst" a folder that gets a file for each lattice.
        lattices: The lattices to write.
        format: "wfstlm", "kaldi", "kaldi-text", "kaldi-noncompact", "kaldi-noncompact-text", "slf"
            or "fst"; or for N-best lists "tsv", "jsonl" or "kaldi-nbest". By default the name
            decides, by `.ark`, `lat.N.gz`, `.slf`, `.htk`, `.fst`, `.tsv` or `.jsonl`, and any
            other name gets "wfstlm".
        words: The symbol table whose ids Kaldi's and OpenFst's formats use, or its folder. Without
            it, lattices that were read from Kaldi's keep their ids, and an FST holds its own table.
            Kaldi's lattices get their table beside them.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        ...     wfstlm.write_lattices(path.with_name("utt.slf"), [lattice])
        ...     (copy,) = wfstlm.read_lattices(path.with_name("utt.slf"))
        >>> wfstlm.best_path(copy).text
        'the cat'
    """
    with lattice_writer(path, format, words) as append:
        for lattice in lattices:
            append(lattice)
