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
from wfstlm.models.lsa.fitting import Contest, Fit
from wfstlm.models.lsa.history import MAX_RATES, MAX_WINDOW
from wfstlm.models.lsa.model import SMOOTHINGS, LsaModel, Semantics
from wfstlm.models.lsa.space import WEIGHTINGS, Space, analyse
from wfstlm.models.retrieval.documents import cut_documents, document_counts
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import log, quietly, require
from wfstlm.text.corpus import Corpus, Text, document_bounds, read_corpus, renumber
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray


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
) -> LsaModel:
    """Train LSA on a text of many documents, and integrate it with an n-gram.

    The n-gram is `ngram`, or else is trained on the same text. Documents are cut to about
    `document_size` tokens, by default 300; a text with no breaks must name a size. The `vectors`
    most frequent words get a vector. `weighting` is "log" or "plain"; `smoothing` is "direct",
    "word", "document" or "joint".

    There is a pseudo-document for each rate of `forgetting`, over the last `window` tokens if that
    is given. With neither, two rates are fitted. It starts at "zero", at the "centroid" of the
    training documents, or at that of the text `region`. Sharpness and rates are fitted on `valid`,
    or else on the last tenth of the text, with a trial model of the rest.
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
    origin = np.zeros_like(space.inputs[0])
    if region is not None or start == "centroid":
        origin = space.centroid(corpus if region is None else region)
        require(region is None or origin.any(), "no word of the region's text has a vector")

    if held_out is None:
        log.info("fitting on the last tenth of the text")
        rest, held_out = _hold_back(cut, corpus)
        known = np.bincount(rest.ids, minlength=len(rest.vocabulary))[held_out.ids] > 0
        with quietly():
            trial, trial_ngram = space_of(rest), estimate(rest, vocabulary=corpus.vocabulary)
    else:
        known = known_tokens(held_out, corpus.vocabulary)
        trial, trial_ngram, held_out = space, ngram, renumber(held_out, corpus.vocabulary)
    contest = Contest(trial, trial_ngram, held_out, known, rates, window or 0, seed)
    fit, groups = contest.fit_direct(), None
    if smoothing != "direct":
        groups = cluster(trial, fit.slopes, smoothing, clusters, seed)
        fit = contest.fit_clusters(fit, groups)
        groups = groups if trial is space else cluster(space, fit.slopes, smoothing, clusters, seed)
    pairs = zip(fit.forgetting, fit.sharpness, strict=True)
    log.info("; ".join(f"forgetting {rate:g} with sharpness {value:.2f}" for rate, value in pairs))
    return LsaModel(ngram, _semantics(space, fit, smoothing, groups, window or 0, origin))


def _rates(
    forgetting: float | Sequence[float] | None, window: int | None
) -> tuple[float, ...] | None:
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
    """The first nine tenths of the documents of `cut`, and the rest with the breaks of `whole`.

    Neighbours share names and subjects, so scattered documents would flatter the model.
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


def _semantics(
    space: Space, fit: Fit, smoothing: str, groups: Clusters | None, window: int, origin: FloatArray
) -> Semantics:
    if groups is None:
        outputs = space.outputs(fit.slopes)
        centroids, prior = np.zeros((0, len(origin)), np.float32), np.zeros(0, np.float32)
    else:
        outputs = 1 + np.float32(fit.trust) * (groups.ratios - 1)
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
