"""`wfstlm train trigger`."""

from functools import partial
from typing import Annotated

from typer import Option

from wfstlm.cli import shared
from wfstlm.cli import train_relevance as common
from wfstlm.cli.train import Texts, Valid


def run(
    texts: Texts,
    output: shared.Out,
    order: common.Order = None,
    ngram: common.Ngram = None,
    valid: Valid = None,
    vocab: shared.Vocab = None,
    window: Annotated[int, Option(metavar="N", help="Tokens of history.")] = 200,
    pairs: Annotated[int, Option(metavar="N", help="Pairs to keep, besides self-triggers.")] = 2000,
    weight: common.Weight = 0.06,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    jobs: shared.Jobs = None,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram in which recent words trigger themselves and others.

    \b
    Example:
      wfstlm train trigger text.txt --window 100 -o trigger.model
    """
    from wfstlm.models.trigger.train import train_trigger

    train = partial(
        train_trigger, window=window, pairs=pairs, weight=weight, order=order, jobs=jobs
    )
    common.train_and_save(
        train, texts, output, ngram, valid, vocab, encoding, ids, normalize, as_json
    )
