"""`wfstlm ppl`."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Argument

import wfstlm
from wfstlm.cli import shared


def run(
    model: shared.Model,
    text: Annotated[list[str], Argument(metavar="TEXT", help="A sentence a line.")],
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    device: shared.Device = "cpu",
    as_json: shared.Json = False,
) -> None:
    """Measure a model's perplexity on a text.

    \b
    Example:
      wfstlm ppl lm.wlm test.txt --json
    """
    from wfstlm.lm.sampler import on_device

    placed = model if device == "cpu" else on_device(wfstlm.load(model), "float32", device)
    result = asdict(wfstlm.perplexity(placed, wfstlm.TextFiles(text, encoding, ids, normalize)))
    summary = (
        "perplexity {perplexity:.2f} on {tokens:,} tokens; "
        "{perplexity_known:.2f} without the {oov:,} unknown words"
    )
    print(json.dumps(result) if as_json else summary.format(**result))
