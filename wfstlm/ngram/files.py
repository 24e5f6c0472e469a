"""Choosing an n-gram's file format: by name to write, by content to read."""

from wfstlm.io.container import container_of, is_container
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import Source, StrPath, format_suffix, open_input
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.model import NgramModel, stored_ngram
from wfstlm.runtime.errors import WfstlmError, error_at, require

_ARPA = (".arpa", ".lm")


def names_ngram(path: StrPath) -> bool:
    return path == "-" or format_suffix(path) in (*_ARPA, ".wlm", ".fst")


def save_ngram(model: NgramModel, path: StrPath, words: StrPath | None, scratch: Scratch) -> None:
    suffix = format_suffix(path)
    require(words is None or suffix == ".fst", "a table of words is only for an .fst output")
    if path == "-" or suffix in _ARPA:
        from wfstlm.ngram.arpa_writer import write_arpa

        write_arpa(model, path, scratch)
    elif suffix == ".fst":
        from wfstlm.ngram.acceptor import write_acceptor

        write_acceptor(model, path, words)
    else:
        LanguageModel.save(model, path)


def ngram_of(source: Source, jobs: int | None = None, encoding: str | None = None) -> NgramModel:
    if is_container(source):
        stored = container_of(source)
        if stored.kind == "mixture":
            cause = "a mixture, not an n-gram; distil it, or mix only n-grams to a .wlm name"
            raise error_at(source.path, cause)
        return stored_ngram(stored)
    from wfstlm.ngram.arpa_reader import read_arpa

    return read_arpa(source, encoding, jobs)


def as_ngram(
    model: LanguageModel | StrPath, jobs: int | None = None, encoding: str | None = None
) -> NgramModel:
    """`model`, or the n-gram in the file that it names."""
    if isinstance(model, NgramModel):
        return model
    if isinstance(model, LanguageModel):
        raise WfstlmError(f"this needs an n-gram, not {model!r}; distil the model first")
    with open_input(model) as source:
        return ngram_of(source, jobs, encoding)
