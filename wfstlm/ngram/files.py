"""Choosing an n-gram's file format: by name to write, by content to read."""

from wfstlm.io.container import container_of, is_container
from wfstlm.io.errors import require
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import Source, StrPath, format_suffix, open_input
from wfstlm.ngram.model import NgramModel, stored_ngram
from wfstlm.text.protocol import LanguageModel


def save_ngram(model: NgramModel, path: StrPath, scratch: Scratch | None = None) -> None:
    suffix = format_suffix(path)
    if path == "-" or suffix in (".arpa", ".lm"):
        from wfstlm.ngram.arpa_writer import write_arpa

        write_arpa(model, path, scratch or Scratch())
    elif suffix == ".fst":
        from wfstlm.ngram.acceptor import write_acceptor

        write_acceptor(model, path)
    else:
        LanguageModel.save(model, path)


def ngram_of(source: Source) -> NgramModel:
    if is_container(source):
        return stored_ngram(container_of(source))
    from wfstlm.ngram.arpa_reader import read_arpa

    return read_arpa(source)


def as_ngram(model: NgramModel | StrPath) -> NgramModel:
    """`model`, or the n-gram in the file that it names."""
    if isinstance(model, LanguageModel):
        require(isinstance(model, NgramModel), "this needs an n-gram; distil the model first")
        return model
    with open_input(model) as source:
        return ngram_of(source)
