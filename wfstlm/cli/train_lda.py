"""`wfstlm train lda`."""

from functools import partial
from typing import Annotated

from typer import Option

from wfstlm.cli import shared
from wfstlm.cli import train_relevance as common
from wfstlm.cli.train import Texts, Valid


def run(
    texts: Texts,
    output: shared.Out,
    order: common.Order = None,
    ngram: common.Ngram = None,
    valid: Valid = None,
    vocab: shared.Vocab = None,
    document_size: Annotated[
        int | None,
        Option(metavar="N", help="Cut documents to about N tokens.  [default: 1000, given breaks]"),
    ] = None,
    topics: common.Topics = 32,
    iterations: common.Iterations = 15,
    weight: common.Weight = 0.1,
    prior: common.Prior = 0.1,
    hypotheses: common.Hypotheses = 10,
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
    from wfstlm.models.topics.train import train_lda

    train = partial(
        train_lda,
        document_size=document_size,
        topics=topics,
        iterations=iterations,
        weight=weight,
        prior=prior,
        hypotheses=hypotheses,
        order=order,
        jobs=jobs,
        seed=seed,
    )
    common.train_and_save(
        train, texts, output, ngram, valid, vocab, encoding, ids, normalize, as_json
    )
