"""`wfstlm train trigger`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common


def run(
    texts: common.Texts,
    output: shared.Out,
    order: common.Order = None,
    ngram: common.Ngram = None,
    valid: common.Valid = None,
    vocab: shared.Vocab = None,
    window: Annotated[
        int, Option(metavar="N", help="Tokens of history.")
    ] = defaults.TRIGGER_WINDOW,
    pairs: Annotated[
        int, Option(metavar="N", help="Pairs to keep, besides self-triggers.")
    ] = defaults.TRIGGER_PAIRS,
    weight: common.Weight = defaults.TRIGGER_WEIGHT,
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
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_trigger(
        job.text,
        order=order,
        ngram=ngram,
        vocabulary=shared.vocabulary(vocab, encoding),
        window=window,
        pairs=pairs,
        weight=weight,
        jobs=jobs,
    )
    job.finish(model)
