"""`wfstlm info`."""

import json
from typing import Annotated

from typer import Argument, Exit, Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.runtime.errors import error_at


def run(
    path: Annotated[str, Argument(metavar="FILE", help="A model, counts, graph, FST or lattices.")],
    check: Annotated[bool, Option("--check", help="Fail unless the model sums to one.")] = False,
    as_json: shared.Json = False,
) -> None:
    """Describe a file.

    \b
    Example:
      wfstlm info lm.arpa --check
      wfstlm info exp/decode/lat.1.gz
    """
    fields = wfstlm.describe(path, check=check)
    lines = [
        f"{name}: {value if isinstance(value, str) else json.dumps(value)}"
        for name, value in fields.items()
    ]
    print(json.dumps(fields) if as_json else "\n".join(lines))
    if fields.get("bad"):
        raise Exit(1)
    if check and not fields["normalized"]:
        raise error_at(
            path, f"the probabilities sum to as far as {fields['sum_error']:.3g} from one"
        )
