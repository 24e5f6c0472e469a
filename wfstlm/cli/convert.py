"""`wfstlm convert`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm.cli import shared


def run(
    ngram: shared.Ngram,
    output: shared.NgramOut,
    words: Annotated[
        str | None, Option(metavar="FILE", help="The words.txt of an .fst or G.carpa, in or out.")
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
    from wfstlm.io.streams import format_suffix
    from wfstlm.ngram.files import as_ngram, has_labels
    from wfstlm.ngram.labels import table_for

    shared.check_outputs(output, as_json=as_json)
    labels_output = format_suffix(output) == ".fst" or not has_labels(ngram)
    model = as_ngram(ngram, jobs, encoding, table_for(ngram, words) if labels_output else words)
    model = model if quantize is None else wfstlm.quantize(model, quantize)
    model.save(output, words=words if labels_output else None, jobs=jobs)
    shared.report_model(model, output, as_json)
