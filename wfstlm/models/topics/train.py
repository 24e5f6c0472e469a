"""Training PLSA and LDA."""

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.models.interpolated.background import background
from wfstlm.models.retrieval.collection import Collection
from wfstlm.models.retrieval.documents import passage_counts
from wfstlm.models.topics.estimation import ITERATIONS, SEED, TOPICS, lda, plsa, smoothed
from wfstlm.models.topics.model import TopicModel
from wfstlm.ngram.model import NgramModel
from wfstlm.text.corpus import Corpus, Text
from wfstlm.text.vocabulary import Vocabulary


def train_plsa(
    text: Text,
    *,
    order: int | None = None,
    ngram: NgramModel | StrPath | None = None,
    vocabulary: Vocabulary | None = None,
    document_size: int | None = None,
    topics: int = defaults.PLSA_TOPICS,
    iterations: int = defaults.PLSA_ITERATIONS,
    weight: float = defaults.PLSA_WEIGHT,
    prior: float = defaults.PLSA_PRIOR,
    hypotheses: int = defaults.HYPOTHESES,
    seed: int = 0,
    jobs: int | None = None,
) -> TopicModel:
    """Train probabilistic latent semantic analysis by EM, and interpolate it with an n-gram.

    The n-gram is `ngram`, or else is trained on the same text. Documents are cut to about
    `document_size` tokens, by default 300; a text with no breaks must name a size. For an
    utterance, each topic gets its expected count in the first `hypotheses` plus `prior`, and the
    topics together get `weight`.
    """
    settings = _checked(topics, iterations, seed, weight=weight, prior=prior, hypotheses=hypotheses)
    ngram, corpus = background(text, order, ngram, vocabulary, jobs)
    return _trained("plsa", ngram, corpus, settings, document_size, topics, iterations, seed)


def train_lda(
    text: Text,
    *,
    order: int | None = None,
    ngram: NgramModel | StrPath | None = None,
    vocabulary: Vocabulary | None = None,
    document_size: int | None = None,
    topics: int = defaults.LDA_TOPICS,
    iterations: int = defaults.LDA_ITERATIONS,
    weight: float = defaults.LDA_WEIGHT,
    prior: float = defaults.LDA_PRIOR,
    hypotheses: int = defaults.HYPOTHESES,
    seed: int = 0,
    jobs: int | None = None,
) -> TopicModel:
    """As `train_plsa`, for latent Dirichlet allocation by variational Bayes.

    Documents are by default of about 1,000 tokens. `prior`, or 1 if that is less, is also their
    Dirichlet parameter.
    """
    settings = _checked(topics, iterations, seed, weight=weight, prior=prior, hypotheses=hypotheses)
    ngram, corpus = background(text, order, ngram, vocabulary, jobs)
    return _trained("lda", ngram, corpus, settings, document_size, topics, iterations, seed)


def _checked(topics: int, iterations: int, seed: int, **settings: float) -> dict[str, float]:
    TOPICS.check("topics", topics)
    ITERATIONS.check("iterations", iterations)
    SEED.check("the seed", seed)
    return TopicModel._checked(settings)


def _trained(
    method: str,
    ngram: NgramModel,
    corpus: Corpus,
    settings: dict[str, float],
    document_size: int | None,
    topics: int,
    iterations: int,
    seed: int,
) -> TopicModel:
    usual = defaults.DOCUMENT_SIZE if method == "plsa" else defaults.LDA_DOCUMENT_SIZE
    counts, _ = passage_counts(corpus, document_size, usual)
    if method == "plsa":
        words, _ = plsa(counts, topics, iterations, seed)
    else:
        words = lda(counts, topics, iterations, min(settings["prior"], 1.0), seed)
    collection = Collection.of(corpus)
    return TopicModel(ngram, settings, method, collection, smoothed(words, collection))
