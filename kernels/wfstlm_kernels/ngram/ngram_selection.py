"""Choosing which words a context lists, from a teacher's distributions after its histories."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, kernel, leaf
from wfstlm_kernels.neural.class_softmax import Likely

f32 = np.float32
_TINY = 1e-6


class Contexts(NamedTuple):
    """A batch of contexts, sorted by their suffix, and the words that those suffixes list."""

    expected: FloatArray  # [contexts] the expected count
    floor: FloatArray  # [contexts] the teacher's distributions omit words below this probability
    first_history: IntArray  # [contexts + 1] the last item is the number of histories
    suffix: IntArray  # [contexts] an index into `first_word`
    first_word: IntArray  # [suffixes + 1] the last item is the number of entries
    word: IntArray  # [entries]
    prob: FloatArray  # [entries] the word's probability after the suffix


@leaf
def _gain(p: np.float32, q: np.float32) -> np.float32:
    """Return the log-likelihood gained per occurrence of a context if a word has p, not q.

    This is the word's term of the generalised KL divergence. Both must be above 0. O(1).
    """
    return p * np.log(p / q) - p + q


@kernel
def select_words(
    contexts: Contexts, likely: Likely, share: FloatArray, trust: FloatArray,
    words: int, least_gain: float, sure_count: float,
) -> tuple[IntArray, IntArray, FloatArray]:  # fmt: skip
    """Choose the words that each context lists, and their probabilities.

    `likely` has the teacher's distribution after each history, over ids below `words`. A context's
    distribution is `trust` [contexts] times the mean of its histories' distributions, weighted by
    `share` [histories], plus `1 - trust` times its suffix's distribution. The context lists a word
    of its suffix if that gains `least_gain` over backing off, or if the pair is expected
    `sure_count` times. The back-off weight and the list depend on each other, so each is found from
    the other in turn.

    The results are the number of words that each context lists [contexts], and for each such word
    its index in `contexts.word` [chosen] and its probability [chosen]. The cost is linear in the
    entries of `likely`, plus a sort of each suffix's words and each context's candidates.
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
        for candidate in common:  # A word that is rarer here than after the suffix may gain too.
            if q[candidate] < 3 * floor:
                break
            if mean[candidate] == 0:
                mean[candidate], candidates[found] = floor / 2, candidate
                found += 1
        if 16 * found < high - low:
            candidates[:found].sort()
        else:
            found = 0
            for index in range(high - low):
                candidates[found] = index
                found += mean[index] > 0
        for i, candidate in enumerate(candidates[:found]):
            p[i], mean[candidate] = trust[c] * mean[candidate] + (1 - trust[c]) * q[candidate], 0
        backoff, mass = f32(1), 0.0
        for _ in range(3):
            mass = covered = 0.0
            for i, candidate in enumerate(candidates[:found]):
                gain = count * _gain(p[i], backoff * q[candidate])
                listed[i] = (gain >= least_gain) | (count * p[i] >= sure_count)
                mass, covered = mass + p[i] * listed[i], covered + q[candidate] * listed[i]
            backoff = f32(max(1 - mass, _TINY) / max(1 - covered, _TINY))
        while total + found >= len(chosen):
            chosen, probs = np.concatenate((chosen, chosen)), np.concatenate((probs, probs))
        scale = min(1.0, (1 - (1 - trust[c]) * max(1 - covered, 0.0)) / max(mass, _TINY))
        for i in range(found):
            chosen[total], probs[total] = low + candidates[i], scale * p[i]
            total += listed[i]
            sizes[c] += listed[i]
    return sizes, chosen[:total].copy(), probs[:total].copy()
