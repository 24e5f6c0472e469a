"""`wfstlm train reranker`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.lattice_options import Source, Words
from wfstlm.cli.train import common


def run(
    source: Source,
    ref: Annotated[
        str, Option("--ref", metavar="REF", help="An id, then the words, on each line.")
    ],
    output: shared.Out,
    method: Annotated[
        str, Option(metavar="NAME", help="perceptron, mert, gclm or wgclm.")
    ] = defaults.RERANKER_METHOD,
    order: Annotated[
        int, Option(metavar="N", help="The longest n-gram, from 1 to 3.")
    ] = defaults.RERANKER_ORDER,
    n: Annotated[
        int, Option("-n", "--nbest", metavar="N", help="Hypotheses of each lattice.")
    ] = defaults.NBEST,
    freedom: Annotated[
        float | None,
        Option(
            "--prior-variance",
            "--freedom",
            metavar="V",
            help="For the perceptron, its rate.  [default: by trial]",
        ),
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
    common.check_files(output, as_json)
    lists = wfstlm.read_lattices(source, words=words)
    model = wfstlm.train_reranker(lists, ref, method=method, order=order, n=n, freedom=freedom)
    model.save(output)
    shared.report_model(model, output, as_json)
