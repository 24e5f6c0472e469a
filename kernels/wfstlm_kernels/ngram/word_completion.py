"""Turning distributions over the first subword pieces of words into distributions over words."""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray, kernel
from wfstlm_kernels.core.jit import mix_hash as mix
from wfstlm_kernels.core.word_numbering import UNKNOWN
from wfstlm_kernels.neural.class_softmax import Likely

# The concentration of the Chinese restaurant process: P(word | piece) weighs as much as this many
# occurrences of the piece after the same previous word.
_PRIOR = 2.0


class Completions(NamedTuple):
    """P(word | first piece), as a sparse matrix with a row for each piece.

    The mass that a row lacks belongs to unknown words.
    """

    first: LongArray  # [pieces + 1] the first entry of each piece, then the number of entries
    word: IntArray  # [entries]
    prob: FloatArray  # [entries]


@kernel
def draw_words(
    draws: Array, order: LongArray, previous: IntArray, piece: IntArray, word: IntArray,
    completions: Completions,
) -> Likely:  # fmt: skip
    """Complete each drawn first piece to a word, and return a distribution for each position.

    `draws` [positions, draws] holds first pieces. The other arrays are [positions]. At a position,
    `word` was seen after `previous` and starts with `piece`, which is -1 if the word is not known
    to its end. `order` must sort the positions by `previous`, then by `piece`.

    A draw copies a word that was seen with its piece after the same word, or else takes one from
    `completions`, as in a Chinese restaurant process. So " you" after "thank" stays "you", and
    elsewhere may be "you're". The cost is O(positions * draws), plus a scan of the piece's row for
    each draw from `completions`.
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
            for drawn in draws[position]:
                state = mix(state, total)
                point = (state >> np.uint64(40)) / 2.0**24 * (seen[drawn] + _PRIOR)
                chosen = np.int32(UNKNOWN)
                if point < seen[drawn]:
                    chosen = word[order[seen_from[drawn] + int(point)]]
                else:
                    point = (point - seen[drawn]) / _PRIOR
                    for entry in range(completions.first[drawn], completions.first[drawn + 1]):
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
    """Return, as [words], the sum of sparse distributions, each times its `weight`.

    `weight` is [distributions], and every word id must be below `words`. O(entries + words).
    """
    total = np.zeros(words)
    for index in range(len(weight)):
        for entry in range(likely.start[index], likely.stop[index]):
            total[likely.word[entry]] += weight[index] * likely.prob[entry]
    return total
