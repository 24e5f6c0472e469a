"""The memoizer's discount and concentration at each depth, and how they are learnt."""

import numpy as np

from wfstlm.lm.held_out import MOST_TOKENS, most_likely, part
from wfstlm.lm.perplexity import known_tokens
from wfstlm.models.retrieval.documents import document_starts
from wfstlm.text.corpus import Corpus, renumber
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, DoubleArray
from wfstlm_kernels.models import memoizer_prediction as kernels

# This is depths x (discount, concentration). The single pass always seats by these values, so that
# its counts depend only on the text so far. Learning also starts from them.
SEATING = np.array(
    [
        [0.6, 0.7, 0.8, 0.86, 0.9, 0.92, 0.93, 0.94, 0.95, 0.95, 0.95],
        [100.0, 10.0, 4.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0],
    ]
).T.copy()

_MOST_VISITS = 64
_STEP = 1e-6


def schedule_of(parameters: DoubleArray) -> DoubleArray:
    """Convert depths x (discount, concentration) to the `schedule` that the kernels take."""
    return np.column_stack([np.log(parameters[:, 0]).cumsum(), parameters[:, 1]])


def _bounded(free: DoubleArray) -> DoubleArray:
    """Map unconstrained values to discounts between 0 and 1, and positive concentrations."""
    odds, concentration = np.exp(free).reshape(2, -1)
    return np.column_stack([odds / (1 + odds), concentration])


def learn_parameters(
    nodes: Array, slots: Array, vocabulary: Vocabulary, held_out: Corpus
) -> DoubleArray:
    """Return the discounts and concentrations that best predict the known held-out words."""
    held_out = part(held_out, 0, MOST_TOKENS)
    ids, known = renumber(held_out, vocabulary).ids, known_tokens(held_out, vocabulary)
    states = kernels.text_states(nodes, slots, ids, document_starts(held_out))
    first, depths, counts = kernels.visits(nodes, slots, states[known], ids[known], _MOST_VISITS)
    _, one, kind = np.unique(depths.view("V12").ravel(), return_index=True, return_inverse=True)
    depths = depths[one]

    def values_of(free: DoubleArray) -> DoubleArray:
        return kernels.restaurants(schedule_of(_bounded(free)), depths)

    def likelihood(free: DoubleArray) -> tuple[float, DoubleArray]:
        values = values_of(free)
        total, gradient = kernels.likelihood(first, kind, counts, values, len(vocabulary))
        nudged = (values_of(free + _STEP * unit) - values for unit in np.eye(len(free)))
        return total, np.array([(gradient * change).sum() for change in nudged]) / _STEP

    discount, concentration = SEATING.T
    prior = np.log(np.concatenate([discount / (1 - discount), concentration]))
    return _bounded(most_likely(likelihood, prior, reach=6.0))
