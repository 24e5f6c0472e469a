"""Sampled histories of a teacher that end in given words.

A pool of states is sampled from the teacher. The histories that end in a context are states of the
pool stepped through its words, each weighted by the probability that it gives them. So every
context has histories, however rare it is.
"""

import numpy as np

from wfstlm.io.scratch import spans
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    BlendsStates,
)
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.runtime.errors import WfstlmError
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.neural.class_softmax import Likely

MOST_DRAWN = 63
_BURN_IN = 48
_POOL_CELLS = 1 << 26  # States of the pool times words.
_MOST_WORTH = 15.0  # A mean state predicts at best as well as this many drawn ones together.
_WORTH_SCALE = 3.0  # Perplexity favours the mean state this much more than Hellinger distance does.
_PROBES = 48
_SCORED_AT_ONCE = 1 << 13
# A mean state's distribution is sharper than the mean of the distributions, so the state is scaled
# down by this factor.
_SOFTENING = 0.95


class Histories:
    """For each word, one typical state after it, and a sample of the pool's states before it."""

    def __init__(self, teacher: LanguageModel, size: int, seed: int) -> None:
        self.teacher, words = teacher, len(teacher.vocabulary)
        rng = np.random.default_rng(seed)
        self.pool = teacher.start(min(size, max(_POOL_CELLS // words, 256)))
        last = np.empty(len(self.pool), np.int32)
        # Streams stop at different steps, or sentences of one length would keep them all in phase.
        for step in range(2 * _BURN_IN):
            active = slice(len(self.pool) * max(step - _BURN_IN, 0) // _BURN_IN, None)
            last[active], self.pool[active] = teacher.draw(self.pool[active], rng)
        # Sorting by the last word gives the stratified draws their strata.
        self.pool = self.pool[np.argsort(last, kind="stable")]
        weights = np.empty((words, len(self.pool)), np.float32)
        for span in spans(len(self.pool), 64):
            weights[:, span] = teacher.probabilities(self.pool[span]).T + np.float32(1e-30)
        self.unigram = weights.mean(axis=1)
        self.drawn = np.empty((words, MOST_DRAWN), np.int32)
        typical = []
        for span in spans(words, 1024):
            posterior = weights[span] / weights[span].sum(axis=1, keepdims=True)
            self.drawn[span] = _draw_rows(posterior, MOST_DRAWN, rng)
            # The parts of a state that cannot be averaged keep this sample's values.
            before = self.pool[self.drawn[span, 0]]
            for mean, pooled in zip(
                *(operations.state_vectors(teacher, s) for s in (before, self.pool)), strict=True
            ):
                mean[:] = (posterior @ pooled.reshape(len(pooled), -1)).reshape(mean.shape)
            typical.append(teacher.step(before, np.arange(span.start, span.stop))[1])
        self.typical = np.concatenate(typical)
        self.worth = 1.0
        if teacher.has_capability(BlendsStates):
            self.worth = self._measured_worth(rng)

    def _measured_worth(self, rng: np.random.Generator) -> float:
        """Estimate how many sampled histories match a context's mean as well as its typical one.

        Where histories fall into distinct kinds, as under a small grammar, that is less than one.
        """
        first, after = self.teacher.draw(self.pool[:: len(self.pool) // _PROBES], rng)
        rows = np.column_stack([first, self.teacher.draw(after, rng)[0]])
        spread = error = 1e-9
        for row in rows:
            states, share = self.ending_in(row[None], np.array([MOST_DRAWN], np.int32))
            probs, share = self.teacher.probabilities(states), share[1:] / share[1:].sum()
            distance = np.square(np.sqrt(probs) - np.sqrt(share @ probs[1:])).sum(axis=1)
            variance = float(share @ distance[1:])
            spread, error = (
                spread + variance,
                error + float(distance[0]) - variance * float(share @ share),
            )
        return min(_WORTH_SCALE * spread / max(error, 1e-9), _MOST_WORTH)

    def ending_in(self, rows: IntArray, drawn: IntArray) -> tuple[States, FloatArray]:
        """Give the states and weights of each row's typical history and of `drawn` sampled ones."""
        context = np.arange(len(rows)).repeat(1 + drawn)
        rank = np.arange(len(context)) - (np.cumsum(1 + drawn) - drawn)[context]
        words, extra = np.where(rows == START, END, rows)[context], np.flatnonzero(rank >= 0)
        states = self.typical[words[:, 0]]
        if len(extra):
            before = self.pool[self.drawn[words[extra, 0], rank[extra]]]
            states[extra] = self.teacher.step(before, words[extra, 0])[1]
        logprob = np.zeros(len(context))
        for column in words.T[1:]:
            more, states = self.teacher.step(states, column)
            logprob += np.maximum(more, -60)
        scale = np.where(rank < 0, np.float32(_SOFTENING), np.float32(1))
        for vectors in operations.state_vectors(self.teacher, states):
            vectors *= scale.reshape(-1, *[1] * (vectors.ndim - 1))
        weight = np.where(rank >= 0, np.exp(logprob), 0)
        weight *= (drawn / np.maximum(np.bincount(context, weight), 1e-300))[context]
        weight[rank < 0] = self.worth
        return states, (weight / (self.worth + drawn)[context]).astype(np.float32)


def _draw_rows(probs: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """Draw `count` columns for each row by stratified sampling, in random order."""
    offset = np.arange(len(probs))[:, None]
    points = (np.arange(count) + rng.random((len(probs), count))) / count
    found = np.searchsorted((probs.cumsum(axis=1, dtype=float) + offset).ravel(), points + offset)
    return rng.permuted((found - offset * probs.shape[1]).clip(0, probs.shape[1] - 1), axis=1)


def mean_probabilities(
    model: LanguageModel,
    states: States,
    weight: FloatArray,
    drawn: IntArray,
    rows: IntArray,
    words: IntArray,
) -> DoubleArray:
    """Return each word's mean probability after the histories that `ending_in` gave its row."""
    sizes = 1 + drawn[rows]
    pair = np.arange(len(rows)).repeat(sizes)
    state = np.arange(len(pair)) + (np.cumsum(1 + drawn)[rows] - np.cumsum(sizes))[pair]
    probs = np.empty(len(pair))
    for span in spans(len(pair), _SCORED_AT_ONCE):
        at = state[span].astype(np.int32)
        probs[span] = np.exp(operations.score_words(model, states, at, words[pair[span]]))
    return np.bincount(pair, weight[state] * probs, len(rows)).astype(float)


def likely_words(
    model: LanguageModel, states: States, floors: FloatArray
) -> tuple[Likely, FloatArray]:
    """List the next words whose probability reaches each state's floor.

    An ensemble gives a distribution for each member in turn. The second result has their weights.
    """
    start, stop, word, prob, weight = operations.likely_words(model, states, floors)
    likely = Likely(
        np.ascontiguousarray(start, np.int64),
        np.ascontiguousarray(stop, np.int64),
        np.ascontiguousarray(word, np.int32),
        np.ascontiguousarray(prob, np.float32),
    )
    # The kernel that reads the lists checks no bounds, and the model may be from outside wfstlm.
    if not _is_sound(likely, len(states) * len(weight), len(model.vocabulary)):
        raise WfstlmError(f"{type(model).__name__}.likely_words gave arrays that do not fit")
    return likely, np.ascontiguousarray(weight, np.float32)


def _is_sound(likely: Likely, lists: int, words: int) -> bool:
    """Check the bounds and the word ids of the lists. What lies between lists may be anything."""
    start, stop, word, prob = likely
    if not (len(start) == len(stop) == lists and len(word) == len(prob)):
        return False
    if not ((start >= 0) & (start <= stop) & (stop <= len(word))).all():
        return False
    ends = np.column_stack([start, stop - 1])[start < stop]
    ends, ids = ends[ends[:, 0].argsort()], word.view(np.uint32)  # Negative ids become large.
    largest = np.maximum(np.maximum.reduceat(ids, ends.ravel())[::2], ids[ends[:, 1]])
    return bool(largest.max(initial=0) < words)
