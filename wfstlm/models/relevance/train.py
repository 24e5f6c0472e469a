"""Training relevance models."""

import numpy as np

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.models.interpolated.background import background
from wfstlm.models.interpolated.model import Range
from wfstlm.models.relevance.model import RelevanceModel
from wfstlm.models.relevance.retrieval import SMOOTHING, Library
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

    The n-gram is `ngram`, or else is trained on the same text. Documents are cut to about
    `document_size` tokens, by default 300; a text with no breaks must name a size.

    For an utterance, the first `hypotheses` are the query for `retrieve` documents, in each of
    which the whole text has the share `smoothing`. The plain, the proximity-based and the
    topic-based model divide `weight` as `rm`, `prm` and `trm`. The second gives `pair_weight` to
    pairs within `window` words. The third has `topics` topics, from `iterations` of PLSA; with 0
    topics, training is faster and `trm` must stay 0.
    """
    settings = RelevanceModel._checked(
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
    library = Library.of(corpus, counts, smoothing)
    if topics:
        words, shares = plsa(counts, topics, iterations, seed)
        words = smoothed(words, library.collection)
    else:
        shares, words = (np.zeros((size, 0), np.float32) for size in counts.shape)
    return RelevanceModel(ngram, settings, library, words, shares)
