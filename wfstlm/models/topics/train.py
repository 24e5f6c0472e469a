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

    The model adapts to an utterance by inferring its topics from the first pass's hypotheses.

    Args:
        text: The training text, with a blank line between documents.
        order: The order of the n-gram that is trained on `text`; by default 3.
        ngram: An n-gram, or its file, to use instead. Leave out `order` and `vocabulary` with it.
        vocabulary: The model's words; by default those of the text.
        document_size: Documents are cut to about this many tokens; by default 300. A text that is
            one document needs a value.
        topics: The number of topics.
        iterations: The number of EM iterations.
        weight: The weight of the topics in the interpolation with the n-gram.
        prior: The count that is added to each topic's expected count in the hypotheses.
        hypotheses: The number of first-pass hypotheses from which the topics are inferred.
        seed: The seed of the random start.
        jobs: The number of threads for the n-gram; by default one for each core.

    Returns:
        The model. It scores as its n-gram until it is adapted.

    Examples:
        >>> import wfstlm
        >>> lines = ["the bank lends money", "", "the river floods fields", ""] * 5
        >>> text, said = (wfstlm.Corpus.from_sentences(each) for each in (lines, ["fields"]))
        >>> model = wfstlm.train_plsa(text, topics=2)
        >>> adapted = wfstlm.adapt(model, ["river floods"])
        >>> wfstlm.perplexity(adapted, said).perplexity < wfstlm.perplexity(model, said).perplexity
        True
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
    """Train latent Dirichlet allocation by variational Bayes, and interpolate it with an n-gram.

    The model adapts to an utterance in the same way as that of `train_plsa`.

    Args:
        text: The training text, with a blank line between documents.
        order: The order of the n-gram that is trained on `text`; by default 3.
        ngram: An n-gram, or its file, to use instead. Leave out `order` and `vocabulary` with it.
        vocabulary: The model's words; by default those of the text.
        document_size: Documents are cut to about this many tokens; by default 1,000. A text that
            is one document needs a value.
        topics: The number of topics.
        iterations: The number of passes over the documents.
        weight: The weight of the topics in the interpolation with the n-gram.
        prior: The count that is added to each topic's expected count in the hypotheses. Capped at
            1, it is also the Dirichlet parameter of the training documents.
        hypotheses: The number of first-pass hypotheses from which the topics are inferred.
        seed: The seed of the random start.
        jobs: The number of threads for the n-gram; by default one for each core.

    Returns:
        The model. It scores as its n-gram until it is adapted.
    """
    settings = _checked(topics, iterations, seed, weight=weight, prior=prior, hypotheses=hypotheses)
    ngram, corpus = background(text, order, ngram, vocabulary, jobs)
    return _trained("lda", ngram, corpus, settings, document_size, topics, iterations, seed)


def _checked(topics: int, iterations: int, seed: int, **settings: float) -> dict[str, float]:
    TOPICS.check("topics", topics)
    ITERATIONS.check("iterations", iterations)
    SEED.check("the seed", seed)
    return TopicModel.checked_settings(settings)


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
