"""`wfstlm prune`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm.cli import shared


def run(
    ngram: shared.Ngram,
    output: shared.NgramOut,
    threshold: Annotated[
        float | None, Option(metavar="T", help="Drop n-grams that change perplexity by less.")
    ] = None,
    size: Annotated[str | None, Option(metavar="N", help="Keep this many n-grams: 5M.")] = None,
    refit: Annotated[
        bool, Option("--refit", help="Fit what remains to the whole model: slower and better.")
    ] = False,
    as_json: shared.Json = False,
) -> None:
    """Shrink an n-gram by relative entropy.

    \b
    Example:
      wfstlm prune lm.wlm --threshold 1e-8 -o small.wlm
    """
    shared.check_outputs(output, as_json=as_json)
    count = None if size is None else shared.parse_count(size)
    model = wfstlm.prune(ngram, threshold=threshold, size=count, refit=refit)
    model.save(output)
    shared.report_model(model, output, as_json)
