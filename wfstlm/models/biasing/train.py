"""Training a model for on-line biasing."""

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.models.biasing.indexing import index_sentences
from wfstlm.models.biasing.model import BiasingModel, Settings
from wfstlm.models.biasing.similarity import MAX_IDF, MAX_VECTORS
from wfstlm.models.interpolated.background import given_background
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import log, require
from wfstlm.text.corpus import Text
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.models.weighted_counts import TERM_ORDER

_MAX_TOKENS = 2**30  # With a row for each <s> too, rows are still numbered in 32 bits.


def train_biasing(
    text: Text,
    *,
    order: int = defaults.ORDER,
    ngram: NgramModel | StrPath | None = None,
    vocabulary: Vocabulary | None = None,
    hypotheses: int = defaults.HYPOTHESES,
    share: float = defaults.BIASING_SHARE,
    scale: float = defaults.BIASING_SCALE,
    idf: float = defaults.BIASING_IDF,
    vectors: int = defaults.BIASING_VECTORS,
    search_sentences: int = defaults.BIASING_SEARCH_SENTENCES,
    search_share: float = defaults.BIASING_SEARCH_SHARE,
    jobs: int | None = None,
) -> BiasingModel:
    """Index the sentences of a text, so that an n-gram of `order` can be biased to each utterance.

    A sentence then counts `scale` times its cosine with the first pass's best `hypotheses`. The
    vectors hold 1- to 3-grams, weighted by their length and by their rarity to the power `idf`.
    The Witten-Bell model of those counts gets `share` of a mixture with the static n-gram, which
    is `ngram` or else is trained on the text. The `vectors` most frequent n-grams have their counts
    prepared; that changes time and size, but no score.

    The decoder's second search estimates from only the `search_sentences` most similar sentences,
    and gives that model `search_share`.
    """
    settings = Settings(
        int(order), int(hypotheses), float(share), float(scale),
        int(search_sentences), float(search_share),
    )  # fmt: skip
    require(0 <= idf <= MAX_IDF, f"the power of idf must be from 0 to {MAX_IDF}, not {idf}")
    require(
        0 <= vectors <= MAX_VECTORS,
        f"the number of vectors must be from 0 to {MAX_VECTORS:,}, not {vectors}",
    )
    static, corpus = given_background(text, None, ngram, vocabulary, jobs)
    require(len(corpus) <= _MAX_TOKENS, f"biasing takes at most {_MAX_TOKENS:,} tokens of text")
    static = static or train_ngram(corpus, order=order, jobs=jobs)
    terms = static
    if ngram is not None or order < TERM_ORDER:
        terms = train_ngram(
            corpus, order=max(order, TERM_ORDER), smoothing="witten-bell", jobs=jobs
        )
    log.info("indexing %s tokens", f"{len(corpus):,}")
    return BiasingModel(static, index_sentences(terms, corpus.ids, vectors, float(idf)), settings)
