"""`wfstlm train lsa`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common


def run(
    texts: common.Texts,
    output: shared.Out,
    order: common.Order = None,
    ngram: common.Ngram = None,
    valid: Annotated[
        str | None,
        Option(metavar="TEXT", help="Held-out text to fit on.  [default: the text's last tenth]"),
    ] = None,
    vocab: shared.Vocab = None,
    document_size: common.DocumentSize = None,
    rank: Annotated[
        int, Option(metavar="N", help="Dimensions of the semantic space.")
    ] = defaults.LSA_RANK,
    vectors: Annotated[
        int, Option(metavar="N", help="The most words to get a vector.")
    ] = defaults.LSA_VECTORS,
    weighting: Annotated[
        str, Option(metavar="NAME", help="Of counts: log or plain.")
    ] = defaults.LSA_WEIGHTING,
    smoothing: Annotated[
        str, Option(metavar="NAME", help="direct; or by clusters: word, document or joint.")
    ] = defaults.LSA_SMOOTHING,
    clusters: Annotated[
        int, Option(metavar="N", help="Clusters of words or documents.")
    ] = defaults.LSA_CLUSTERS,
    forgetting: Annotated[
        str | None,
        Option(metavar="R,R...", help="Decay for each token: 0.975.  [default: two, fitted]"),
    ] = None,
    window: Annotated[
        int | None, Option(metavar="N", help="Remember only the last N tokens.")
    ] = None,
    start: Annotated[
        str, Option(metavar="NAME", help="Where a document starts: zero or centroid.")
    ] = defaults.LSA_START,
    region: Annotated[
        str | None, Option(metavar="TEXT", help="Start documents at this text's topic.")
    ] = None,
    refine: Annotated[
        bool, Option(help="Train the vectors to predict what the n-gram does not.")
    ] = True,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    spoken: common.Spoken = False,
    jobs: shared.Jobs = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram that follows the topic, by latent semantic analysis.

    \b
    Example:
      wfstlm train lsa text.txt --order 3 -o lsa.model
    """
    read = (
        common.spoken_reader(encoding, ids, jobs)
        if spoken
        else common.reader(encoding, ids, normalize)
    )
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_lsa(
        job.text,
        order=order,
        ngram=ngram,
        valid=job.valid,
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
        refine=refine,
        region=None if region is None else read(region),
        seed=seed,
        jobs=jobs,
    )
    job.finish(model)
