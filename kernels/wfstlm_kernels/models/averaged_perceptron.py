"""The averaged perceptron over N-best lists (Collins, 2002)."""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, LongArray, kernel


@kernel
def averaged_perceptron(
    first_hypothesis: LongArray,
    first_feature: LongArray,
    feature: LongArray,
    count: DoubleArray,
    scores: DoubleArray,
    errors: DoubleArray,
    oracles: LongArray,
    size: int,
    rate: float,
    epochs: int,
) -> DoubleArray:
    """Train `size` feature weights, and return their mean over all steps. O(epochs x features).

    List n has the hypotheses `first_hypothesis[n]:first_hypothesis[n + 1]`, and `oracles[n]` is the
    one with the fewest errors. Hypothesis h has the base score `scores[h]`, `errors[h]` errors, and
    the items `first_feature[h]:first_feature[h + 1]` of `feature` and `count`.

    A step takes one list. If its best hypothesis has more errors than its oracle, the weights move
    by `rate` times the difference of their counts. That update is added to the mean at once, in
    proportion to the steps that are left.
    """
    weights, mean, steps = np.zeros(size), np.zeros(size), epochs * len(oracles)
    for step in range(steps):
        nbest = step % len(oracles)
        chosen, highest = 0, -np.inf
        for row in range(first_hypothesis[nbest], first_hypothesis[nbest + 1]):
            score = scores[row]
            for at in range(first_feature[row], first_feature[row + 1]):
                score += weights[feature[at]] * count[at]
            if score > highest:
                chosen, highest = row, score
        if errors[chosen] > errors[oracles[nbest]]:
            for row, change in (oracles[nbest], rate), (chosen, -rate):
                for at in range(first_feature[row], first_feature[row + 1]):
                    weights[feature[at]] += change * count[at]
                    mean[feature[at]] += change * count[at] * (steps - step) / steps
    return mean
