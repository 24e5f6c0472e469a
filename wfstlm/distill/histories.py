"""Sampled histories of a teacher that end in given words.

A pool of states is drawn by letting the teacher talk. The histories that end in a context are
states of the pool stepped through its words, each weighted by the probability that it gives them.
So every context has histories, however rare it is.
"""

import numpy as np

from wfstlm.io.scratch import spans
from wfstlm.lm.mixture import Mixture
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.lm.tempered import Tempered
from wfstlm.models.rnn.model import RnnModel
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.neural.class_softmax import Likely

MOST_DRAWN = 63
_BURN_IN = 48
_POOL_CELLS = 1 << 26  # States of the pool times words.
_MOST_WORTH = 15.0  # A mean state predicts at best as well as this many drawn ones together.
_WORTH_SCALE = 3.0  # Perplexity favours the mean state this much more than Hellinger distance does.
_PROBES = 48
_SOFTENING = 0.95  # Its distribution is sharper than the mean of theirs, so it is scaled down.


class Histories:
    """For each word, one typical state after it, and a sample of the pool's states before it."""

    def __init__(self, teacher: LanguageModel, size: int, seed: int) -> None:
        self.teacher, words = teacher, len(teacher.vocabulary)
        rng = np.random.default_rng(seed)
        self.pool = teacher.start(min(size, max(_POOL_CELLS // words, 256)))
        last = np.empty(len(self.pool), np.int32)
        # Streams stop at different steps, or sentences of one length would keep them all in phase.
        for step in range(2 * _BURN_IN):
            going = slice(len(self.pool) * max(step - _BURN_IN, 0) // _BURN_IN, None)
            last[going], self.pool[going] = teacher.draw(self.pool[going], rng)
        self.pool = self.pool[np.argsort(last, kind="stable")]  # It gives the draws their strata.
        weights = np.empty((words, len(self.pool)), np.float32)
        for span in spans(len(self.pool), 64):
            weights[:, span] = teacher.probabilities(self.pool[span]).T + np.float32(1e-30)
        self.unigram = weights.mean(axis=1)
        self.drawn = np.empty((words, MOST_DRAWN), np.int32)
        typical = []
        for span in spans(words, 1024):
            posterior = weights[span] / weights[span].sum(axis=1, keepdims=True)
            self.drawn[span] = _draw_rows(posterior, MOST_DRAWN, rng)
            before = self.pool[self.drawn[span, 0]]  # It stays where a mean would mean nothing.
            for mean, own in zip(*(_vectors(teacher, s) for s in (before, self.pool)), strict=True):
                mean[:] = (posterior @ own.reshape(len(own), -1)).reshape(mean.shape)
            typical.append(teacher.step(before, np.arange(span.start, span.stop))[1])
        self.typical = np.concatenate(typical)
        self.worth = 1.0
        if blends(teacher):
            self.worth = self._measured_worth(rng)

    def _measured_worth(self, rng: np.random.Generator) -> float:
        """How many drawn histories come as near to a context's mean as its typical one does.

        Where histories fall into distinct kinds, as under a small grammar, that is less than one.
        """
        first, after = self.teacher.draw(self.pool[:: len(self.pool) // _PROBES], rng)
        rows = np.column_stack([first, self.teacher.draw(after, rng)[0]])
        spread = error = 1e-9
        for row in rows:
            states, share = self.ending_in(row[None], np.array([MOST_DRAWN], np.int32))
            probs, share = self.teacher.probabilities(states), share[1:] / share[1:].sum()
            distance = np.square(np.sqrt(probs) - np.sqrt(share @ probs[1:])).sum(axis=1)
            own = float(share @ distance[1:])
            spread, error = spread + own, error + float(distance[0]) - own * float(share @ share)
        return min(_WORTH_SCALE * spread / max(error, 1e-9), _MOST_WORTH)

    def ending_in(self, rows: IntArray, drawn: IntArray) -> tuple[States, FloatArray]:
        """The states of each row's typical history and of `drawn` more, and their shares."""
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
        for vectors in _vectors(self.teacher, states):
            vectors *= np.where(rank < 0, np.float32(_SOFTENING), np.float32(1))[
                :, None, None, None
            ]
        weight = np.where(rank >= 0, np.exp(logprob), 0)
        weight *= (drawn / np.maximum(np.bincount(context, weight), 1e-300))[context]
        weight[rank < 0] = self.worth
        return states, (weight / (self.worth + drawn)[context]).astype(np.float32)


def blends(model: LanguageModel) -> bool:
    """Whether the model has states whose mean is a state too."""
    return bool(_vectors(model, model.start()))


def _vectors(model: LanguageModel, states: States) -> list[FloatArray]:
    """Views of the parts of `states` that belong to recurrent networks."""
    if isinstance(model, Tempered):
        return _vectors(model.model, states)
    if isinstance(model, Mixture):
        return [v for i, own in enumerate(model.models) for v in _vectors(own, states[str(i)])]
    return [states] if isinstance(model, RnnModel) else []


def _draw_rows(probs: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """For each row, `count` columns by stratified sampling, in random order."""
    offset = np.arange(len(probs))[:, None]
    points = (np.arange(count) + rng.random((len(probs), count))) / count
    found = np.searchsorted((probs.cumsum(axis=1, dtype=float) + offset).ravel(), points + offset)
    return rng.permuted((found - offset * probs.shape[1]).clip(0, probs.shape[1] - 1), axis=1)


def likely_words(
    model: LanguageModel, states: States, floors: FloatArray
) -> tuple[Likely, FloatArray]:
    """The next words whose probability reaches each state's floor.

    An ensemble gives a distribution for each member in turn. The second result has their weights.
    """
    if isinstance(model, RnnModel):
        return model._likely(states, floors), np.ones(1, np.float32)
    if not isinstance(model, Mixture) or any(
        m.vocabulary != model.vocabulary for m in model.models
    ):
        return _by_all_words(model, states, floors), np.ones(1, np.float32)
    starts, stops, words, probs, weights, offset = [], [], [], [], [], 0
    for index, member in enumerate(model.models):
        likely, own = likely_words(member, states[str(index)], floors)
        starts.append(likely.start.reshape(len(states), -1) + offset)
        stops.append(likely.stop.reshape(len(states), -1) + offset)
        words.append(likely.word)
        probs.append(likely.prob)
        weights.append(own * model.weights[index])
        offset += len(likely.word)
    bounds = np.hstack(starts).ravel(), np.hstack(stops).ravel()
    return Likely(*bounds, np.concatenate(words), np.concatenate(probs)), np.concatenate(weights)


def _by_all_words(model: LanguageModel, states: States, floors: FloatArray) -> Likely:
    sizes, words, probs = [], [], []
    for span in spans(len(states), max((1 << 21) // len(model.vocabulary), 1)):
        dense = model.probabilities(states[span])
        row, word = np.nonzero(dense >= floors[span, None])
        sizes.append(np.bincount(row, minlength=len(dense)))
        words.append(word.astype(np.int32))
        probs.append(dense[row, word])
    size = np.concatenate(sizes)
    return Likely(size.cumsum() - size, size.cumsum(), np.concatenate(words), np.concatenate(probs))
