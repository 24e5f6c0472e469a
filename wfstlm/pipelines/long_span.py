"""The long-span part of a graph's folder, which makes `decode` run a second pass."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstlm.defaults import DOCUMENT_SIZE
from wfstlm.graph.folder import LONG_SPAN, TEACHER, add_file, check_replaceable
from wfstlm.graph.graph import Graph, contents_of, load_graph
from wfstlm.graph.graph_data import GraphData
from wfstlm.io.container import Format, create, open_container
from wfstlm.io.streams import StrPath
from wfstlm.lm.storage import nest
from wfstlm.models.lsa.model import LsaModel, stored_lsa
from wfstlm.models.lsa.refining import FEWEST_TOKENS
from wfstlm.models.lsa.train import train_lsa
from wfstlm.models.recording.class_ngram import ClassNgram, train_class_ngram
from wfstlm.models.recording.passages import Passages, stored_passages
from wfstlm.ngram.model import NgramModel, stored_ngram
from wfstlm.runtime.errors import WfstlmError, log, require
from wfstlm.text.corpus import Corpus, Text
from wfstlm.text.splitting import split_held_out
from wfstlm_kernels.core.jit import Array

FORMAT = Format("long-span", 1)


class LongSpan(NamedTuple):
    passages: Passages
    teacher: Path | None  # The file of the model that rescores.


def _trained_lsa(text: Corpus, jobs: int | None) -> LsaModel | None:
    known, held_out = split_held_out(text)
    try:
        return train_lsa(known, valid=held_out, document_size=DOCUMENT_SIZE, jobs=jobs)
    except WfstlmError as error:  # A text of a few huge sentences has no documents to compare.
        log.warning("the second pass has no LSA: %s", error)
        return None


def write_long_span(text: Corpus, jobs: int | None, has_teacher: bool, path: Path) -> None:
    """Index a text in spoken form, and train its class n-gram and LSA if it is long enough.

    `has_teacher` says that the folder's teacher is to rescore.
    """
    meta: dict[str, object] = {"teacher": has_teacher}
    arrays, passages = dict[str, Array](), Passages.of(text)
    if len(text) >= FEWEST_TOKENS:
        log.info("training the models of the second pass")
        classes = train_class_ngram(text, jobs)
        arrays["class_of"] = classes.class_of
        for name, model in {"classes": classes.ngram, "lsa": _trained_lsa(text, jobs)}.items():
            if model is not None:
                meta[name], nested = nest(model, f"{name}/")
                arrays |= nested
    with create(path, FORMAT, meta) as writer:
        passages.write(writer)
        writer.add(arrays)


def read_long_span(path: Path) -> LongSpan:
    stored = open_container(path, FORMAT)
    teacher = path.with_name(TEACHER) if stored.field("teacher", bool) else None
    return LongSpan(stored_passages(stored), teacher)


def read_text_models(path: Path, text: Corpus) -> tuple[ClassNgram | None, LsaModel | None]:
    """Open the class n-gram and the LSA model, if the file has them. `text` is its own."""
    stored, classes, lsa = open_container(path, FORMAT), None, None
    if "classes" in stored.meta:
        ngram = stored_ngram(stored.part("classes/", stored.meta["classes"]))
        class_of = stored.array("class_of", np.int32)
        stored.check(
            len(class_of) == len(text.vocabulary)
            and 0 <= class_of.min() <= class_of.max() < len(ngram.vocabulary),
            "bad classes",
        )
        classes = ClassNgram.of(text, class_of, ngram)
    if "lsa" in stored.meta:
        lsa = stored_lsa(stored.part("lsa/", stored.meta["lsa"]))
    return classes, lsa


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

    The text is indexed, so that passages like a recording can be found, and its class n-gram and
    LSA model are trained. If the folder has a teacher, that rescores, however good it is.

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
    write = partial(write_long_span, spoken, jobs, (folder / TEACHER).exists())
    add_file(folder, LONG_SPAN, write)
