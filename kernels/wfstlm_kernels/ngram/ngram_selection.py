"""Choosing which words a context lists, from a teacher's distributions after its histories."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, kernel, leaf
from wfstlm_kernels.neural.class_softmax import Likely

f32 = np.float32
_TINY = 1e-6


class Contexts(NamedTuple):
    """Contexts, sorted by their suffix, and the words that those suffixes list."""

    expected: FloatArray  # how often each is expected
    floor: FloatArray  # the teacher has named no word below this probability
    first_history: IntArray  # by context, then the number of histories
    suffix: IntArray
    first_word: IntArray  # by suffix, then the number of words
    word: IntArray
    prob: FloatArray


@leaf
def _gain(p: np.float32, q: np.float32) -> np.float32:
    """The log-likelihood that an occurrence of a context gains if a word has p in place of q."""
    return p * np.log(p / q) - p + q


@kernel
def select_words(
    contexts: Contexts, likely: Likely, share: FloatArray, trust: FloatArray,
    words: int, least_gain: float, sure_count: float,
) -> tuple[IntArray, IntArray, FloatArray]:  # fmt: skip
    """How many words each context lists, and each word's index in `contexts.word` and probability.

    A context's distribution is `trust` times the mean of its histories' by `share`, and for the
    rest its suffix's. It lists a word of its suffix if that gains `least_gain` over backing off, or
    if the pair is expected `sure_count` times. The back-off weight and the list depend on each
    other, so each is found from the other in turn.
    """
    sizes = np.zeros(len(contexts.expected), np.int32)
    chosen, probs, total = np.empty(1 << 16, np.int32), np.empty(1 << 16, np.float32), 0
    slot = np.full(words, words, np.int32)  # Words that the suffix lacks go to a spare slot.
    mean, candidates = np.zeros(words + 1, np.float32), np.empty(words + 1, np.int32)
    p, listed = np.empty(words, np.float32), np.empty(words, np.bool_)
    low = high = 0
    common = np.empty(0, np.int64)
    for c, suffix in enumerate(contexts.suffix):
        if c == 0 or suffix != contexts.suffix[c - 1]:
            for i in range(low, high):
                slot[contexts.word[i]] = words
            low, high = contexts.first_word[suffix], contexts.first_word[suffix + 1]
            for i in range(low, high):
                slot[contexts.word[i]] = i - low
            common = np.argsort(-contexts.prob[low:high])
        q, count, floor, found = contexts.prob[low:high], contexts.expected[c], contexts.floor[c], 0
        mean[words] = 1
        for history in range(contexts.first_history[c], contexts.first_history[c + 1]):
            weight = max(share[history], f32(1e-9))
            for i in range(likely.start[history], likely.stop[history]):
                at = np.uint32(slot[np.uint32(likely.word[i])])
                candidates[np.uint32(found)] = at
                found += mean[at] == 0
                mean[at] += max(weight * likely.prob[i], f32(1e-30))
        for own in common:  # A word may also be worth listing for being rarer here.
            if q[own] < 3 * floor:
                break
            if mean[own] == 0:
                mean[own], candidates[found] = floor / 2, own
                found += 1
        if 16 * found < high - low:
            candidates[:found].sort()
        else:
            found = 0
            for index in range(high - low):
                candidates[found] = index
                found += mean[index] > 0
        for i, own in enumerate(candidates[:found]):
            p[i], mean[own] = trust[c] * mean[own] + (1 - trust[c]) * q[own], 0
        backoff, mass = f32(1), 0.0
        for _ in range(3):
            mass = covered = 0.0
            for i, own in enumerate(candidates[:found]):
                gain = count * _gain(p[i], backoff * q[own])
                listed[i] = (gain >= least_gain) | (count * p[i] >= sure_count)
                mass, covered = mass + p[i] * listed[i], covered + q[own] * listed[i]
            backoff = f32(max(1 - mass, _TINY) / max(1 - covered, _TINY))
        while total + found >= len(chosen):
            chosen, probs = np.concatenate((chosen, chosen)), np.concatenate((probs, probs))
        scale = min(1.0, (1 - (1 - trust[c]) * max(1 - covered, 0.0)) / max(mass, _TINY))
        for i in range(found):
            chosen[total], probs[total] = low + candidates[i], scale * p[i]
            total += listed[i]
            sizes[c] += listed[i]
    return sizes, chosen[:total].copy(), probs[:total].copy()
