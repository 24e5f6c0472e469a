"""Reading an n-gram from a file of any format, which is recognised by its content."""

from wfstlm.io.container import container_of, is_container
from wfstlm.io.streams import Source, StrPath, format_suffix, open_input
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.model import ARPA_SUFFIXES, NgramModel, stored_ngram
from wfstlm.runtime.errors import WfstlmError, error_at


def names_ngram(path: StrPath) -> bool:
    return path == "-" or format_suffix(path) in (*ARPA_SUFFIXES, ".wlm", ".fst")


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
