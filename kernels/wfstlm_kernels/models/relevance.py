"""Relevance models: the next word's likelihood in each retrieved document, and Bayes' rule."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, IntArray, LongArray, brief
from wfstlm_kernels.core.word_numbering import END


@brief
def occurrences(tokens: IntArray, words: int) -> tuple[IntArray, IntArray]:
    """Link the occurrences of each of `words` words in a text. O(tokens + words).

    Returns the first position of each word, and for each position the next one with the same word.
    Both use -1 for none.
    """
    first, next_place = np.full(words, -1, np.int32), np.empty(len(tokens), np.int32)
    for place in range(len(tokens) - 1, -1, -1):
        next_place[place], first[tokens[place]] = first[tokens[place]], place
    return first, next_place


@brief
def document_likelihoods(
    tokens: IntArray,
    document: IntArray,
    first: IntArray,
    next_place: IntArray,
    lengths: LongArray,
    unigram: DoubleArray,
    smoothing: float,
    window: int,
    pair_weight: float,
    previous: IntArray,
    words: IntArray,
) -> DoubleArray:
    """Return P(words[i] | previous[i], D) for each pair i and document D, as pairs x documents.

    `tokens` holds the documents, each ending with END, and `document` gives each token's document.
    `first` and `next_place` are the `occurrences` of `tokens`. With s = `smoothing` and
    p = `pair_weight`,

        P(w | D) = (1 - s) c(w, D) / |D| + s unigram(w),
        P(w | h, D) = p c(h, w, D) / c(h, D) + (1 - p) P(w | D),  or P(w | D) if c(h, D) = 0.

    The counts with h are taken in windows that start at each h, span `window` tokens and stop at
    the end of the sentence. A pair costs O(documents + window x occurrences of its words).
    """
    result = np.empty((len(words), len(lengths)))
    word_count, pair_count = np.zeros(len(lengths)), np.zeros(len(lengths))
    history_count = np.zeros(len(lengths))
    for row, word in enumerate(words):
        before = previous[row]
        if row == 0 or before != previous[row - 1]:
            history_count.fill(0)
            place = first[before] if window > 1 and before != END else -1
            while place >= 0:
                reach = 1
                while reach < window - 1 and tokens[place + reach] != END:
                    reach += 1
                history_count[document[place]] += reach
                place = next_place[place]
        word_count.fill(0)
        pair_count.fill(0)
        place = first[word]
        while place >= 0:
            word_count[document[place]] += 1
            for back in range(1, min(window, place + 1)):
                if tokens[place - back] == END:
                    break
                pair_count[document[place]] += tokens[place - back] == before
            place = next_place[place]
        for d in range(len(lengths)):
            value = (1 - smoothing) * word_count[d] / lengths[d] + smoothing * unigram[word]
            if history_count[d]:
                value = pair_weight * pair_count[d] / history_count[d] + (1 - pair_weight) * value
            result[row, d] = value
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
    """Return each word's probability under a mixture of experts, and update the posteriors.

    `posteriors` is rows x experts, and `likelihoods` is words x experts. Word i is predicted with
    the row `source[i]`, and the posterior after it goes to the row `target[i]`. The words are taken
    in order, and END resets the posterior to `prior`. O(words x experts).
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
