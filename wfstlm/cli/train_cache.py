"""`wfstlm train cache`."""

from functools import partial
from typing import Annotated

from typer import Option

import wfstlm
from wfstlm.cli import shared, train


def run(
    texts: train.Texts,
    output: shared.Out,
    base: Annotated[
        str | None, Option(metavar="MODEL", help="Put the caches on this model, of any kind.")
    ] = None,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, to learn the weights on.")
    ] = None,
    order: Annotated[int, Option(metavar="N", help="The highest cache, from 1 to 3.")] = 3,
    window: Annotated[
        int | None, Option(metavar="N", help="Words to remember.  [default: 1024]")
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
    from wfstlm.text.protocol import check_own_format

    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [*texts, valid or texts[0]])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    model = wfstlm.train_cache(
        read(texts),
        base=base,
        valid=held_out,
        order=order,
        window=window,
        vocabulary=shared.vocabulary(vocab, encoding),
    )
    model.save(output)
    train.report(model, output, held_out, as_json)
