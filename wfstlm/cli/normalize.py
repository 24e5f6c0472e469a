"""`wfstlm normalize`."""

from typing import Annotated

from typer import Argument

import wfstlm
from wfstlm.cli import shared


def run(
    texts: Annotated[list[str], Argument(metavar="TEXT", help="Raw prose.")],
    output: shared.Out = "-",
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
) -> None:
    """Write the sentences that --normalize makes of a text.

    \b
    Example:
      wfstlm normalize novel.txt -o sentences.txt
    """
    from wfstlm.text.corpus import corpus_blocks, write_corpus

    write_corpus(output, corpus_blocks(wfstlm.TextFiles(texts, encoding, ids, normalize=True)))
