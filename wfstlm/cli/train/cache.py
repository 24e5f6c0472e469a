"""`wfstlm train cache`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common


def run(
    texts: common.Texts,
    output: shared.Out,
    base: Annotated[
        str | None, Option(metavar="MODEL", help="Put the caches on this model, of any kind.")
    ] = None,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, to learn the weights on.")
    ] = None,
    order: Annotated[
        int, Option(metavar="N", help="The highest cache, from 1 to 3.")
    ] = defaults.CACHE_ORDER,
    window: Annotated[
        int | None,
        Option(metavar="N", help=f"Words to remember.  [default: {defaults.CACHE_WINDOW}]"),
    ] = None,
    vocab: shared.Vocab = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    as_json: shared.Json = False,
) -> None:
    """Learn caches of the words that a document has had so far.

    Without --base the result is weak alone, and is for 'wfstlm mix'.

    \b
    Example:
      wfstlm train cache text.txt --base lm.wlm --valid valid.txt -o cached.model
    """
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_cache(
        job.text,
        base=base,
        valid=job.valid,
        order=order,
        window=window,
        vocabulary=shared.vocabulary(vocab, encoding),
    )
    job.finish(model)
