"""`wfstlm train biasing`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common


def run(
    texts: common.Texts,
    output: shared.Out,
    order: shared.Order = defaults.ORDER,
    ngram: Annotated[
        str | None, Option(metavar="FILE", help="Use this static n-gram instead of training one.")
    ] = None,
    valid: common.Valid = None,
    vocab: shared.Vocab = None,
    hypotheses: common.Hypotheses = defaults.HYPOTHESES,
    share: Annotated[
        float, Option(metavar="P", help="The biased model's part of the mix.")
    ] = defaults.BIASING_SHARE,
    scale: Annotated[
        float, Option(metavar="S", help="A sentence counts S times its cosine.")
    ] = defaults.BIASING_SCALE,
    idf: Annotated[
        float, Option(metavar="P", help="Weight n-grams by their rarity to this power.")
    ] = defaults.BIASING_IDF,
    vectors: Annotated[
        int, Option(metavar="N", help="Prepare counts for the N most frequent n-grams.")
    ] = defaults.BIASING_VECTORS,
    search_sentences: Annotated[
        int, Option(metavar="N", help="In decoding, use the N most similar sentences.")
    ] = defaults.BIASING_SEARCH_SENTENCES,
    search_share: Annotated[
        float, Option(metavar="P", help="Their part of the mix.")
    ] = defaults.BIASING_SEARCH_SHARE,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    spoken: common.Spoken = False,
    jobs: shared.Jobs = None,
    as_json: shared.Json = False,
) -> None:
    """Train an n-gram that is biased toward each utterance's first pass.

    Give the result to 'wfstlm rescore --lm' or 'wfstlm decode --lm'.

    \b
    Example:
      wfstlm train biasing text.txt --order 3 -o biasing.model
    """
    read = (
        common.spoken_reader(encoding, ids, jobs)
        if spoken
        else common.reader(encoding, ids, normalize)
    )
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_biasing(
        job.text,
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
    job.finish(model)
