"""Relevance models: what retrieved documents say of the next word, and Bayes' rule over them."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, IntArray, LongArray, brief
from wfstlm_kernels.core.word_numbering import END


@brief
def occurrences(tokens: IntArray, words: int) -> tuple[IntArray, IntArray]:
    """The first place of each word, and for each place the next with its word; -1 for none."""
    first, following = np.full(words, -1, np.int32), np.empty(len(tokens), np.int32)
    for place in range(len(tokens) - 1, -1, -1):
        following[place], first[tokens[place]] = first[tokens[place]], place
    return first, following


@brief
def document_likelihoods(
    tokens: IntArray,
    document: IntArray,
    first: IntArray,
    following: IntArray,
    lengths: LongArray,
    unigram: DoubleArray,
    smoothing: float,
    window: int,
    trust: float,
    previous: IntArray,
    words: IntArray,
) -> DoubleArray:
    """Pairs x documents: P(word | previous, D). Each document's tokens end with END.

    P(w | D) = (1 - smoothing) c(w, D) / |D| + smoothing unigram(w), and
    P(w | h, D) = trust c(h, w, D) / c(h, D) + (1 - trust) P(w | D), or P(w | D) if c(h, D) = 0.
    A window starts at each h, spans `window` tokens and stops with its sentence.
    O(documents + window x occurrences) a pair.
    """
    result = np.empty((len(words), len(lengths)))
    alone, paired, seen = np.zeros(len(lengths)), np.zeros(len(lengths)), np.zeros(len(lengths))
    for row, word in enumerate(words):
        before = previous[row]
        if row == 0 or before != previous[row - 1]:
            seen.fill(0)
            place = first[before] if window > 1 and before != END else -1
            while place >= 0:
                reach = 1
                while reach < window - 1 and tokens[place + reach] != END:
                    reach += 1
                seen[document[place]] += reach
                place = following[place]
        alone.fill(0)
        paired.fill(0)
        place = first[word]
        while place >= 0:
            alone[document[place]] += 1
            for back in range(1, min(window, place + 1)):
                if tokens[place - back] == END:
                    break
                paired[document[place]] += tokens[place - back] == before
            place = following[place]
        for own in range(len(lengths)):
            value = (1 - smoothing) * alone[own] / lengths[own] + smoothing * unigram[word]
            if seen[own]:
                value = trust * paired[own] / seen[own] + (1 - trust) * value
            result[row, own] = value
    return result


@brief
def follow_posteriors(
    posteriors: DoubleArray,
    source: LongArray,
    target: LongArray,
    words: IntArray,
    likelihoods: DoubleArray,
    prior: DoubleArray,
) -> DoubleArray:
    """The probability of each word under row `source`; row `target` gets the posterior after it.

    The words are taken in turn, and END leads back to `prior`. O(words x experts).
    """
    totals = np.zeros(len(words))
    for row, word in enumerate(words):
        before, after = posteriors[source[row]], posteriors[target[row]]
        for expert in range(len(prior)):
            after[expert] = before[expert] * likelihoods[row, expert]
            totals[row] += after[expert]
        for expert in range(len(prior)):
            after[expert] = prior[expert] if word == END else after[expert] / totals[row]
    return totals
