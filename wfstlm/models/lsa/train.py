"""Training an n-gram with latent semantic analysis."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.lm.held_out import part
from wfstlm.lm.perplexity import known_tokens
from wfstlm.models.interpolated.background import given_background
from wfstlm.models.lsa.clusters import Clusters, cluster
from wfstlm.models.lsa.fitting import ContrastiveFitter, Fit
from wfstlm.models.lsa.history import MAX_RATES, MAX_WINDOW
from wfstlm.models.lsa.model import SMOOTHINGS, LsaModel, Semantics
from wfstlm.models.lsa.refining import FEWEST_TOKENS, refined
from wfstlm.models.lsa.space import WEIGHTINGS, Space, analyse
from wfstlm.models.retrieval.documents import cut_documents, document_counts
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import log, quietly, require
from wfstlm.text.corpus import Corpus, Text, document_bounds, read_corpus, renumber
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import BoolArray, FloatArray

_JUDGED_TOKENS = 10_000


def train_lsa(
    text: Text,
    *,
    order: int | None = None,
    ngram: NgramModel | StrPath | None = None,
    valid: Text | None = None,
    vocabulary: Vocabulary | None = None,
    document_size: int | None = None,
    rank: int = defaults.LSA_RANK,
    vectors: int = defaults.LSA_VECTORS,
    weighting: str = defaults.LSA_WEIGHTING,
    smoothing: str = defaults.LSA_SMOOTHING,
    clusters: int = defaults.LSA_CLUSTERS,
    forgetting: float | Sequence[float] | None = None,
    window: int | None = None,
    start: str = defaults.LSA_START,
    region: Text | None = None,
    seed: int = 0,
    jobs: int | None = None,
    refine: bool = True,
) -> LsaModel:
    """Train latent semantic analysis on a text of many documents, and integrate it with an n-gram.

    The history is a pseudo-document in the semantic space, which rescales the n-gram's distribution
    toward related words (Bellegarda, 2000).

    Args:
        text: The training text, with a blank line between documents.
        order: The order of the n-gram that is trained on `text`; by default 3.
        ngram: An n-gram, or its file, to use instead. Leave out `order` and `vocabulary` with it.
        valid: Held-out text, on which the sharpness and the rates are fitted. By default they are
            fitted on the last tenth of `text`, with a trial model of the rest.
        vocabulary: The model's words; by default those of the text.
        document_size: Documents are cut to about this many tokens; by default 300. A text that is
            one document needs a value.
        rank: The number of dimensions of the space, if the text allows so many.
        vectors: At most this many of the most frequent words get a vector.
        weighting: How the word-document counts are weighted: "log" or "plain".
        smoothing: "direct" compares the history with each word. "word", "document" and "joint"
            compare it with clusters of words, of documents, or of both.
        clusters: The most clusters, for any smoothing but "direct".
        forgetting: One or more rates, above 0 and at most 1, by which a pseudo-document decays at
            each token. Each rate has a pseudo-document. By default two rates are fitted, or with
            `window` the one rate is 1.
        window: The number of latest tokens that a pseudo-document holds; by default all.
        start: Where a pseudo-document starts: "zero", or the "centroid" of the training documents.
        region: A text at whose centroid pseudo-documents start, in place of `start`.
        seed: The seed of the SVD, the clustering and the fitting.
        jobs: The number of threads for the n-gram; by default one for each core.
        refine: With "direct" smoothing and 50,000 tokens or more, train the vectors of the SVD to
            predict what the n-gram does not. They are kept if the held-out text gains by it.

    Returns:
        The integrated model.
    """
    for name, value, names in (
        ("weighting", weighting, WEIGHTINGS),
        ("smoothing", smoothing, SMOOTHINGS),
        ("start", start, ("zero", "centroid")),
    ):
        require(value in names, f"the {name} must be one of {', '.join(names)}, not {value}")
    require(rank >= 1 and clusters >= 1, "the rank and the number of clusters must be 1 or more")
    require(vectors >= 2, f"the number of vectors must be 2 or more, not {vectors}")
    require(seed >= 0, f"the seed must be 0 or more, not {seed}")
    require(region is None or start == "zero", "give either a start or a region")
    rates = _rates(forgetting, window)
    ngram, corpus = given_background(text, order, ngram, vocabulary, jobs)
    if ngram is not None:
        order, vocabulary = ngram.order, ngram.vocabulary
    cut = document_counts(corpus, document_size)[1]
    cut = cut_documents(cut, defaults.DOCUMENT_SIZE) if document_size is None else cut
    held_out = None if valid is None else read_corpus(valid)
    if region is not None:
        region = renumber(read_corpus(region), corpus.vocabulary)

    estimate = partial(
        train_ngram,
        order=defaults.ORDER if order is None else order,
        vocabulary=vocabulary,
        jobs=jobs,
    )
    space_of = partial(analyse, rank=rank, vectors=vectors, weighting=weighting, seed=seed)
    ngram = ngram or estimate(corpus)
    log.info("analysing %s documents", f"{len(document_bounds(cut)) - 1:,}")
    space = space_of(cut)
    require(
        region is None or space.centroid(region).any(), "no word of the region's text has a vector"
    )

    if held_out is None:
        log.info("fitting on the last tenth of the text")
        rest, held_out = _hold_back(cut, corpus)
        seen = part(corpus, 0, len(rest))
        known = np.bincount(rest.ids, minlength=len(rest.vocabulary))[held_out.ids] > 0
        with quietly():
            trial, trial_ngram = space_of(rest), estimate(rest, vocabulary=corpus.vocabulary)
    else:
        known, seen = known_tokens(held_out, corpus.vocabulary), corpus
        trial, trial_ngram, held_out = space, ngram, renumber(held_out, corpus.vocabulary)
    trials = trial_ngram, held_out, known, rates, window or 0, seed
    fitter = ContrastiveFitter(trial, *trials)
    fit, groups = fitter.fit_direct(), None
    if refine and smoothing == "direct" and len(seen) >= FEWEST_TOKENS:
        train = partial(
            refined, estimate=partial(estimate, vocabulary=corpus.vocabulary),
            rates=None if window else rates, seed=seed, jobs=jobs,
        )  # fmt: skip
        trained = train(trial, seen)
        refit = ContrastiveFitter(trained, *trials).fit_direct()
        judge = partial(_likelihood, trial_ngram, held_out, known, window or 0)
        if judge(trained, refit) > judge(trial, fit):
            fit, space = refit, trained if trial is space else train(space, corpus)
        else:
            log.info("refining gave no gain on the held-out text, so the SVD's vectors are kept")
    if smoothing != "direct":
        groups = cluster(trial, fit.slopes, smoothing, clusters, seed)
        fit = fitter.fit_clusters(fit, groups)
        groups = groups if trial is space else cluster(space, fit.slopes, smoothing, clusters, seed)
    origin = np.zeros_like(space.inputs[0])
    if region is not None or start == "centroid":
        origin = space.centroid(corpus if region is None else region)
    pairs = zip(fit.forgetting, fit.sharpness, strict=True)
    log.info("; ".join(f"forgetting {rate:g} with sharpness {value:.2f}" for rate, value in pairs))
    return LsaModel(ngram, _semantics(space, fit, smoothing, groups, window or 0, origin))


def _rates(
    forgetting: float | Sequence[float] | None, window: int | None
) -> tuple[float, ...] | None:
    """Check the forgetting rates and the window. Returns the rates, or None to have them fitted."""
    require(
        window is None or 1 <= window <= MAX_WINDOW,
        f"the window must be from 1 to {MAX_WINDOW} tokens, not {window}",
    )
    if forgetting is None:
        return None if window is None else (1.0,)
    rates = tuple(np.unique(np.array(forgetting, np.float64)).tolist())
    require(
        1 <= len(rates) <= MAX_RATES and all(0 < rate <= 1 for rate in rates),
        f"forgetting takes 1 to {MAX_RATES} rates, each above 0 and at most 1",
    )
    return rates


def _hold_back(cut: Corpus, whole: Corpus) -> tuple[Corpus, Corpus]:
    """Split off the last tenth of the documents of `cut`, with the document breaks of `whole`.

    Neighbouring documents share names and subjects, so a scattered choice would flatter the model.
    """
    bounds = document_bounds(cut)
    require(
        len(bounds) > 3,
        "two documents are too few to hold one back; give --valid or a smaller --document-size",
    )
    at = bounds[(len(bounds) - 1) * 9 // 10]
    return (
        Corpus(cut.vocabulary, cut.ids[:at], bounds[bounds < at]),
        part(whole, at, len(whole)),
    )


def _likelihood(
    ngram: NgramModel, text: Corpus, known: BoolArray, window: int, space: Space, fit: Fit
) -> float:
    """Return the log-likelihood of the start of a held-out text, with direct smoothing.

    The contrastive loss would not do. It misses vectors that give too much probability to words
    which the n-gram seldom draws, as they may on a very regular text.
    """
    origin, stop = np.zeros_like(space.inputs[0]), min(len(text), _JUDGED_TOKENS)
    model = LsaModel(ngram, _semantics(space, fit, "direct", None, window, origin))
    return float(model.score(part(text, 0, stop))[known[:stop]].sum(dtype=np.float64))


def _semantics(
    space: Space, fit: Fit, smoothing: str, groups: Clusters | None, window: int, origin: FloatArray
) -> Semantics:
    """Gather what the model needs from the space, the fitted parameters and the clusters."""
    if groups is None:
        outputs = space.outputs(fit.slopes)
        centroids, prior = np.zeros((0, len(origin)), np.float32), np.zeros(0, np.float32)
    else:
        outputs = 1 + np.float32(fit.cluster_weight) * (groups.ratios - 1)
        centroids, prior = groups.centroids, groups.prior
    return Semantics(
        smoothing=smoothing,
        forgetting=fit.forgetting,
        sharpness=tuple(fit.sharpness.tolist()),
        window=window,
        row_of_word=space.row_of_word,
        inputs=np.vstack([space.inputs, origin]),
        outputs=outputs,
        unigram=space.unigram,
        centroids=centroids,
        prior=prior,
    )
