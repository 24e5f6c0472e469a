"""Distributions over the first pieces of words, turned into distributions over words."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray, kernel
from wfstlm_kernels.core.jit import mix_hash as mix
from wfstlm_kernels.core.word_numbering import UNKNOWN
from wfstlm_kernels.neural.class_softmax import Likely

_PRIOR = 2.0  # P(word | piece) counts as so many occurrences beside those after the same word.


class Completions(NamedTuple):
    """P(word | first piece). What a piece's words leave of 1 belongs to unknown words."""

    first: LongArray  # by piece, then the length of the other two
    word: IntArray
    prob: FloatArray


@kernel
def draw_words(
    draws: Array, order: LongArray, previous: IntArray, piece: IntArray, word: IntArray,
    completions: Completions,
) -> Likely:  # fmt: skip
    """Give each of the `draws`, positions x draws of first pieces, a word that starts so.

    At a position, `word` was seen after `previous` and starts with `piece`, which is -1 if the word
    is not known to its end. `order` sorts the positions by `previous`, then by `piece`. A draw
    copies a word that was seen with its piece after the same word, or else takes one from
    `completions`, as in a Chinese restaurant process. So " you" after "thank" stays "you", and
    elsewhere may be "you're". It costs O(positions * draws).
    """
    positions, count = draws.shape
    start, stop = np.empty(positions, np.int64), np.empty(positions, np.int64)
    words, probs = np.empty(draws.size, np.int32), np.empty(draws.size, np.float32)
    seen_from = np.zeros(len(completions.first), np.int64)  # The last item stands for piece -1.
    seen = np.zeros(len(completions.first), np.int64)
    low, total, state = 0, 0, np.uint64(1)
    while low < positions:
        high = low
        while high < positions and previous[order[high]] == previous[order[low]]:
            seen_from[piece[order[high]]] = high - seen[piece[order[high]]]
            seen[piece[order[high]]] += 1
            high += 1
        for position in order[low:high]:
            start[position] = total
            for own in draws[position]:
                state = mix(state, total)
                point = (state >> np.uint64(40)) / 2.0**24 * (seen[own] + _PRIOR)
                chosen = np.int32(UNKNOWN)
                if point < seen[own]:
                    chosen = word[order[seen_from[own] + int(point)]]
                else:
                    point = (point - seen[own]) / _PRIOR
                    for entry in range(completions.first[own], completions.first[own + 1]):
                        point -= completions.prob[entry]
                        if point < 0:
                            chosen = completions.word[entry]
                            break
                if total == start[position] or words[total - 1] != chosen:
                    words[total], probs[total] = chosen, 0
                    total += 1
                probs[total - 1] += 1 / count
            stop[position] = total
        for position in order[low:high]:
            seen[piece[position]] = 0
        low = high
    return Likely(start, stop, words[:total], probs[:total])


@kernel
def weighted_sum(likely: Likely, weight: FloatArray, words: int) -> Array:
    """The sum of the distributions, each times its weight, as an array of `words`."""
    total = np.zeros(words)
    for index in range(len(weight)):
        for entry in range(likely.start[index], likely.stop[index]):
            total[likely.word[entry]] += weight[index] * likely.prob[entry]
    return total
