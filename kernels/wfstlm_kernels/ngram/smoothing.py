"""From counts to probabilities and back-off weights, one order at a time.

The kernels take the n-grams of one order, sorted so that those of a context are adjacent. `parent`
[ngrams] is each one's context, and `lower` [ngrams] is the probability of its suffix.
"""

import numpy as np

from wfstlm_kernels.core.jit import (
    BoolArray,
    DoubleArray,
    FloatArray,
    IntArray,
    LongArray,
    kernel,
    leaf,
)

_TINY = 1e-7  # Less mass than this is rounding noise in float32 probabilities.


@kernel
def count_of_counts(count: DoubleArray, highest: int) -> LongArray:
    """Return, as [highest + 1], how many of `count` [ngrams] equal 0, 1 and so on. O(ngrams).

    The last item takes all counts from `highest` up. No count may be negative.
    """
    histogram = np.zeros(highest + 1, np.int64)
    for value in count:
        histogram[int(min(value, highest))] += 1
    return histogram


@leaf
def smooth(
    parent: IntArray, count: DoubleArray, keep: BoolArray, lower: FloatArray,
    discount: DoubleArray, per_type: float, interpolate: bool,
    prob: FloatArray, backoff: FloatArray,
) -> None:  # fmt: skip
    """Fill `prob` [ngrams] and `backoff` [contexts] with plain probabilities. O(ngrams).

    `count` and `keep` are [ngrams], and must cover whole contexts. A kept n-gram with count c has
    the share (c - discount[c]) / (total + per_type * types) of its context; the last discount
    serves all higher counts. The mass left over is spread in proportion to `lower`: over all words
    if `interpolate`, else over the words not listed.
    """
    start = 0
    while start < len(parent):
        stop, total, listed, covered = start, 0.0, 0.0, 0.0
        while stop < len(parent) and parent[stop] == parent[start]:
            total += count[stop] + per_type * (count[stop] > 0)
            if keep[stop]:
                listed += count[stop] - discount[int(min(count[stop], len(discount) - 1))]
                covered += lower[stop]
            stop += 1
        if not interpolate and covered > 1 - _TINY and listed > 0:
            total = listed  # Every word is listed.
        elif total - listed <= _TINY * total:
            total += 1.0  # Nothing was discounted, but unseen words need some mass.
        left = 1 - listed / total
        for i in range(start, stop):
            share = (count[i] - discount[int(min(count[i], len(discount) - 1))]) / total
            prob[i] = share + left * lower[i] if interpolate else share
        backoff[parent[start]] = left if interpolate else max(left, _TINY) / max(1 - covered, _TINY)
        start = stop


@kernel
def listed_mass(parent: IntArray, logprob: FloatArray, contexts: int) -> DoubleArray:
    """Return, as [contexts], the sum of exp(logprob) over each context's n-grams. O(ngrams).

    `logprob` is [ngrams], and every parent must be below `contexts`.
    """
    mass = np.zeros(contexts)
    for i in range(len(parent)):
        mass[parent[i]] += np.exp(np.float64(logprob[i]))
    return mass


@kernel
def normalising_backoffs(
    parent: IntArray, logprob: FloatArray, lower: FloatArray, contexts: int
) -> FloatArray:
    """Return the log back-off weights [contexts] under which each context sums to one.

    `logprob` [ngrams] and `lower` are both logarithms here. Where no weight can normalise a
    context, its items of `logprob` are scaled in place instead. O(ngrams + contexts).
    """
    listed, covered = listed_mass(parent, logprob, contexts), listed_mass(parent, lower, contexts)
    for i in range(len(parent)):
        if listed[parent[i]] > 1 or covered[parent[i]] > 1 - _TINY:
            logprob[i] -= np.log(listed[parent[i]])
    left = np.where(covered > 1 - _TINY, _TINY, np.maximum(1 - listed, _TINY))
    return np.log(left / np.maximum(1 - covered, _TINY)).astype(np.float32)


@kernel
def pruning_losses(
    parent: IntArray, logprob: FloatArray, lower: FloatArray, history: DoubleArray
) -> FloatArray:
    """Return, as [ngrams], the rise in entropy if one n-gram alone is removed (Stolcke, 1998).

    `logprob` [ngrams] and `lower` are both logarithms here. `history` [contexts] is the probability
    of each context. O(ngrams + contexts).

    With p the n-gram's probability, q that of its suffix, and L and M the mass that the context and
    its suffix leave to unlisted words, the back-off weight goes from a = L / M to b = (L + p) / (M
    + q), and the relative entropy is history * (p log(p / (b q)) + L log(a / b)).
    """
    listed = listed_mass(parent, logprob, len(history))
    covered = listed_mass(parent, lower, len(history))
    losses = np.empty(len(parent), np.float32)
    for i, context in enumerate(parent):
        p, q = np.exp(np.float64(logprob[i])), np.exp(np.float64(lower[i]))
        left, below = max(1 - listed[context], _TINY), max(1 - covered[context], _TINY)
        new = np.log((left + p) / (below + q))
        loss = p * (logprob[i] - lower[i] - new) + left * (np.log(left / below) - new)
        losses[i] = history[context] * max(loss, 0.0)
    return losses


@leaf
def scatter_max(values: FloatArray, index: IntArray, floor: FloatArray) -> None:
    """Set `values[index[i]] = max(values[index[i]], floor[i])`. O(n).

    `index` and `floor` are [n], and every index must be within `values`.
    """
    for i in range(len(index)):
        values[index[i]] = max(values[index[i]], floor[i])
