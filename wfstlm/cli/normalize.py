"""`wfstlm normalize`."""

from typing import Annotated

from typer import Argument, Option

import wfstlm
from wfstlm.cli import shared


def run(
    texts: Annotated[list[str], Argument(metavar="TEXT", help="Raw prose.")],
    output: shared.Out = "-",
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    spoken: Annotated[
        bool, Option("--spoken", help="Spell out numbers and symbols, as build does.")
    ] = False,
    language: Annotated[
        str | None,
        Option(
            metavar="CODE",
            help="The text's language, such as en or de. Implies --spoken.",
            show_default="detected",
        ),
    ] = None,
) -> None:
    """Write the sentences that --normalize makes of a text, or its spoken words.

    \b
    Examples:
      wfstlm normalize novel.txt -o sentences.txt
      wfstlm normalize calls.txt --spoken
    """
    from wfstlm.text.corpus import corpus_blocks, write_corpus

    if spoken or language is not None:
        from wfstlm.text.spoken import read_spoken

        text = read_spoken(wfstlm.TextFiles(texts, encoding, ids), language=language)
        write_corpus(output, text.readings[:1])
    else:
        files = wfstlm.TextFiles(texts, encoding, ids, normalize=True)
        write_corpus(output, corpus_blocks(files))
