"""Token passing: the steps that the searches of CTC and HMM graphs share.

A token is a hypothesis: a state of the graph, and the states of whatever is composed with it on the
fly.

The functions here take the tokens of any search, and are compiled for each. `settings` is a row
that has `PRUNING_FIELDS` and `LM_FIELDS`. A function that finds an array full sets
`status["full"]`, and the search then repeats the frame with larger arrays.
"""

import numpy as np

from wfstlm_kernels.core.jit import Array, inline
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.ngram.backoff_lookup import start_state
from wfstlm_kernels.search.hotword_boosting import Hotwords, boost
from wfstlm_kernels.search.lm_composition import ComposedLm, add_lm_cost, score_word
from wfstlm_kernels.search.token_buffers import Row, TokenBuffers

MAX_COST = 1000.0  # A label of probability 0 costs this, so some path always survives.


@inline
def start_frame(status: Row) -> None:
    """Forget the candidates and the cutoff of the last frame. O(1)."""
    status["stamp"] += 1
    status["candidates"] = status["depth"] = status["full"] = 0
    status["cutoff"] = np.inf


@inline
def start_search(
    settings: Row, lm: ComposedLm, buffers: TokenBuffers, state: int, lattice_beam: float
) -> None:
    """Make one active token in `state`. The caller sets the fields that only its tokens have."""
    status, token = buffers.status[0], buffers.active[0]
    status["frame"] = status["records"] = 0
    status["active"], status["forced"] = 1, False
    status["beam"], status["lattice_beam"] = settings["beam"], lattice_beam
    token["state"], token["cost"], token["hotword_state"] = state, 0, 0
    token["lm_state"] = start_state(lm.ngram) if settings["compose_lm"] else 0
    token["second_lm_state"] = start_state(lm.second_ngram) if settings["second_share"] else 0


@inline
def add_final_costs(
    settings: Row, lm: ComposedLm, hotwords: Hotwords, lm_cache: Array, token: Row, final: float
) -> None:
    """Add the costs of ending the sentence in a state whose final cost is `final`."""
    add_lm_cost(settings, token, final)
    score_word(settings, lm, lm_cache, token, END)
    boost(hotwords, token, GAP)
    token["graph"] += hotwords.advance[token["hotword_state"]]
    token["cost"] += hotwords.advance[token["hotword_state"]]
