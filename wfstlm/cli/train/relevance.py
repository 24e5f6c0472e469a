"""`wfstlm train relevance`."""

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
    valid: common.Valid = None,
    vocab: shared.Vocab = None,
    document_size: common.DocumentSize = None,
    rm: Annotated[
        float, Option(metavar="S", help="Share of the bag-of-words model.")
    ] = defaults.RELEVANCE_RM,
    prm: Annotated[
        float, Option(metavar="S", help="Share of the proximity-based model.")
    ] = defaults.RELEVANCE_PRM,
    trm: Annotated[
        float, Option(metavar="S", help="Share of the topic-based model.")
    ] = defaults.RELEVANCE_TRM,
    weight: common.Weight = defaults.RELEVANCE_WEIGHT,
    retrieve: Annotated[
        int, Option(metavar="N", help="Documents for an utterance.")
    ] = defaults.RELEVANCE_RETRIEVE,
    window: Annotated[
        int, Option(metavar="N", help="Words that a pair may span; 2 is a bigram.")
    ] = defaults.RELEVANCE_WINDOW,
    pair_weight: Annotated[
        float, Option(metavar="P", help="The part of pairs in a document's model.")
    ] = defaults.RELEVANCE_PAIR_WEIGHT,
    smoothing: Annotated[
        float, Option(metavar="P", help="The whole text's part in a document's unigram.")
    ] = defaults.RELEVANCE_SMOOTHING,
    hypotheses: common.Hypotheses = defaults.HYPOTHESES,
    topics: Annotated[
        int, Option(metavar="N", help="Topics for --trm; 0 for none.")
    ] = defaults.RELEVANCE_TOPICS,
    iterations: common.Iterations = defaults.RELEVANCE_ITERATIONS,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    jobs: shared.Jobs = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram that leans on the documents most like each utterance.

    Give the result to 'wfstlm rescore --lm'.

    \b
    Example:
      wfstlm train relevance text.txt --prm 3 --trm 1 -o relevance.model
    """
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_relevance(
        job.text,
        order=order,
        ngram=ngram,
        vocabulary=shared.vocabulary(vocab, encoding),
        document_size=document_size,
        rm=rm,
        prm=prm,
        trm=trm,
        weight=weight,
        retrieve=retrieve,
        window=window,
        pair_weight=pair_weight,
        smoothing=smoothing,
        hypotheses=hypotheses,
        topics=topics,
        iterations=iterations,
        seed=seed,
        jobs=jobs,
    )
    job.finish(model)
