"""The arrays that a search writes, and the fields that the tokens of every search have.

In this package a token is a hypothesis of the search, as in "token passing". A column of a CTC
model's output is called a label. Each search has its own types of token, slot and record.
"""

from typing import Any, NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray

NONE = -1
FULL_TOKENS, FULL_RECORDS, FULL_STACK = 1, 2, 4  # The bits of `status["full"]`.

Row = Any  # One item of an array with fields.

STATE_FIELDS = [(name, "i4") for name in ("state", "lm_state", "second_lm_state", "hotword_state")]
STATUS = np.dtype(
    [
        ("frame", "i8"),
        ("stamp", "i8"),  # It rises with every frame, so that no table has to be cleared.
        *((name, "i8") for name in ("active", "candidates", "records", "depth")),  # Items in use.
        ("nodes", "i8"),  # The number of nodes in a state-level lattice.
        ("node_sums", "i8"),  # The items in use in that table, which outlasts an utterance.
        ("full", "i8"),  # The arrays that must grow before the search can go on.
        ("beam", "f4"),  # Kaldi's adaptive beam: the width that the last pruning arrived at.
        ("cutoff", "f4"),  # The best cost so far in this frame, plus that beam.
        ("lattice_beam", "f4"),
        ("forced", "?"),  # No token reached a final state, so all states count as final.
    ],
    align=True,
)


class TokenBuffers(NamedTuple):
    """All that the search of one utterance writes. N, the room for tokens, is a power of two."""

    status: Array  # (1,) of STATUS
    active: Array  # (N,) the tokens that survived the last frame, the best first
    candidates: Array  # (N,) the tokens of this frame, before pruning
    slots: Array  # (2 N,) the hash table of `candidates`
    pruning_costs: FloatArray  # (N,) the cost by which each candidate is ranked
    selection: FloatArray  # (N,) room to find the k-th smallest of those costs
    stack: Array  # item 0 is the current token, and the rest are branches yet to be expanded
    records: Array  # the histories of the tokens, from which the lattice is made
    lm_cache: Array  # of `lm_composition.CACHED_LOOKUP`; its length is a power of two
    node_sums: Array  # of `ngram_lookahead.NODE_SUM`; its length is a power of two, or 0
    frame_table: Array  # of the search's own `FRAME_ITEM`, written anew in each frame
