"""`wfstlm train biasing`."""

from functools import partial
from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import Texts, Valid, report


def run(
    texts: Texts,
    output: shared.Out,
    order: shared.Order = defaults.ORDER,
    ngram: Annotated[
        str | None, Option(metavar="FILE", help="Use this static n-gram instead of training one.")
    ] = None,
    valid: Valid = None,
    vocab: shared.Vocab = None,
    hypotheses: Annotated[int, Option(metavar="N", help="First-pass hypotheses in a query.")] = 10,
    share: Annotated[float, Option(metavar="P", help="The biased model's part of the mix.")] = 0.2,
    scale: Annotated[
        float, Option(metavar="S", help="A sentence counts S times its cosine.")
    ] = 100.0,
    idf: Annotated[
        float, Option(metavar="P", help="Weight n-grams by their rarity to this power.")
    ] = 0.5,
    vectors: Annotated[
        int, Option(metavar="N", help="Prepare counts for the N most frequent n-grams.")
    ] = 2000,
    search_sentences: Annotated[
        int, Option(metavar="N", help="In decoding, use the N most similar sentences.")
    ] = 10_000,
    search_share: Annotated[float, Option(metavar="P", help="Their part of the mix.")] = 0.1,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    jobs: shared.Jobs = None,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram that is biased toward each utterance's first pass.

    Give the result to 'wfstlm rescore --lm' or 'wfstlm decode --lm'.

    \b
    Example:
      wfstlm train biasing text.txt --order 3 -o biasing.model
    """
    from wfstlm.models.biasing.train import train_biasing
    from wfstlm.text.protocol import check_own_format

    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [*texts, *filter(None, (valid, ngram, vocab))])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    model = train_biasing(
        read(texts),
        order=order,
        ngram=ngram,
        vocabulary=shared.vocabulary(vocab, encoding),
        hypotheses=hypotheses,
        share=share,
        scale=scale,
        idf=idf,
        vectors=vectors,
        search_sentences=search_sentences,
        search_share=search_share,
        jobs=jobs,
    )
    model.save(output)
    report(model, output, held_out, as_json)
