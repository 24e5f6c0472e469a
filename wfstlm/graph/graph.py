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
    LONG_SPAN,
    PRETRAINED_TEACHER,
    TEACHER,
    WEIGHTS,
    WRITTEN_FORMS,
    graph_folder,
    open_index,
)
from wfstlm.graph.graph_data import INDEX, LM, GraphData, read_index, write_index
from wfstlm.graph.kaldi_graph import HCLG, read_kaldi_graph
from wfstlm.graph.token_files import model_name
from wfstlm.graph.whisper_graph import FORMAT as WHISPER_FORMAT
from wfstlm.graph.whisper_graph import (
    ONLY_AUDIO,
    ONLY_NGRAM,
    WhisperData,
    ngram_language,
    read_whisper_index,
    write_whisper_index,
)
from wfstlm.graph.whisper_models import is_whisper
from wfstlm.hmm.kaldi import beside
from wfstlm.io.atomic import check_folder
from wfstlm.io.guard import note_read
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import WfstlmError, error_at, log, require
from wfstlm.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from wfstlm.text.spoken import WrittenForms

__all__ = ["PRETRAINED_TEACHER", "TEACHER", "WRITTEN_FORMS", "Graph"]


class Graph:
    """A decoding graph, with all that decoding needs. Get one from `build_graph` or `load_graph`.

    Args:
        contents: The graph's arrays, lexicon and models, in an internal form.
        folder: The folder that it was loaded from, if any.
    """

    def __init__(self, contents: GraphData | WhisperData, folder: Path | None = None) -> None:
        self._data = contents
        self._folder = folder

    @property
    def vocabulary(self) -> Vocabulary:
        """The words of the graph's language model."""
        return self._data.vocabulary

    @property
    def tokens(self) -> tuple[str, ...]:
        """The token of each column of the scores: a pdf's number for HMMs, and none for Whisper."""
        if isinstance(self._data, WhisperData):
            return ()
        hmm = self._data.hmm
        return tuple(map(str, range(hmm.pdfs))) if hmm else self._data.lexicon.tokens.names

    @property
    def blank(self) -> int:
        """The column of the blank, or -1 unless the graph is for CTC."""
        data = self._data
        return -1 if isinstance(data, WhisperData) or data.hmm else data.lexicon.tokens.blank

    @property
    def static(self) -> bool:
        """Whether G is part of the graph, and not composed on the fly."""
        return self._data.lm is None

    def save(self, path: StrPath) -> None:
        """Write the graph to a folder, which `load_graph` opens.

        Args:
            path: A new or empty folder, or that of an earlier graph. In that case the earlier
                graph's teacher and any files that the user put there are kept.
        """
        data = self._data
        with graph_folder(path) as folder:
            if isinstance(data, WhisperData):
                write_whisper_index(folder / INDEX, data)
                data.lm.save(folder / LM)
            else:
                write_index(folder / INDEX, data)
                if data.lm is not None:
                    (data.model or data.lm).save(folder / LM)
            for name, write in data.exports.items():
                write(folder / name)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a stored graph as its path, so that processes share its mapped arrays."""
        return (load_graph, (self._folder,)) if self._folder else (Graph, (self._data,))

    def __repr__(self) -> str:
        if isinstance(self._data, WhisperData):
            return f"<Graph, for {self._data.acoustic_model}, {len(self.vocabulary):,} words>"
        fst, kind = self._data.fst, "static" if self.static else "on-the-fly"
        sizes = f"{len(self.vocabulary):,} words, {len(fst.final):,} states, {len(fst.arcs):,} arcs"
        return f"<Graph, {kind}, {sizes}>"


def check_graph_folder(path: StrPath) -> None:
    """Refuse, before any long work, a path that `Graph.save` would refuse."""
    check_folder(path, INDEX)


def store_weights(path: StrPath, save: Callable[[Path], object]) -> Path:
    """Have `save` write tuned weights into a graph's folder, and return the file's path."""
    if not (Path(path) / INDEX).is_file():
        raise error_at(path, "only a graph that wfstlm built can keep weights")
    save(stored := Path(path) / WEIGHTS)
    return stored


def _stored_file(graph: Graph, name: str) -> Path | None:
    """Return the file `name` in the folder that the graph was loaded from, if it is there."""
    folder = graph._folder  # noqa: SLF001
    return folder / name if folder is not None and (folder / name).exists() else None


def word_table(graph: Graph) -> str | None:
    """Return the path of the `words.txt` that belongs to a stored graph, if it has one."""
    folder = graph._folder  # noqa: SLF001
    return str(path) if folder and (path := beside(folder, "words.txt")).is_file() else None


def stored_weights(graph: Graph) -> Path | None:
    """Return the file that `store_weights` wrote for this graph, if there is one."""
    return _stored_file(graph, WEIGHTS)


def stored_long_span(graph: Graph) -> Path | None:
    """Return the file that gives the graph a second pass, if it has one."""
    return _stored_file(graph, LONG_SPAN)


def stored_written_forms(graph: Graph) -> "WrittenForms | None":
    """Load the spellings of the text that the graph was built from, if that was raw prose."""
    if (path := _stored_file(graph, WRITTEN_FORMS)) is None:
        return None
    from wfstlm.text.spoken import load_written_forms  # Most decoding never needs it.

    return load_written_forms(path)


def as_graph(graph: Graph | StrPath) -> Graph:
    """Return the graph itself, or load it if a path is given."""
    return graph if isinstance(graph, Graph) else load_graph(graph)


def contents_of(graph: Graph | StrPath) -> GraphData | WhisperData:
    """Return the internal form of a graph, which is loaded first if a path is given."""
    return as_graph(graph)._data  # noqa: SLF001


def data_of(graph: Graph | StrPath) -> GraphData:
    """Return the internal form of a graph, for a job that needs a frame-synchronous search."""
    if isinstance(data := contents_of(graph), WhisperData):
        raise WfstlmError(ONLY_AUDIO)
    return data


def graph_for_model(graph: Graph, acoustic_model: str | None) -> Graph:
    """Return `graph`, or a Whisper graph of its n-gram if only the model is Whisper.

    The new graph has no folder, so the weights that were tuned for the old one do not apply.
    """
    data = contents_of(graph)
    if isinstance(data, WhisperData) or acoustic_model is None or not is_whisper(acoustic_model):
        return graph
    if data.lm is None:
        raise WfstlmError("Whisper needs the graph's n-gram, and a static graph has none")
    require(not data.token_notation, "Whisper needs an n-gram of words; this one is over tokens")
    if data.model is not None:
        log.warning(ONLY_NGRAM)
    forms = stored_written_forms(graph)
    language = ngram_language(data.lm) if forms is None else forms.language
    return Graph(WhisperData(data.lm, model_name(acoustic_model) or acoustic_model, language))


def load_graph(path: StrPath) -> Graph:
    """Open a stored graph. The arrays of one that wfstlm built are mapped, not copied.

    Args:
        path: A folder that `Graph.save` wrote, or one with Kaldi's `HCLG.fst`.

    Returns:
        The graph.

    Examples:
        >>> import tempfile, wfstlm
        >>> lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["a b"]), order=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     wfstlm.build_graph(lm, tokens=["<blank>", "|", "a", "b"]).save(folder)
        ...     wfstlm.load_graph(folder).tokens
        ('<blank>', '|', 'a', 'b')
    """
    folder = Path(path)
    if not (folder / INDEX).is_file():
        if (folder / HCLG).is_file():
            return Graph(read_kaldi_graph(folder), folder.resolve())
        cause = "not a graph; make one with 'wfstlm graph'" if folder.exists() else "no such folder"
        raise error_at(path, cause)
    for name in (LM, LISTING, *EXPORTS):
        note_read(folder / name)
    stored = open_index(folder)
    read = read_whisper_index if stored.kind == WHISPER_FORMAT.kind else read_index
    data, folder = read(stored, folder), folder.resolve()
    exports = {n: partial(shutil.copyfile, folder / n) for n in EXPORTS if (folder / n).exists()}
    return Graph(replace(data, exports=exports), folder)
