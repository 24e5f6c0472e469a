"""The long-span part of a graph's folder, which makes `decode` run a second pass."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from wfstlm.graph.folder import LONG_SPAN, TEACHER, add_file, check_replaceable
from wfstlm.graph.graph import Graph, contents_of, load_graph
from wfstlm.graph.graph_data import GraphData
from wfstlm.io.container import Format, create, open_container
from wfstlm.io.streams import StrPath
from wfstlm.models.recording.passages import Passages, stored_passages
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus, Text

FORMAT = Format("long-span", 1)


class LongSpan(NamedTuple):
    passages: Passages
    teacher: Path | None  # The file of the model that rescores.


def write_long_span(text: Corpus, has_teacher: bool, path: Path) -> None:
    """Index a text in spoken form. `has_teacher` says that the folder's teacher is to rescore."""
    passages = Passages.of(text)
    with create(path, FORMAT, {"teacher": has_teacher}) as writer:
        passages.write(writer)


def read_long_span(path: Path) -> LongSpan:
    stored = open_container(path, FORMAT)
    teacher = path.with_name(TEACHER) if stored.field("teacher", bool) else None
    return LongSpan(stored_passages(stored), teacher)


def adaptable_ngram(graph: Graph) -> NgramModel:
    """Return the graph's n-gram, or refuse a graph that can have no second pass."""
    data = contents_of(graph)
    require(
        not isinstance(data, GraphData) or (data.model is None and not data.token_notation),
        "a second pass needs a graph whose language model is a plain n-gram of words",
    )
    require(data.lm is not None, "a second pass needs a graph that is built without --static")
    assert data.lm is not None
    return data.lm


def add_long_span(
    graph: StrPath, text: Text, *, language: str | None = None, jobs: int | None = None
) -> None:
    """Give a stored graph the second pass that `build --long-span` gives a new one.

    The text is indexed, so that passages like a recording can be found. If the folder has a
    teacher, that rescores.

    Args:
        graph: The graph's folder.
        text: The field's text, as people write it or already in spoken form.
        language: The code of the text's language, for reading its numbers. By default it is
            detected.
        jobs: The number of threads; by default one for each core.
    """
    from wfstlm.text.spoken import read_spoken  # Decoding does not need its rules.

    folder = Path(graph)
    adaptable_ngram(load_graph(folder))
    check_replaceable(folder, [LONG_SPAN])
    spoken = read_spoken(text, language=language, jobs=jobs).readings[0]
    add_file(folder, LONG_SPAN, partial(write_long_span, spoken, (folder / TEACHER).exists()))
