"""Allocating the arrays that a search writes, and growing them when the kernel finds one full."""

from typing import Any

import numpy as np

from wfstlm.decode.search_space import SearchSpace
from wfstlm.runtime.errors import require
from wfstlm_kernels.search.lm_composition import CACHED_LOOKUP
from wfstlm_kernels.search.ngram_lookahead import NODE_SUM
from wfstlm_kernels.search.token_buffers import (
    FULL_RECORDS,
    FULL_STACK,
    FULL_TOKENS,
    STATUS,
    TokenBuffers,
)

_MAX_STACK = 1 << 20
_MAX_RECORDS = 1 << 30  # Records point to each other with 32 bits.
_STATUS_ROWS = 4  # One is used. The rest keep other threads' data off its cache lines.


def _token_arrays(size: int, space: SearchSpace) -> dict[str, Any]:
    return {
        "active": np.zeros(size, space.types.token),
        "candidates": np.zeros(size, space.types.token),
        "slots": np.zeros(space.types.slots_per_token * size, space.types.slot),
        "pruning_costs": np.zeros(size, np.float32),
        "selection": np.zeros(size, np.float32),
    }


def new_buffers(space: SearchSpace) -> TokenBuffers:
    """Return small arrays for the kernels of `space`."""
    return TokenBuffers(
        status=np.zeros(_STATUS_ROWS, STATUS)[1:2],
        stack=np.zeros(32, space.types.branch),
        records=np.zeros(1 << 17, space.types.record),
        lm_cache=np.zeros(1 << (16 if space.looks_ahead else 14), CACHED_LOOKUP),
        node_sums=np.zeros(space.looks_ahead << 20, NODE_SUM),
        frame_table=np.zeros(space.frame_table_size, space.types.frame_item),
        **_token_arrays(256, space),
    )


def with_room(space: SearchSpace, buffers: TokenBuffers) -> TokenBuffers:
    """Make room in whichever arrays the search found full. Records are pruned before they grow."""
    status = buffers.status[0]
    active = buffers.active[: status["active"]]
    if status["full"] & FULL_RECORDS:
        used = status["records"]
        space.prune_records(buffers)
        if 2 * status["records"] >= used:
            require(used < _MAX_RECORDS // 2, "the lattice is too large; narrow --lattice-beam")
            records = np.zeros(2 * len(buffers.records), buffers.records.dtype)
            records[: status["records"]] = buffers.records[: status["records"]]
            buffers = buffers._replace(records=records)
    if status["full"] & FULL_TOKENS:
        buffers = buffers._replace(**_token_arrays(2 * len(buffers.active), space))
        buffers.active[: len(active)] = active
    if status["full"] & FULL_STACK:
        require(len(buffers.stack) < _MAX_STACK, "the graph has a cycle of epsilons")
        buffers = buffers._replace(stack=np.zeros(2 * len(buffers.stack), buffers.stack.dtype))
    return buffers
