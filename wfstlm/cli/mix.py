"""`wfstlm mix`."""

from typing import Annotated

from typer import Argument, Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.runtime.errors import require


def run(
    models: Annotated[list[str], Argument(metavar="MODEL", help="Models of any kind.")],
    output: shared.Out,
    tune: Annotated[str | None, Option(metavar="TEXT", help="Fit the weights to this.")] = None,
    weights: Annotated[str | None, Option(metavar="W,W...", help="One for each model.")] = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    as_json: shared.Json = False,
) -> None:
    """Interpolate models.

    N-grams written to a .wlm, .arpa or .fst name merge into one n-gram. Anything else gives a file
    that holds all the models and their weights.

    \b
    Example:
      wfstlm mix baseline.wlm student.wlm --tune valid.txt -o lm.wlm
    """
    from wfstlm.lm.protocol import check_own_format
    from wfstlm.ngram.files import names_ngram

    require((tune is None) != (weights is None), "give either --tune or --weights")
    require(len(models) >= 2, "mixing needs at least two models")
    shared.check_outputs(output, as_json=as_json)
    shares = shared.parse_numbers(weights, "--weights")
    loaded = [wfstlm.load(model) for model in models]
    if not all(isinstance(model, wfstlm.NgramModel) for model in loaded):
        check_own_format(output)
    if tune is not None:
        shares = list(wfstlm.mix_weights(loaded, wfstlm.TextFiles(tune, encoding, ids, normalize)))
    mixed = wfstlm.mix(loaded, weights=shares, static=None if names_ngram(output) else False)
    mixed.save(output)
    shared.report_model(mixed, output, as_json, weights=[share / sum(shares) for share in shares])
