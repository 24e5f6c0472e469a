"""`wfstlm train reranker`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.lattice_options import Source, Words
from wfstlm.cli.train import report


def run(
    source: Source,
    ref: Annotated[
        str, Option("--ref", metavar="REF", help="An id, then the words, on each line.")
    ],
    output: shared.Out,
    method: Annotated[
        str, Option(metavar="NAME", help="perceptron, mert, gclm or wgclm.")
    ] = "wgclm",
    order: Annotated[int, Option(metavar="N", help="The longest n-gram, from 1 to 3.")] = 3,
    n: Annotated[
        int, Option("-n", "--nbest", metavar="N", help="Hypotheses of each lattice.")
    ] = defaults.NBEST,
    freedom: Annotated[
        float | None,
        Option(metavar="F", help="Prior variance, or the perceptron's rate.  [default: by trial]"),
    ] = None,
    words: Words = None,
    as_json: shared.Json = False,
) -> None:
    """Learn, from lists with references, which n-grams a first pass gets wrong.

    Give the result to 'wfstlm rescore --lm'.

    \b
    Example:
      wfstlm train reranker train.nbest --ref train.ref --method gclm -o reranker.model
    """
    from wfstlm.rescore.reranking import train_reranker
    from wfstlm.text.protocol import check_own_format

    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [source, ref, *filter(None, [words])])
    lists = wfstlm.read_lattices(source, words=words)
    model = train_reranker(lists, ref, method=method, order=order, n=n, freedom=freedom)
    model.save(output)
    report(model, output, None, as_json)
