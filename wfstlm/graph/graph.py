"""The decoding graph and its folder."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wfstlm.graph.folder import (
    EXPORTS,
    LISTING,
    PRETRAINED_TEACHER,
    TEACHER,
    WEIGHTS,
    WRITTEN_FORMS,
    graph_folder,
)
from wfstlm.graph.graph_data import INDEX, LM, GraphData, read_index, write_index
from wfstlm.graph.kaldi_graph import HCLG, read_kaldi_graph
from wfstlm.io.atomic import check_folder
from wfstlm.io.guard import note_read
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at
from wfstlm.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from wfstlm.text.spoken import WrittenForms

__all__ = ["PRETRAINED_TEACHER", "TEACHER", "WRITTEN_FORMS", "Graph"]


class Graph:
    """All that decoding needs. Get one from `build_graph` or `load_graph`."""

    def __init__(self, contents: GraphData, folder: Path | None = None) -> None:
        self._contents = contents
        self._folder = folder

    @property
    def vocabulary(self) -> Vocabulary:
        return self._contents.vocabulary

    @property
    def tokens(self) -> tuple[str, ...]:
        """The token of each column of the scores. An HMM graph has the number of each pdf."""
        hmm = self._contents.hmm
        return tuple(map(str, range(hmm.pdfs))) if hmm else self._contents.lexicon.tokens.names

    @property
    def blank(self) -> int:
        """The column of the blank, or -1 for an HMM graph."""
        return -1 if self._contents.hmm else self._contents.lexicon.tokens.blank

    @property
    def static(self) -> bool:
        """Whether G is part of the graph, and not composed on the fly."""
        return self._contents.lm is None

    def save(self, path: StrPath) -> None:
        """Write the graph's folder.

        In the folder of an earlier graph, a teacher and a user's own files stay.
        """
        contents = self._contents
        with graph_folder(path) as folder:
            write_index(folder / INDEX, contents)
            if contents.lm is not None:
                (contents.model or contents.lm).save(folder / LM)
            for name, write in contents.exports.items():
                write(folder / name)

    def __reduce__(self) -> tuple[Any, ...]:
        """A stored graph travels as its path, so that processes share its mapped arrays."""
        return (load_graph, (self._folder,)) if self._folder else (Graph, (self._contents,))

    def __repr__(self) -> str:
        fst, kind = self._contents.fst, "static" if self.static else "on-the-fly"
        sizes = f"{len(self.vocabulary):,} words, {len(fst.final):,} states, {len(fst.arcs):,} arcs"
        return f"<Graph, {kind}, {sizes}>"


def check_graph_folder(path: StrPath) -> None:
    check_folder(path, INDEX)


def store_weights(path: StrPath, save: Callable[[Path], object]) -> Path:
    """Keep tuned weights in a graph's folder, by their `save` method, and return the file."""
    if not (Path(path) / INDEX).is_file():
        raise error_at(path, "only a graph that wfstlm built can keep weights")
    save(stored := Path(path) / WEIGHTS)
    return stored


def stored_weights(graph: Graph) -> Path | None:
    """The file that `store_weights` wrote for this graph, if there is one."""
    stored = graph._folder and graph._folder / WEIGHTS
    return stored if stored and stored.exists() else None


def stored_written_forms(graph: Graph) -> "WrittenForms | None":
    """The spellings of the text that the graph was built from, if that was raw prose."""
    if graph._folder is None or not (graph._folder / WRITTEN_FORMS).exists():
        return None
    from wfstlm.text.spoken import load_written_forms

    return load_written_forms(graph._folder / WRITTEN_FORMS)


def as_graph(graph: Graph | StrPath) -> Graph:
    return graph if isinstance(graph, Graph) else load_graph(graph)


def data_of(graph: Graph | StrPath) -> GraphData:
    return as_graph(graph)._contents


def load_graph(path: StrPath) -> Graph:
    """Open a graph's folder, whose arrays are mapped, or a folder with Kaldi's `HCLG.fst`."""
    folder = Path(path)
    if not (folder / INDEX).is_file():
        if (folder / HCLG).is_file():
            return Graph(read_kaldi_graph(folder), folder.resolve())
        cause = "not a graph; make one with 'wfstlm graph'" if folder.exists() else "no such folder"
        raise error_at(path, cause)
    for name in (LM, LISTING, *EXPORTS):
        note_read(folder / name)
    contents, folder = read_index(folder), folder.resolve()
    exports = {n: partial(shutil.copyfile, folder / n) for n in EXPORTS if (folder / n).exists()}
    return Graph(replace(contents, exports=exports), folder)
