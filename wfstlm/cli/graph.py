"""`wfstlm graph`."""

from typing import Annotated

from typer import Argument, Option

import wfstlm
from wfstlm.cli import shared


def run(
    model: Annotated[str, Argument(metavar="NGRAM", help="An n-gram, or a grammar as .fst.")],
    tokens: Annotated[
        str, Option(metavar="FILE", help="vocab.json, tokens.txt, or a Hugging Face model.")
    ],
    output: Annotated[str, Option("-o", "--output", metavar="GRAPH", help="The folder to write.")],
    lexicon: Annotated[
        str | None, Option(metavar="FILE", help="A word and its tokens on each line.")
    ] = None,
    blank: Annotated[
        str | None, Option(metavar="TOKEN", help="Name or index.  [default: found by name]")
    ] = None,
    static: Annotated[bool, Option("--static", help="Compose G now, not in the search.")] = False,
    tlg: Annotated[bool, Option("--tlg", help="As --static, and write TLG.fst for Kaldi.")] = False,
    closed_vocabulary: Annotated[
        bool, Option("--closed-vocabulary", help="Never spell words outside the model.")
    ] = False,
    words: Annotated[str | None, Option(metavar="FILE", help="A grammar's symbol table.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Build a decoding graph for a CTC model.

    \b
    Example:
      wfstlm graph lm.wlm --tokens vocab.json -o graph
    """
    from wfstlm.graph.graph import check_graph_folder

    check_graph_folder(output)
    graph = wfstlm.build_graph(
        model,
        tokens=tokens,
        lexicon=lexicon,
        blank=blank,
        static=static,
        tlg=tlg,
        closed_vocabulary=closed_vocabulary,
        words=words,
    )
    graph.save(output)
    fields = {"words": len(graph.vocabulary), "tokens": len(graph.tokens), "static": graph.static}
    blank_name = f"the blank is {graph.tokens[graph.blank]!r}, column {graph.blank}"
    summary = "{words:,} words, {tokens:,} tokens".format(**fields)
    shared.report(fields | {"blank": graph.blank}, f"{output}: {summary}; {blank_name}", as_json)
