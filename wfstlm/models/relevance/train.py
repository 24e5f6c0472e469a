"""Training relevance models."""

import numpy as np

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.models.interpolated.background import background
from wfstlm.models.interpolated.model import Range
from wfstlm.models.relevance.model import RelevanceModel
from wfstlm.models.relevance.retrieval import SMOOTHING, DocumentIndex
from wfstlm.models.retrieval.documents import passage_counts
from wfstlm.models.topics.estimation import ITERATIONS, SEED, TOPICS, plsa, smoothed
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Text
from wfstlm.text.vocabulary import Vocabulary


def train_relevance(
    text: Text,
    *,
    order: int | None = None,
    ngram: NgramModel | StrPath | None = None,
    vocabulary: Vocabulary | None = None,
    document_size: int | None = None,
    rm: float = defaults.RELEVANCE_RM,
    prm: float = defaults.RELEVANCE_PRM,
    trm: float = defaults.RELEVANCE_TRM,
    weight: float = defaults.RELEVANCE_WEIGHT,
    retrieve: int = defaults.RELEVANCE_RETRIEVE,
    window: int = defaults.RELEVANCE_WINDOW,
    pair_weight: float = defaults.RELEVANCE_PAIR_WEIGHT,
    smoothing: float = defaults.RELEVANCE_SMOOTHING,
    hypotheses: int = defaults.HYPOTHESES,
    topics: int = defaults.RELEVANCE_TOPICS,
    iterations: int = defaults.RELEVANCE_ITERATIONS,
    seed: int = 0,
    jobs: int | None = None,
) -> RelevanceModel:
    """Index a text of many documents for relevance models, and interpolate those with an n-gram.

    For an utterance, the first pass's hypotheses retrieve documents, which then predict its words.
    There are three such models: the plain (RM), the proximity-based (P-RM) and the topic-based
    (T-RM).

    Args:
        text: The training text, with a blank line between documents.
        order: The order of the n-gram that is trained on `text`; by default 3.
        ngram: An n-gram, or its file, to use instead. Leave out `order` and `vocabulary` with it.
        vocabulary: The model's words; by default those of the text.
        document_size: Documents are cut to about this many tokens; by default 300. A text that is
            one document needs a value.
        rm: RM's relative share of `weight`.
        prm: P-RM's relative share of `weight`.
        trm: T-RM's relative share of `weight`.
        weight: The weight of the three together in the interpolation with the n-gram.
        retrieve: The number of documents to retrieve for an utterance.
        window: The length in words of the windows in which P-RM counts pairs.
        pair_weight: The weight in P-RM of the pairs, against a document's single words.
        smoothing: The weight of the whole text's unigram in each document's model.
        hypotheses: The number of first-pass hypotheses that form the query.
        topics: The number of T-RM's topics. With 0, training is faster and `trm` must be 0.
        iterations: The number of PLSA's iterations, which find those topics.
        seed: The seed of PLSA's random start.
        jobs: The number of threads for the n-gram; by default one for each core.

    Returns:
        The model. It scores as its n-gram until it is adapted.

    Examples:
        >>> import wfstlm
        >>> lines = ["the bank lends money", "", "the river floods fields", ""] * 5
        >>> model = wfstlm.train_relevance(wfstlm.Corpus.from_sentences(lines), order=1, topics=0)
        >>> adapted = wfstlm.adapt(model, ["river floods"])
        >>> said = wfstlm.Corpus.from_sentences(["the river floods fields"])
        >>> wfstlm.perplexity(adapted, said).perplexity < wfstlm.perplexity(model, said).perplexity
        True
    """
    settings = RelevanceModel.checked_settings(
        {
            "weight": weight,
            "retrieve": retrieve,
            "window": window,
            "pair_weight": pair_weight,
            "rm": rm,
            "prm": prm,
            "trm": trm,
            "hypotheses": hypotheses,
        }
    )
    smoothing = SMOOTHING.check("smoothing", smoothing)
    Range(0, TOPICS.high).check("topics", topics)
    ITERATIONS.check("iterations", iterations)
    SEED.check("the seed", seed)
    require(topics or not trm, "T-RM needs 1 or more topics")
    ngram, corpus = background(text, order, ngram, vocabulary, jobs)
    counts, corpus = passage_counts(corpus, document_size, defaults.DOCUMENT_SIZE)
    library = DocumentIndex.of(corpus, counts, smoothing)
    if topics:
        words, shares = plsa(counts, topics, iterations, seed)
        words = smoothed(words, library.collection)
    else:
        shares, words = (np.zeros((size, 0), np.float32) for size in counts.shape)
    return RelevanceModel(ngram, settings, library, words, shares)
