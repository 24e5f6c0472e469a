"""The options and the steps that the kinds of `wfstlm train` share."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared

if TYPE_CHECKING:
    from wfstlm import Corpus, LanguageModel, TextFiles

CUTTING = "Cut documents to about N tokens.  [default: {}, given breaks]"

Texts = Annotated[
    list[str],
    Argument(metavar="TEXT", help="A sentence a line, a blank line between documents."),
]
Valid = Annotated[str | None, Option(metavar="TEXT", help="Held-out text to report on.")]
Order = Annotated[
    int | None, Option(metavar="N", help=f"The n-gram's order.  [default: {defaults.ORDER}]")
]
Ngram = Annotated[
    str | None, Option(metavar="FILE", help="Use this n-gram instead of training one.")
]
Weight = Annotated[float, Option(metavar="P", help="The part of the mix that is not the n-gram.")]
Hypotheses = Annotated[int, Option(metavar="N", help="First-pass hypotheses in a query.")]
Iterations = Annotated[int, Option(metavar="N", help="Passes over the text, to find topics.")]
DocumentSize = Annotated[
    int | None, Option(metavar="N", help=CUTTING.format(defaults.DOCUMENT_SIZE))
]
Spoken = Annotated[bool, Option("--spoken", help="Read raw prose as it is spoken, as build does.")]

Reader = Callable[[str | list[str]], "TextFiles"]


def reader(encoding: str | None, ids: bool, normalize: bool) -> Reader:
    return partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)


def spoken_reader(
    encoding: str | None, ids: bool, jobs: int | None
) -> Callable[[str | list[str]], "Corpus"]:
    files = reader(encoding, ids, normalize=False)
    return lambda paths: wfstlm.read_spoken(files(paths), jobs=jobs).readings[0]


def check_files(
    output: str,
    as_json: bool,
    checkpoint: str | None = None,
    is_ngram: bool = False,
) -> None:
    """Refuse an output that cannot be written, before any long work."""
    from wfstlm.lm.protocol import check_own_format

    if not is_ngram:
        check_own_format(output)
    shared.check_outputs(output, checkpoint, as_json=as_json)


class Job:
    """One training on text. Making it checks the files and reads `valid`; `finish` ends it."""

    def __init__(
        self,
        texts: list[str],
        output: str,
        valid: str | None,
        read: Callable[[str | list[str]], "TextFiles | Corpus"],
        as_json: bool,
        *,
        checkpoint: str | None = None,
        is_ngram: bool = False,
    ) -> None:
        check_files(output, as_json, checkpoint, is_ngram)
        self.valid = None if valid is None else wfstlm.read_corpus(read(valid))
        self.text, self._output, self._as_json = read(texts), output, as_json

    def finish(self, model: "LanguageModel") -> None:
        model.save(self._output)
        self.report(model)

    def report(self, model: "LanguageModel") -> None:
        more = {}
        if self.valid is not None:
            more["valid_perplexity"] = wfstlm.perplexity(model, self.valid).perplexity
        shared.report_model(model, self._output, self._as_json, **more)
