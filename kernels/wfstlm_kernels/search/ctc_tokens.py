"""The tokens of the CTC search: how they branch and recombine.

Epsilon arcs are followed only on the way to an arc that reads something, depth first on a stack of
branches, so there is no epsilon closure.
"""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, inline, int64, mix_hash
from wfstlm_kernels.search.lattice_records import record_merge
from wfstlm_kernels.search.token_buffers import (
    FULL_STACK,
    FULL_TOKENS,
    STATE_FIELDS,
    Row,
    TokenBuffers,
)

TOKEN = np.dtype(
    [
        ("cost", "f4"),  # The weighted total with LM look-ahead, less that of the best token.
        *((name, "f4") for name in ("acoustic", "lm", "graph")),  # The costs since `record`.
        *STATE_FIELDS,
        ("history", "u8"),  # A hash of the word sequences so far, and of what each loses.
        ("record", "i4"),  # The last lattice record on the token's path.
        *((name, "i4") for name in ("start", "end", "previous_end")),  # The frames of word edges.
        ("spelling", "u8"),  # A hash of the letters so far of a word outside the graph, or 0.
        ("speller_state", "i4"),
        ("letter", "i4"),  # The record of the last of those letters, or NONE.
        ("label", "i4"),  # The last label.
        ("next_unit", "i4"),  # The place in `CtcGraph.units` of the label's next unit.
    ],
    align=True,
)
# A slot is in use if its stamp is that of the frame. `find_or_add_token` explains `substate`.
SLOT = np.dtype([("stamp", "i8"), ("substate", "u8"), ("token", "i8")], align=True)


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
