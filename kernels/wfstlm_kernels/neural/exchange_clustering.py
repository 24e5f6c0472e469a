"""Word classes by the predictive exchange algorithm (Uszkoreit and Brants, 2008)."""

import numpy as np

from wfstlm_kernels.core.jit import IntArray, LongArray, kernel


@kernel
def exchange_words(
    word_class: IntArray, first_pair: LongArray, context: IntArray, count: IntArray,
    contexts: int, largest: int, sweeps: int,
) -> None:  # fmt: skip
    """Move words between classes to raise the likelihood of P(class | context) P(word | class).

    `word_class` has the class of each word and is updated in place. The items `first_pair[w]` to
    `first_pair[w + 1]` of `context` and `count` give the contexts that precede word w, which are
    numbered below `contexts`, and how often they do. With N for counts and f(x) = x log x, the
    log-likelihood is, up to a constant, sum f(N(context, class)) - sum f(N(class)). No class
    becomes empty or grows past `largest` words. O(sweeps x pairs x classes).
    """
    classes = word_class.max() + 1
    joint = np.zeros((contexts, classes), np.int32)
    total = np.zeros(classes, np.int64)
    size = np.bincount(word_class)
    for word in range(len(word_class)):
        for pair in range(first_pair[word], first_pair[word + 1]):
            joint[context[pair], word_class[word]] += count[pair]
            total[word_class[word]] += count[pair]
    values = np.arange(2 * joint.sum(axis=1).max() + 1).astype(np.float64)
    f = values * np.log(np.maximum(values, 1.0))
    gain = np.empty(classes)
    for _ in range(sweeps):
        for word in range(len(word_class)):
            old, start, stop = word_class[word], first_pair[word], first_pair[word + 1]
            if size[old] == 1 or start == stop:
                continue
            mass = count[start:stop].sum()
            size[old] -= 1
            total[old] -= mass
            for c in range(classes):
                after = total[c] + mass
                gain[c] = total[c] * np.log(max(total[c], 1)) - after * np.log(after)
                if size[c] >= largest and c != old:
                    gain[c] = -np.inf
            for pair in range(start, stop):
                row = joint[context[pair]]
                row[old] -= count[pair]
                for c in range(classes):
                    gain[c] += f[row[c] + count[pair]] - f[row[c]]
            new = np.argmax(gain)
            word_class[word] = new
            size[new] += 1
            total[new] += mass
            for pair in range(start, stop):
                joint[context[pair], new] += count[pair]
