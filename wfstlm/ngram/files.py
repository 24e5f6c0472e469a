"""Reading an n-gram from a file of any format, which is recognised by its content."""

from pathlib import Path

from wfstlm.io.container import container_of, is_container
from wfstlm.io.openfst import MAGIC as OPENFST_MAGIC
from wfstlm.io.streams import Source, StrPath, format_suffix, open_input
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram import carpa_reader
from wfstlm.ngram.fst_reader import read_fst_ngram
from wfstlm.ngram.labels import model_file
from wfstlm.ngram.model import ARPA_SUFFIXES, NgramModel, stored_ngram
from wfstlm.runtime.errors import WfstlmError, error_at

_LABELLED = (carpa_reader.MAGIC, OPENFST_MAGIC)


def names_ngram(path: StrPath) -> bool:
    return path == "-" or format_suffix(path) in (*ARPA_SUFFIXES, ".wlm", ".fst")


def has_labels(path: StrPath, magic: bytes | tuple[bytes, ...] = _LABELLED) -> bool:
    """Whether `path` is or holds a `G.carpa` or an FST. A pipe is left unread, and is neither."""
    if not Path(path := model_file(path)).is_file():
        return False
    with open_input(path) as source:
        return source.head().startswith(magic)


def ngram_of(
    source: Source,
    jobs: int | None = None,
    encoding: str | None = None,
    words: StrPath | None = None,
) -> NgramModel:
    """Read an open file. `words` is the table of a `G.fst` or `G.carpa`; see `symbols_for`."""
    if is_container(source):
        stored = container_of(source)
        if stored.kind == "mixture":
            cause = "a mixture, not an n-gram; distil it, or mix only n-grams to a .wlm name"
            raise error_at(source.path, cause)
        return stored_ngram(stored)
    if source.head().startswith(carpa_reader.MAGIC):
        return carpa_reader.read_carpa(source, words, jobs)
    if source.head().startswith(OPENFST_MAGIC):
        if source.path == "-" or not Path(source.path).is_file():
            raise error_at(source.path, "an OpenFst file, which cannot be read from a pipe")
        return read_fst_ngram(source.path, words, jobs)
    from wfstlm.ngram.arpa_reader import read_arpa

    return read_arpa(source, encoding, jobs)


def as_ngram(
    model: LanguageModel | StrPath,
    jobs: int | None = None,
    encoding: str | None = None,
    words: StrPath | None = None,
) -> NgramModel:
    """`model`, or the n-gram in the file or `lang` folder that it names."""
    if isinstance(model, NgramModel):
        return model
    if isinstance(model, LanguageModel):
        raise WfstlmError(f"this needs an n-gram, not {model!r}; distil the model first")
    with open_input(model_file(model)) as source:
        return ngram_of(source, jobs, encoding, words)
