"""`wfstlm train plsa` and `wfstlm train lda`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common

Topics = Annotated[int, Option(metavar="N", help="How many topics.")]
Prior = Annotated[float, Option(metavar="C", help="Each topic's count before the query.")]
LdaDocumentSize = Annotated[
    int | None, Option(metavar="N", help=common.CUTTING.format(defaults.LDA_DOCUMENT_SIZE))
]


def plsa(
    texts: common.Texts,
    output: shared.Out,
    order: common.Order = None,
    ngram: common.Ngram = None,
    valid: common.Valid = None,
    vocab: shared.Vocab = None,
    document_size: common.DocumentSize = None,
    topics: Topics = defaults.PLSA_TOPICS,
    iterations: common.Iterations = defaults.PLSA_ITERATIONS,
    weight: common.Weight = defaults.PLSA_WEIGHT,
    prior: Prior = defaults.PLSA_PRIOR,
    hypotheses: common.Hypotheses = defaults.HYPOTHESES,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    jobs: shared.Jobs = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram that takes on each utterance's topics, by PLSA.

    Give the result to 'wfstlm rescore --lm'.

    \b
    Example:
      wfstlm train plsa text.txt --topics 64 -o plsa.model
    """
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_plsa(
        job.text,
        order=order,
        ngram=ngram,
        vocabulary=shared.vocabulary(vocab, encoding),
        document_size=document_size,
        topics=topics,
        iterations=iterations,
        weight=weight,
        prior=prior,
        hypotheses=hypotheses,
        seed=seed,
        jobs=jobs,
    )
    job.finish(model)


def lda(
    texts: common.Texts,
    output: shared.Out,
    order: common.Order = None,
    ngram: common.Ngram = None,
    valid: common.Valid = None,
    vocab: shared.Vocab = None,
    document_size: LdaDocumentSize = None,
    topics: Topics = defaults.LDA_TOPICS,
    iterations: common.Iterations = defaults.LDA_ITERATIONS,
    weight: common.Weight = defaults.LDA_WEIGHT,
    prior: Prior = defaults.LDA_PRIOR,
    hypotheses: common.Hypotheses = defaults.HYPOTHESES,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    jobs: shared.Jobs = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram that takes on each utterance's topics, by LDA.

    Give the result to 'wfstlm rescore --lm'.

    \b
    Example:
      wfstlm train lda text.txt --topics 64 -o lda.model
    """
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_lda(
        job.text,
        order=order,
        ngram=ngram,
        vocabulary=shared.vocabulary(vocab, encoding),
        document_size=document_size,
        topics=topics,
        iterations=iterations,
        weight=weight,
        prior=prior,
        hypotheses=hypotheses,
        seed=seed,
        jobs=jobs,
    )
    job.finish(model)
