"""`wfstlm train memoizer`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common
from wfstlm.runtime.errors import error_at, require


def run(
    texts: common.Texts,
    output: shared.Out,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, to learn the discounts on.")
    ] = None,
    order: Annotated[
        int | None, Option(metavar="N", help="Use N - 1 words of context.  [default: no limit]")
    ] = None,
    sweeps: Annotated[
        int, Option(metavar="N", help="Gibbs sweeps after the one pass.")
    ] = defaults.MEMOIZER_SWEEPS,
    update: Annotated[
        str | None, Option(metavar="MODEL", help="Add the text to this memoizer.")
    ] = None,
    vocab: shared.Vocab = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Train a sequence memoizer, whose context has no limit.

    \b
    Example:
      wfstlm train memoizer text.txt --valid valid.txt -o text.model
      wfstlm train memoizer more.txt --update text.model -o both.model
    """
    from wfstlm.models.memoizer.model import Memoizer

    require(
        update is None or (order is None and vocab is None and not sweeps),
        "--update goes on as the model began, in one pass; give no --order, --vocab or --sweeps",
    )
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json)
    if update is None:
        model = wfstlm.train_memoizer(
            job.text,
            valid=job.valid,
            order=order,
            vocabulary=shared.vocabulary(vocab, encoding),
            sweeps=sweeps,
            seed=seed,
        )
    elif isinstance(old := wfstlm.load(update), Memoizer):
        model = old.updated(job.text, valid=job.valid)
    else:
        raise error_at(update, "holds no memoizer, and --update takes only one of those")
    job.finish(model)
