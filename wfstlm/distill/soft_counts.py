"""An n-gram from a teacher's distributions at the positions of a text.

This is the method that `expected` derives, with the text's positions as the histories. Let p_i be
the teacher's distribution at position i, and I(h) the positions that follow the context h, n(h) in
number. With h' the context without its first word,

    P(w | h) = t sum_{i in I(h)} a_i p_i(w) + (1 - t) P(w | h'),    t = n(h) / (n(h) + PRIOR_COUNT).

The weights a_i sum to 1, and at the top order they are equal. A lower order matters most where the
longer context is rare, as in Kneser-Ney smoothing. So at a lower order, a position counts for less
the more often its longer context occurs.
"""

from dataclasses import dataclass

import numpy as np

from wfstlm.distill.expected import Level, model_of
from wfstlm.distill.sizing import tokens_for
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, unigram_links
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.neural.class_softmax import Likely
from wfstlm_kernels.ngram.ngram_selection import Contexts, select_words
from wfstlm_kernels.ngram.word_completion import weighted_sum

NO_WORD = -1

# These were chosen on held-out text of company calls.
PRIOR_COUNT = 0.8  # The suffix's distribution counts as this many positions.
DAMPING = 0.4  # A position has the weight n ** -DAMPING if its longer context occurs n times.
LEAST_GAIN = 0.01  # An n-gram must add this much to the text's expected log-likelihood.
SURE_COUNT = 0.15  # An n-gram that is expected this often is listed, so that it can be a context.
_TOKENS_A_POSITION = 10  # At these thresholds, a position lists what so many sampled tokens would.


@dataclass(frozen=True)
class Predictions:
    """A text, and in `likely` the teacher's distribution for each of the tokens `text[at]`.

    A history does not reach back past a `NO_WORD`.
    """

    vocabulary: Vocabulary
    text: IntArray
    at: LongArray
    likely: Likely


def estimate_from_distributions(
    predictions: Predictions, order: int, size: int | None = None
) -> NgramModel:
    """Estimate a back-off model of at most `order` by the module's formula.

    With `size`, the thresholds rise so that it has only the candidates for a mix of that size.
    """
    words, at = len(predictions.vocabulary), predictions.at
    scale = 1.0 if size is None else max(_TOKENS_A_POSITION * len(at) / tokens_for(size), 1.0)
    text = np.where(predictions.text == END, START, predictions.text).astype(np.int64)
    weights = _weights(text, at, words, order)
    prob = weighted_sum(predictions.likely, weights[0], words)
    prob[START] = 0
    prob += prob[prob > 0].min() / 2  # Words that were never drawn stay possible.
    prob = (prob / prob.sum()).astype(np.float32)
    levels = [Level(unigram_links(words), np.arange(words, dtype=np.int32), prob, prob)]
    node = text  # The n-gram of the top order that ends at each position, or NO_WORD.
    for weight in weights[1:]:
        level = _next_level(levels, node[at - 1], weight, predictions.likely, scale)
        if not len(level.word):
            break
        keys = level.links.parent.astype(np.int64) * words + level.word
        wanted = np.where(text == NO_WORD, -1, np.roll(node, 1) * words + text)
        node = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        node[keys[node] != wanted] = NO_WORD
        levels.append(level)
    return model_of(predictions.vocabulary, levels)


def _weights(text: LongArray, at: LongArray, words: int, order: int) -> list[FloatArray]:
    """Return the weight of each position, before normalising, for each order from 1 up."""
    weights, context = [], np.zeros(len(at), np.int64)
    for back in range(1, order):
        keys = context * (words + 1) + text[at - back] + 1
        _, context, counts = np.unique(keys, return_inverse=True, return_counts=True)
        weights.append(counts[context].astype(np.float32) ** -DAMPING)
    return [*weights, np.ones(len(at), np.float32)]


def _next_level(
    levels: list[Level], context: LongArray, weight: FloatArray, likely: Likely, scale: float
) -> Level:
    """Select the next order's n-grams. `context` is the node before each position, or NO_WORD."""
    top = levels[-1]
    positions = np.flatnonzero(context != NO_WORD)
    positions = positions[np.lexsort((context[positions], top.links.suffix[context[positions]]))]
    first = np.flatnonzero(np.diff(context[positions], prepend=-1, append=-1))
    nodes, sizes = context[positions[first[:-1]]], np.diff(first)
    below = len(levels[-2].word) if len(levels) > 1 else 1
    first_word = np.append(0, np.cumsum(np.bincount(top.links.parent, minlength=below)))
    count = sizes.astype(np.float32)
    totals = np.bincount(np.arange(len(nodes)).repeat(sizes), weight[positions])
    contexts = Contexts(
        count, likely.prob.min() / count, first.astype(np.int32), top.links.suffix[nodes],
        first_word.astype(np.int32), top.word, top.prob,
    )  # fmt: skip
    size, suffix, prob = select_words(
        contexts,
        likely._replace(start=likely.start[positions], stop=likely.stop[positions]),
        (weight[positions] / totals.repeat(sizes)).astype(np.float32),
        count / (count + np.float32(PRIOR_COUNT)),
        len(levels[0].word),
        scale * LEAST_GAIN,
        scale * SURE_COUNT,
    )
    order = np.argsort(parent := nodes.astype(np.int32).repeat(size), kind="stable")
    suffix, prob = suffix[order], prob[order]
    return Level(
        Links(parent[order], suffix), top.word[suffix], prob, count.repeat(size)[order] * prob
    )
