"""Mixing a student with a baseline, with corrections that a held-out text sets.

One weight for the whole model is crude. An n-gram that the text had once is likelier to come again
if the teacher finds it plausible too, and a context that the text had often needs less of the
teacher. So each probability of the linear mix, and each context's mass for backing off, is
multiplied by exp(z' A z), and the context is normalised. The features z are what the two models say
of the n-gram, its context, its suffix and its word. Each order has three matrices A: for n-grams
that the baseline lists, for the others, and for backing off.

The matrices maximise the likelihood of the held-out text under a Gaussian prior. As in
`ngram.fitting`, each order is a problem of its own, in which a token counts at the order that
predicts it. The steps are Newton's for a Poisson regression, with the normalisers held fixed. No
n-gram of the held-out text enters the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from wfstlm.io.scratch import Scratch, spans
from wfstlm.lm.perplexity import known_tokens
from wfstlm.ngram.merging import logprobs_on
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, assemble, merge_links, normalise, subset, tables_of
from wfstlm.text.corpus import Corpus, renumber
from wfstlm.text.vocabulary import union
from wfstlm_kernels.core.jit import Array, BoolArray, DoubleArray, FloatArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO
from wfstlm_kernels.ngram.segment_sums import sum_across, sum_by

PRIOR_PRECISION = 20.0  # This was chosen on halves of the Penn Treebank's validation text.
_STEPS = 8
_MOST_CORRECTION = 3.0
_CURVATURE_ROWS = 20_000
_SPAN = 1 << 16
_TINY = 1e-6

Corrections = list[list[DoubleArray]]
"""For each order, the matrices of the baseline's n-grams, of the others, and of backing off."""


@dataclass(frozen=True)
class _Order:
    """One order of the linear mix. Features are n-grams x features, or contexts x features."""

    links: Links
    prob: DoubleArray
    left: DoubleArray  # [contexts] the mass of the words that are not listed
    rows: tuple[LongArray, LongArray]  # the n-grams that the baseline lists, and the others
    features: tuple[FloatArray, FloatArray, FloatArray]  # of those two, and of the contexts

    def corrected(self, matrices: list[DoubleArray]) -> tuple[DoubleArray, DoubleArray]:
        """Return `prob` and `left` after the corrections."""
        *factors, backing_off = map(_factors, self.features, matrices)
        prob, left = self.prob.copy(), self.left * backing_off
        for rows, factor in zip(self.rows, factors, strict=True):
            prob[rows] *= factor
        total = sum_by(self.links.parent, prob, len(left)) + left
        return prob / total[self.links.parent], left / total


def fit_corrections(
    student: NgramModel, baseline: NgramModel, weight: float, text: Corpus
) -> Corrections:
    """Find the corrections for a mix in which the student has `weight`."""
    student, baseline = restricted(student, text), restricted(baseline, text)
    orders = list(_linear_mix(student, baseline, weight))
    vocabulary = union([student.vocabulary, baseline.vocabulary])
    nodes = _nodes([order.links for order in orders], renumber(text, vocabulary).ids)
    known = known_tokens(text, vocabulary)
    counts: list[Array] = []
    escapes: list[Array] = []
    for order, (context, ngram) in zip(orders, nodes, strict=True):
        counts.append(np.bincount(ngram[known & (ngram >= 0)], minlength=len(order.links)) * 1.0)
        escaped = context[known & (context >= 0) & (ngram < 0)]
        escapes.append(np.bincount(escaped, minlength=len(order.left)) * 1.0)
    corrections = []
    with threadpool_limits(1, "blas"):
        for level, order in enumerate(orders):
            above = None
            if level + 1 < len(orders):
                above = orders[level + 1].links, escapes[level + 1]
                counts[level] -= sum_by(above[0].suffix, counts[level + 1], len(order.links))
            corrections.append(_fit_order(order, counts[level], escapes[level], above))
    return corrections


def corrected_mix(
    student: NgramModel, baseline: NgramModel, weight: float, corrections: Corrections
) -> NgramModel:
    """Merge two models over the union of their n-grams. Orders without corrections mix linearly."""
    links, logprobs = [], []
    with threadpool_limits(1, "blas"):
        for level, order in enumerate(_linear_mix(student, baseline, weight)):
            prob = order.corrected(corrections[level])[0] if corrections[level:] else order.prob
            links.append(order.links)
            logprobs.append(np.maximum(np.log(prob + 1e-300), LOG_ZERO).astype(np.float32))
    logprobs[0][START] = LOG_ZERO
    return assemble(union([student.vocabulary, baseline.vocabulary]), normalise(links, logprobs))


def restricted(model: NgramModel, text: Corpus) -> NgramModel:
    """Keep only the contexts that occur in `text`, whose distributions do not change."""
    tables = tables_of(model)
    nodes = _nodes([table.links for table in tables], renumber(text, model.vocabulary).ids)
    keep: list[BoolArray] = [np.ones(len(model.vocabulary), bool)]
    for table, (context, _) in zip(tables[1:], list(nodes)[1:], strict=True):
        occurs = np.zeros(len(keep[-1]), bool)
        occurs[context[context >= 0]] = True
        keep.append(occurs[table.links.parent])
    return assemble(model.vocabulary, subset(tables, keep, Scratch()))


def _nodes(links: list[Links], ids: Array) -> Iterator[tuple[LongArray, LongArray]]:
    """Yield for each order the context before each token and the n-gram that it ends, or -1."""
    context, ngram = np.zeros(len(ids), np.int64), ids.astype(np.int64)
    yield context, ngram
    for level, level_links in enumerate(links[1:]):
        context = np.append(END, ngram[:-1])
        context[np.append(END, ids[:-1]) == END] = -1 if level else START
        wanted, keys = context << 32 | ngram, np.append(level_links.sort_keys(slice(None)), 1 << 62)
        found = np.searchsorted(keys, wanted)
        ngram = np.where(keys[found] == wanted, found, -1)
        yield context, ngram


def _linear_mix(student: NgramModel, baseline: NgramModel, weight: float) -> Iterator[_Order]:
    """Yield the orders of the static mix, with their features, which lie between about -2 and 2."""
    models = student, baseline
    vocabulary = union(model.vocabulary for model in models)
    shapes = [(model.vocabulary, [table.links for table in tables_of(model)]) for model in models]
    merged = list(merge_links(vocabulary, shapes, Scratch()))
    scores = (logprobs_on(model, vocabulary, [links for links, _ in merged]) for model in models)
    weights = np.array([[weight], [1 - weight]])
    # Each has a row for either model: the log-probabilities of the order below, and their sums
    # along each n-gram, which tell how often it occurs.
    lower, history = np.zeros((2, 2, 1), np.float32)
    unigram = lower[0]  # The student's log-probability of each n-gram's last word.
    for level, ((links, places), *both) in enumerate(zip(merged, *scores, strict=True)):
        logprob, contexts = np.stack(both), history.shape[1]
        if not level:
            logprob[:, START] = LOG_ZERO
        unigram = unigram[links.suffix] if level else logprob[0]
        probs = np.exp(logprob, dtype=float)
        lefts = np.stack([1 - sum_by(links.parent, row, contexts) for row in probs]).clip(_TINY)
        prob, left = (weights * probs).sum(axis=0), (weights * lefts).sum(axis=0)
        del probs
        of_context = _columns(
            np.ones(contexts),
            (np.logaddexp(*history) + 13) / 4,
            (history[1] - history[0]) / 3,
            np.log(lefts[1] / lefts[0]),
            np.log(left) + 0.5,
        )
        of_context[:, 1:] *= bool(level)  # Unigrams have only the empty context.
        listed = np.zeros(len(links), bool)
        listed[places[1]] = True
        rows = np.flatnonzero(listed), np.flatnonzero(~listed)
        first, second = (
            _features(of_context, links, logprob, lower if level else None, unigram, each)
            for each in rows
        )
        yield _Order(links, prob, left * bool(level), rows, (first, second, of_context))
        lower, history = logprob, history[:, links.parent] + logprob
        if not level:
            history[:, START] = history[:, END]


def _features(
    of_context: FloatArray,
    links: Links,
    logprob: FloatArray,
    lower: FloatArray | None,
    unigram: FloatArray,
    rows: LongArray,
) -> FloatArray:
    features = np.empty((len(rows), of_context.shape[1] + 5), np.float32)
    for span in spans(len(rows), _SPAN):
        student, baseline = own = logprob[:, rows[span]]
        lift = 0 * own if lower is None else own - lower[:, links.suffix[rows[span]]]
        features[span, :-5] = of_context[links.parent[rows[span]]]
        features[span, -5:] = _columns(
            (np.maximum(student, baseline) + 5) / 3,
            (baseline - student) / 2,
            *lift / 2,
            (unigram[rows[span]] + 8) / 2.5,
        )
    return features


def _columns(*columns: Array) -> FloatArray:
    """Stack features, and squash them, so that no rare value gets a wild correction."""
    return 2 * np.tanh(np.stack(columns, axis=1, dtype=np.float32) / 2)


def _factors(features: FloatArray, matrix: DoubleArray) -> FloatArray:
    exponent = np.empty(len(features), np.float32)
    for span in spans(len(features), _SPAN):
        exponent[span] = np.einsum(
            "ij,ij->i", features[span] @ matrix.astype(np.float32), features[span]
        )
    return np.exp(exponent.clip(-_MOST_CORRECTION, _MOST_CORRECTION))


def _fit_order(
    order: _Order,
    counts: DoubleArray,
    escapes: DoubleArray,
    above: tuple[Links, DoubleArray] | None,
) -> list[DoubleArray]:
    """Fit the matrices to the tokens that each n-gram predicts, and that back off from a context.

    `above` has the links and the `escapes` of the next order. A token that backs off from there is
    drawn here until it is a word that is not listed there, and the rejected draws are filled in.
    """
    matrices = [np.zeros((features.shape[1],) * 2) for features in order.features]
    parent, size = order.links.parent, len(order.links)
    for _ in range(_STEPS):
        prob, left = order.corrected(matrices)
        rejected = np.zeros(size)
        if above is not None:
            links, backed_off = above
            accepted = (1 - sum_across(links.parent, links.suffix, prob, size)).clip(_TINY)
            rejected = prob * sum_across(links.suffix, links.parent, backed_off / accepted, size)
        draws = sum_by(parent, counts + rejected, len(left)) + escapes
        expected = (prob * draws[parent] - rejected).clip(0)
        pairs = [(counts[rows], expected[rows]) for rows in order.rows] + [(escapes, left * draws)]
        for matrix, features, pair in zip(matrices, order.features, pairs, strict=True):
            matrix += _newton_step(matrix, features, *pair)
    return matrices


def _newton_step(
    matrix: DoubleArray, features: FloatArray, seen: DoubleArray, expected: DoubleArray
) -> DoubleArray:
    """Return the change of the upper triangle. The curvature comes from a stratified sample."""
    step, upper = np.zeros_like(matrix), np.triu_indices(len(matrix))
    # The larger of the two counts keeps a step short where the model is far too low.
    weight = np.cumsum(expected if expected.sum() > seen.sum() else (expected + seen) / 2)
    if not len(weight) or weight[-1] <= 0:
        return step
    gradient, error = -PRIOR_PRECISION * matrix, (seen - expected).astype(np.float32)
    for span in spans(len(features), _SPAN):
        gradient += features[span].T @ (features[span] * error[span, None])
    points = (np.arange(_CURVATURE_ROWS) + 0.5) * weight[-1] / _CURVATURE_ROWS
    rows, times = np.unique(np.searchsorted(weight, points), return_counts=True)
    sample = features[rows][:, upper[0]].astype(float) * features[rows][:, upper[1]]
    curvature = sample.T @ (sample * (times * weight[-1] / _CURVATURE_ROWS)[:, None])
    curvature += PRIOR_PRECISION * np.eye(len(curvature))
    step[upper] = np.linalg.solve(curvature, gradient[upper])
    return step
