"""`wfstlm train lsa`."""

from functools import partial
from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import Texts, report


def run(
    texts: Texts,
    output: shared.Out,
    order: Annotated[
        int | None, Option(metavar="N", help=f"The n-gram's order.  [default: {defaults.ORDER}]")
    ] = None,
    ngram: Annotated[
        str | None, Option(metavar="FILE", help="Use this n-gram instead of training one.")
    ] = None,
    valid: Annotated[
        str | None,
        Option(metavar="TEXT", help="Held-out text to fit on.  [default: the text's last tenth]"),
    ] = None,
    vocab: shared.Vocab = None,
    document_size: Annotated[
        int | None,
        Option(metavar="N", help="Cut documents to about N tokens.  [default: 300, given breaks]"),
    ] = None,
    rank: Annotated[int, Option(metavar="N", help="Dimensions of the semantic space.")] = 200,
    vectors: Annotated[int, Option(metavar="N", help="The most words to get a vector.")] = 20_000,
    weighting: Annotated[str, Option(metavar="NAME", help="Of counts: log or plain.")] = "log",
    smoothing: Annotated[
        str, Option(metavar="NAME", help="direct; or by clusters: word, document or joint.")
    ] = "direct",
    clusters: Annotated[int, Option(metavar="N", help="Clusters of words or documents.")] = 100,
    forgetting: Annotated[
        str | None,
        Option(metavar="R,R...", help="Decay for each token: 0.975.  [default: two, fitted]"),
    ] = None,
    window: Annotated[
        int | None, Option(metavar="N", help="Remember only the last N tokens.")
    ] = None,
    start: Annotated[
        str, Option(metavar="NAME", help="Where a document starts: zero or centroid.")
    ] = "zero",
    region: Annotated[
        str | None, Option(metavar="TEXT", help="Start documents at this text's topic.")
    ] = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    jobs: shared.Jobs = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram that follows the topic, by latent semantic analysis.

    \b
    Example:
      wfstlm train lsa text.txt --order 3 -o lsa.model
    """
    from wfstlm.text.protocol import check_own_format

    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [*texts, *filter(None, (valid, ngram, region, vocab))])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    model = wfstlm.train_lsa(
        read(texts),
        order=order,
        ngram=ngram,
        valid=held_out,
        vocabulary=shared.vocabulary(vocab, encoding),
        document_size=document_size,
        rank=rank,
        vectors=vectors,
        weighting=weighting,
        smoothing=smoothing,
        clusters=clusters,
        forgetting=None if forgetting is None else shared.parse_numbers(forgetting, "--forgetting"),
        window=window,
        start=start,
        region=None if region is None else read(region),
        seed=seed,
        jobs=jobs,
    )
    model.save(output)
    report(model, output, held_out, as_json)
