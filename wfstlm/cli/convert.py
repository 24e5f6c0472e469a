"""`wfstlm convert`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm.cli import shared


def run(
    ngram: shared.Ngram,
    output: shared.NgramOut,
    words: Annotated[
        str | None, Option(metavar="FILE", help="For .fst: label it by this table, as words.txt.")
    ] = None,
    quantize: Annotated[
        int | None, Option(metavar="BITS", help="Store scores in 8 or 16 bits.")
    ] = None,
    encoding: shared.Encoding = None,
    jobs: shared.Jobs = None,
    as_json: shared.Json = False,
) -> None:
    """Write an n-gram in another format.

    \b
    Example:
      wfstlm convert lm.arpa.gz -o lm.wlm
    """
    from wfstlm.ngram.files import as_ngram

    shared.check_outputs(output, as_json=as_json)
    model = as_ngram(ngram, jobs, encoding)
    model = model if quantize is None else wfstlm.quantize(model, quantize)
    model.save(output, words=words, jobs=jobs)
    shared.report_model(model, output, as_json)
