"""From counts to probabilities and back-off weights, one order at a time.

The n-grams of a context are adjacent. `lower` is the probability of each one's suffix.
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
    """How many counts equal 0, 1 and so on; the last item takes all from `highest` up."""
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
    """Fill `prob` by n-gram and `backoff` by parent, both as plain probabilities.

    A kept n-gram with count c has the share (c - discount[c]) / (total + per_type * types) of its
    context; the last discount serves all higher counts. The mass left over is spread in
    proportion to `lower`: over all words if `interpolate`, else over the words not listed.
    """
    start = 0
    while start < len(parent):
        stop, total, own, covered = start, 0.0, 0.0, 0.0
        while stop < len(parent) and parent[stop] == parent[start]:
            total += count[stop] + per_type * (count[stop] > 0)
            if keep[stop]:
                own += count[stop] - discount[int(min(count[stop], len(discount) - 1))]
                covered += lower[stop]
            stop += 1
        if not interpolate and covered > 1 - _TINY and own > 0:
            total = own  # Every word is listed.
        elif total - own <= _TINY * total:
            total += 1.0  # Nothing was discounted, but unseen words need some mass.
        left = 1 - own / total
        for i in range(start, stop):
            share = (count[i] - discount[int(min(count[i], len(discount) - 1))]) / total
            prob[i] = share + left * lower[i] if interpolate else share
        backoff[parent[start]] = left if interpolate else max(left, _TINY) / max(1 - covered, _TINY)
        start = stop


@kernel
def listed_mass(parent: IntArray, logprob: FloatArray, contexts: int) -> DoubleArray:
    """The sum of exp(logprob) over each context's n-grams."""
    mass = np.zeros(contexts)
    for i in range(len(parent)):
        mass[parent[i]] += np.exp(np.float64(logprob[i]))
    return mass


@kernel
def normalising_backoffs(
    parent: IntArray, logprob: FloatArray, lower: FloatArray, contexts: int
) -> FloatArray:
    """Log back-off weights under which each context sums to one. `lower` is a logarithm too.

    Where no weight can do that, the context's own n-grams are scaled instead.
    """
    own, covered = listed_mass(parent, logprob, contexts), listed_mass(parent, lower, contexts)
    for i in range(len(parent)):
        if own[parent[i]] > 1 or covered[parent[i]] > 1 - _TINY:
            logprob[i] -= np.log(own[parent[i]])
    left = np.where(covered > 1 - _TINY, _TINY, np.maximum(1 - own, _TINY))
    return np.log(left / np.maximum(1 - covered, _TINY)).astype(np.float32)


@kernel
def pruning_losses(
    parent: IntArray, logprob: FloatArray, lower: FloatArray, history: DoubleArray
) -> FloatArray:
    """The rise in entropy if one n-gram alone is removed (Stolcke, 1998).

    With p its probability, q that of its suffix, and L and M the mass that the context and its
    suffix leave to unlisted words, the back-off weight goes from a = L / M to b = (L + p) / (M + q)
    and the relative entropy is history * (p log(p / (b q)) + L log(a / b)).
    """
    own = listed_mass(parent, logprob, len(history))
    covered = listed_mass(parent, lower, len(history))
    losses = np.empty(len(parent), np.float32)
    for i, context in enumerate(parent):
        p, q = np.exp(np.float64(logprob[i])), np.exp(np.float64(lower[i]))
        left, below = max(1 - own[context], _TINY), max(1 - covered[context], _TINY)
        new = np.log((left + p) / (below + q))
        loss = p * (logprob[i] - lower[i] - new) + left * (np.log(left / below) - new)
        losses[i] = history[context] * max(loss, 0.0)
    return losses


@leaf
def raise_to(values: FloatArray, index: IntArray, floor: FloatArray) -> None:
    """values[index[i]] = max(values[index[i]], floor[i])."""
    for i in range(len(index)):
        values[index[i]] = max(values[index[i]], floor[i])
