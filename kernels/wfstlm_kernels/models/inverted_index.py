"""Products with a sparse matrix that is stored by term."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray, leaf


@leaf
def add_postings(
    first: LongArray, unit: IntArray, value: FloatArray,
    terms: LongArray, weights: FloatArray, totals: FloatArray,
) -> None:  # fmt: skip
    """Add the values of each of `terms`, times its weight, to the `totals` of its units.

    Term t has the postings `first[t]:first[t + 1]` of `unit` and `value`. The terms must be in the
    index, and `totals` must have an item for each unit. O(postings of the terms).
    """
    for i in range(len(terms)):
        weight, span = weights[i], slice(first[terms[i]], first[terms[i] + 1])
        units, values = unit[span], value[span]
        for at in range(len(units)):
            totals[np.uint32(units[at])] += weight * values[at]
