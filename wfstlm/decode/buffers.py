"""Allocating the arrays that a search writes, and growing them when the kernel finds one full."""

from typing import Any

import numpy as np

from wfstlm.decode.search_space import SearchSpace
from wfstlm.runtime.errors import require
from wfstlm_kernels.search.lattice_records import RECORD, prune_records
from wfstlm_kernels.search.lm_composition import CACHED_LOOKUP
from wfstlm_kernels.search.token_buffers import (
    FULL_RECORDS,
    FULL_STACK,
    FULL_TOKENS,
    SLOT,
    STATUS,
    TokenBuffers,
)

_MAX_STACK = 1 << 20
_STATUS_ROWS = 4  # One is used. The rest keep other threads' data off its cache lines.


def _token_arrays(size: int, token: np.dtype[Any]) -> dict[str, Any]:
    return {
        "active": np.zeros(size, token),
        "candidates": np.zeros(size, token),
        "slots": np.zeros(2 * size, SLOT),
        "pruning_costs": np.zeros(size, np.float32),
        "selection": np.zeros(size, np.float32),
    }


def new_buffers(space: SearchSpace) -> TokenBuffers:
    """Return small arrays for the kernels of `space`."""
    return TokenBuffers(
        status=np.zeros(_STATUS_ROWS, STATUS)[1:2],
        stack=np.zeros(32, space.kernels.TOKEN),
        records=np.zeros(1 << 17, RECORD),
        lm_cache=np.zeros(1 << 14, CACHED_LOOKUP),
        frame_table=np.zeros(space.frame_table_size, space.kernels.FRAME_ITEM),
        **_token_arrays(256, space.kernels.TOKEN),
    )


def with_room(space: SearchSpace, buffers: TokenBuffers) -> TokenBuffers:
    """Make room in whichever arrays the search found full. Records are pruned before they grow."""
    status = buffers.status[0]
    active = buffers.active[: status["active"]]
    if status["full"] & FULL_RECORDS:
        used, fields = status["records"], space.kernels.RECORD_FIELDS
        roots = np.concatenate([active[field] for field in fields])
        beam = float(status["lattice_beam"])
        status["records"] = prune_records(buffers.records[:used], roots, beam)
        for field, renumbered in zip(fields, np.split(roots, len(fields)), strict=True):
            active[field] = renumbered
        if 2 * status["records"] >= used:
            buffers = buffers._replace(records=np.concatenate([buffers.records, buffers.records]))
    if status["full"] & FULL_TOKENS:
        buffers = buffers._replace(**_token_arrays(2 * len(buffers.active), active.dtype))
        buffers.active[: len(active)] = active
    if status["full"] & FULL_STACK:
        require(len(buffers.stack) < _MAX_STACK, "the graph has a cycle of epsilons")
        buffers = buffers._replace(stack=np.zeros(2 * len(buffers.stack), active.dtype))
    return buffers
