"""`wfstlm wer`."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

import wfstlm
from wfstlm.cli import shared


def run(
    references: Annotated[str, Argument(metavar="REF", help="An id and the words on each line.")],
    hypotheses: Annotated[str, Argument(metavar="HYP", help="The same.")],
    ignore_case: Annotated[bool, Option("--ignore-case", help="Compare without case.")] = False,
    as_json: shared.Json = False,
) -> None:
    """Count word errors.

    \b
    Example:
      wfstlm wer ref.txt hyp.txt --json
    """
    rate = wfstlm.word_error_rate(references, hypotheses, ignore_case=ignore_case)
    print(json.dumps(asdict(rate)) if as_json else shared.describe_errors(rate))
