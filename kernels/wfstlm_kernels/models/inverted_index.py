"""Products with a sparse matrix that is stored by term."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray, leaf


@leaf
def add_postings(
    first: LongArray, unit: IntArray, value: FloatArray,
    terms: LongArray, weights: FloatArray, totals: FloatArray,
) -> None:  # fmt: skip
    """Add each term's values, times its weight, to the totals of its units. O(their postings)."""
    for i in range(len(terms)):
        weight, span = weights[i], slice(first[terms[i]], first[terms[i] + 1])
        units, values = unit[span], value[span]
        for at in range(len(units)):
            totals[np.uint32(units[at])] += weight * values[at]
