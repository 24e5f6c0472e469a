"""`wfstlm train memoizer`."""

from functools import partial
from typing import Annotated

from typer import Option

import wfstlm
from wfstlm.cli import shared, train
from wfstlm.io.errors import error_at, require


def run(
    texts: train.Texts,
    output: shared.Out,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, to learn the discounts on.")
    ] = None,
    order: Annotated[
        int | None, Option(metavar="N", help="Use N - 1 words of context.  [default: no limit]")
    ] = None,
    sweeps: Annotated[int, Option(metavar="N", help="Gibbs sweeps after the one pass.")] = 0,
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
    from wfstlm.text.protocol import check_own_format

    require(
        update is None or (order is None and vocab is None and not sweeps),
        "--update goes on as the model began, in one pass; give no --order, --vocab or --sweeps",
    )
    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [*texts, valid or texts[0]])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    if update is None:
        model = wfstlm.train_memoizer(
            read(texts),
            valid=held_out,
            order=order,
            vocabulary=shared.vocabulary(vocab, encoding),
            sweeps=sweeps,
            seed=seed,
        )
    elif isinstance(old := wfstlm.load(update), Memoizer):
        model = old.updated(read(texts), valid=held_out)
    else:
        raise error_at(update, "holds no memoizer, and --update takes only one of those")
    model.save(output)
    train.report(model, output, held_out, as_json)
