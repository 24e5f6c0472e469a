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
    """Index the sentences of a text, so that an n-gram can be biased toward each utterance.

    For an utterance, each sentence is weighted by the cosine between its vector of 1- to 3-grams
    and that of the first pass's hypotheses. A Witten-Bell model of the weighted counts is then
    interpolated with the static n-gram.

    Args:
        text: The training text.
        order: The order of the biased n-gram, and of the static one if that is trained here.
        ngram: The static n-gram, or its file; by default it is trained on `text`.
        vocabulary: The model's words; by default those of the text. Leave it out with `ngram`.
        hypotheses: The number of first-pass hypotheses that form the query.
        share: The weight of the biased n-gram in the interpolation.
        scale: A sentence counts this many times its cosine with the query.
        idf: In the vectors, an n-gram is weighted by its length and by its rarity to this power.
        vectors: The number of frequent n-grams whose counts are prepared in advance. It changes
            the model's speed and size, but no score.
        search_sentences: The decoder's second search estimates its biased n-gram from only this
            many of the most similar sentences.
        search_share: The weight of that n-gram in the second search.
        jobs: The number of threads for the n-grams; by default one for each core.

    Returns:
        The model. It scores as the static n-gram until it is adapted.

    Examples:
        >>> import wfstlm
        >>> lines = ["the bank lends money", "the river floods fields"] * 5
        >>> model = wfstlm.train_biasing(wfstlm.Corpus.from_sentences(lines), order=1)
        >>> adapted = wfstlm.adapt(model, ["river floods"])
        >>> said = wfstlm.Corpus.from_sentences(["the river floods fields"])
        >>> wfstlm.perplexity(adapted, said).perplexity < wfstlm.perplexity(model, said).perplexity
        True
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
