"""Token passing: the steps that the searches of CTC and HMM graphs share.

A token is a hypothesis: a state of the graph, and the states of whatever is composed with it on the
fly. Epsilon arcs are followed only on the way to an arc that reads something, depth first on a
stack of branches, so there is no epsilon closure.

The functions here take the tokens of any search, and are compiled for each. `settings` is a row
that has `PRUNING_FIELDS` and `LM_FIELDS`. A function that finds an array full sets
`status["full"]`, and the search then repeats the frame with larger arrays.
"""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, inline, int64, mix_hash
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.ngram.backoff_lookup import start_state
from wfstlm_kernels.search.hotword_boosting import Hotwords, boost
from wfstlm_kernels.search.lattice_records import close_record, record_merge
from wfstlm_kernels.search.lm_composition import ComposedLm, add_lm_cost, score_word
from wfstlm_kernels.search.token_buffers import FULL_STACK, FULL_TOKENS, NONE, Row, TokenBuffers

MAX_COST = 1000.0  # A label of probability 0 costs this, so some path always survives.


@inline
def find_or_add_token(
    buffers: TokenBuffers, new: Row, substate: np.uint64, at_risk: FloatArray
) -> None:
    """Add `new` to the frame's candidates, or keep the cheaper of it and the one in its states.

    Two tokens recombine if they agree in the states of the graph, the LMs and the hotwords, and in
    `substate`, which stands for whatever else the search tells apart. `at_risk` is that of the
    hotwords. Expected O(1).
    """
    status, slots = buffers.status[0], buffers.slots
    key = mix_hash(substate, (int64(new["state"]) << 32) + new["lm_state"])
    key = mix_hash(key, int64(new["hotword_state"]) << 32)
    mask = len(slots) - 1
    at = int64(key >> np.uint64(32)) & mask
    # A boost that may yet be taken back keeps its token in the beam, but pushes no other out.
    earned = new["cost"] + at_risk[new["hotword_state"]]
    status["cutoff"] = min(status["cutoff"], earned + status["beam"])
    while slots[at]["stamp"] == status["stamp"]:
        place = slots[at]["token"]
        old = buffers.candidates[place]
        if (
            slots[at]["substate"] == substate
            and old["state"] == new["state"]
            and old["lm_state"] == new["lm_state"]
            and old["hotword_state"] == new["hotword_state"]
            and old["second_lm_state"] == new["second_lm_state"]
        ):
            winner, loser = (new, old) if new["cost"] < old["cost"] else (old, new)
            record_merge(buffers, winner, loser)
            if new["cost"] < old["cost"]:
                buffers.candidates[place] = new
            return
        at = (at + 1) & mask
    if status["candidates"] == len(buffers.candidates):
        status["full"] |= FULL_TOKENS
        return
    slots[at]["stamp"], slots[at]["substate"] = status["stamp"], substate
    slots[at]["token"] = status["candidates"]
    buffers.candidates[status["candidates"]] = new
    status["candidates"] += 1


@inline
def new_branch(buffers: TokenBuffers) -> Row:
    """Return a copy of the current token, just above the stack, for `push_branch` to keep."""
    top = buffers.status[0]["depth"] + 1
    buffers.stack[top] = buffers.stack[0]
    return buffers.stack[top]


@inline
def push_branch(buffers: TokenBuffers, branch: Row) -> bool:
    """Keep the last `new_branch` on the stack if it is within the beam, and return whether so."""
    status = buffers.status[0]
    if not branch["cost"] < status["cutoff"]:
        return False
    if status["depth"] + 2 == len(buffers.stack):
        status["full"] |= FULL_STACK
        return False
    status["depth"] += 1
    return True


@inline
def pop_branch(buffers: TokenBuffers) -> bool:
    """Make the top of the stack the current token. Return false if the stack is empty."""
    status = buffers.status[0]
    if not status["depth"]:
        return False
    buffers.stack[0] = buffers.stack[status["depth"]]
    status["depth"] -= 1
    return True


@inline
def start_frame(status: Row) -> None:
    """Forget the candidates and the cutoff of the last frame. O(1)."""
    status["stamp"] += 1
    status["candidates"] = status["depth"] = status["full"] = 0
    status["cutoff"] = np.inf


@inline
def start_utterance(
    settings: Row, lm: ComposedLm, buffers: TokenBuffers, state: int, lattice_beam: float
) -> None:
    """Make one active token in `state`, and record 0. The caller sets the token's other fields."""
    status, token = buffers.status[0], buffers.active[0]
    status["frame"] = status["records"] = 0
    status["active"], status["forced"] = 1, False
    status["beam"], status["lattice_beam"] = settings["beam"], lattice_beam
    token["cost"] = token["acoustic"] = token["lm"] = token["graph"] = 0
    token["hotword_state"] = token["history"] = 0
    token["start"] = token["end"] = token["previous_end"] = 0
    token["state"], token["record"] = state, NONE
    token["lm_state"] = start_state(lm.ngram) if settings["compose_lm"] else 0
    token["second_lm_state"] = start_state(lm.second_ngram) if settings["second_share"] else 0
    close_record(buffers, token, END, NONE)


@inline
def end_sentence(
    settings: Row, lm: ComposedLm, hotwords: Hotwords, buffers: TokenBuffers,
    token: Row, final_cost: float,
) -> None:  # fmt: skip
    """Add the costs of ending the sentence, and clear the states so that all ends recombine."""
    add_lm_cost(settings, token, final_cost)
    score_word(settings, lm, buffers.lm_cache, token, END)
    boost(hotwords, token, GAP)
    token["graph"] += hotwords.advance[token["hotword_state"]]
    token["cost"] += hotwords.advance[token["hotword_state"]]
    token["state"] = token["lm_state"] = token["second_lm_state"] = token["hotword_state"] = 0
    token["start"] = token["previous_end"] = token["end"]
    close_record(buffers, token, END, NONE)
