"""The averaged perceptron over N-best lists."""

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
    """The mean of the weights after each list of each epoch. O(epochs x counts).

    If a list's best hypothesis has errors that its oracle lacks, the weights move by `rate` times
    the oracle's counts less its own. An update is in the mean for the steps that are left.
    """
    weights, mean, steps = np.zeros(size), np.zeros(size), epochs * len(oracles)
    for step in range(steps):
        own = step % len(oracles)
        chosen, highest = 0, -np.inf
        for row in range(first_hypothesis[own], first_hypothesis[own + 1]):
            score = scores[row]
            for at in range(first_feature[row], first_feature[row + 1]):
                score += weights[feature[at]] * count[at]
            if score > highest:
                chosen, highest = row, score
        if errors[chosen] > errors[oracles[own]]:
            for row, change in (oracles[own], rate), (chosen, -rate):
                for at in range(first_feature[row], first_feature[row + 1]):
                    weights[feature[at]] += change * count[at]
                    mean[feature[at]] += change * count[at] * (steps - step) / steps
    return mean
