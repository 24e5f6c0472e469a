"""`wfstlm train relevance`, and what the commands of its baselines share with it."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import Texts, Valid, report

if TYPE_CHECKING:
    from wfstlm import LanguageModel

Order = Annotated[
    int | None, Option(metavar="N", help=f"The n-gram's order.  [default: {defaults.ORDER}]")
]
Ngram = Annotated[
    str | None, Option(metavar="FILE", help="Use this n-gram instead of training one.")
]
Weight = Annotated[float, Option(metavar="P", help="The part of the mix that is not the n-gram.")]
Hypotheses = Annotated[int, Option(metavar="N", help="First-pass hypotheses in a query.")]
Iterations = Annotated[int, Option(metavar="N", help="Passes over the text, to find topics.")]
Topics = Annotated[int, Option(metavar="N", help="How many topics.")]
Prior = Annotated[float, Option(metavar="C", help="Each topic's count before the query.")]


def train_and_save(
    train: Callable[..., "LanguageModel"],
    texts: list[str],
    output: str,
    ngram: str | None,
    valid: str | None,
    vocab: str | None,
    encoding: str | None,
    ids: bool,
    normalize: bool,
    as_json: bool,
) -> None:
    from wfstlm.text.protocol import check_own_format

    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [*texts, *filter(None, (valid, ngram, vocab))])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    model = train(read(texts), ngram=ngram, vocabulary=shared.vocabulary(vocab, encoding))
    model.save(output)
    report(model, output, held_out, as_json)


def run(
    texts: Texts,
    output: shared.Out,
    order: Order = None,
    ngram: Ngram = None,
    valid: Valid = None,
    vocab: shared.Vocab = None,
    document_size: Annotated[
        int | None,
        Option(metavar="N", help="Cut documents to about N tokens.  [default: 300, given breaks]"),
    ] = None,
    rm: Annotated[float, Option(metavar="S", help="Share of the bag-of-words model.")] = 0.0,
    prm: Annotated[float, Option(metavar="S", help="Share of the proximity-based model.")] = 1.0,
    trm: Annotated[float, Option(metavar="S", help="Share of the topic-based model.")] = 0.0,
    weight: Weight = 0.1,
    retrieve: Annotated[int, Option(metavar="N", help="Documents for an utterance.")] = 64,
    window: Annotated[
        int, Option(metavar="N", help="Words that a pair may span; 2 is a bigram.")
    ] = 3,
    pair_weight: Annotated[
        float, Option(metavar="P", help="The part of pairs in a document's model.")
    ] = 0.97,
    smoothing: Annotated[
        float, Option(metavar="P", help="The whole text's part in a document's unigram.")
    ] = 0.05,
    hypotheses: Hypotheses = 10,
    topics: Annotated[int, Option(metavar="N", help="Topics for --trm; 0 for none.")] = 32,
    iterations: Iterations = 30,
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
    from wfstlm.models.relevance.train import train_relevance

    train = partial(
        train_relevance,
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
        order=order,
        jobs=jobs,
        seed=seed,
    )
    train_and_save(train, texts, output, ngram, valid, vocab, encoding, ids, normalize, as_json)
