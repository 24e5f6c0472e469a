"""LSA's pseudo-document, which is the history as a point of the semantic space."""

from collections.abc import Sequence

import numpy as np

from wfstlm.lm.protocol import States
from wfstlm.ngram.model import NgramModel
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.models.lsa import SHRINKAGE, Memory

MAX_WINDOW = 4096
MAX_RATES = 8
_START_WORDS = 200


def memory_of(
    ngram: NgramModel,
    row_of_word: IntArray,
    inputs: FloatArray,
    rates: Sequence[float],
    window: int,
) -> Memory:
    """Build the tables that update pseudo-documents, and the state at a document's start.

    A document starts as if the last row of `inputs` had been read often enough to fill the window,
    or `_START_WORDS` times if there is none.
    """
    factors = np.array(rates, np.float32)
    weights = (factors[:, None] ** np.arange(window or _START_WORDS)).sum(axis=1)
    sums = np.outer(weights, inputs[-1]).astype(np.float32).reshape(-1)
    recent = np.full(window, len(inputs) - 1, np.int32)
    start = np.concatenate([ngram.start(), recent, sums.view(np.int32)])
    leaving = factors**window if window else np.zeros_like(factors)
    return Memory(row_of_word, inputs, factors, leaving, window, start)


def pseudo_documents(memory: Memory, states: States) -> FloatArray:
    """Return the pseudo-documents of `states`, as states x rates x rank.

    Each is scaled to nearly unit length, or less if it holds few words.
    """
    shape = len(states), len(memory.rates), memory.inputs.shape[1]
    sums = states[:, 1 + memory.window :].view(np.float32).reshape(shape)
    return sums / np.sqrt(np.einsum("bkr,bkr->bk", sums, sums) + SHRINKAGE**2)[..., None]
