"""Beam and histogram pruning, for every frame-synchronous search."""

import numpy as np

from wfstlm_kernels.core.jit import FloatArray, inline, int64
from wfstlm_kernels.search.token_buffers import Row, TokenBuffers

PRUNING_FIELDS = [
    ("min_active", "i8"),  # The beam widens until it holds so many tokens. 0 turns that off.
    ("max_active", "i8"),
    ("beam", "f4"),
    ("max_beam", "f4"),  # `min_active` widens the beam no further than this. 0 is no limit.
]
_BEAM_DELTA = 0.5  # As in Kaldi, the next frame's beam is this much wider than a limit made it.


@inline
def _partition(values: FloatArray, low: int, high: int, limit: np.float32) -> int:
    """Move the values in `low:high` that are below `limit` to the front, and return where they end.

    The loop has no branch, since the processor could not predict one. O(high - low).
    """
    for index in range(low, high):
        value = values[index]
        values[index], values[low] = values[low], value
        low += value < limit
    return low


@inline
def _kth_smallest(buffers: TokenBuffers, k: int) -> np.float32:
    """Return the pruning cost of rank `k`, from 0, by quickselect. Expected O(candidates)."""
    values, low, high = buffers.selection, 0, int64(buffers.status[0]["candidates"])
    for index in range(high):
        values[index] = buffers.pruning_costs[index]
    while True:
        pivot = values[k]
        middle = _partition(values, low, high, pivot)
        if middle == low:  # The pivot is the least, so the values that equal it are set apart.
            middle = _partition(values, low, high, np.nextafter(pivot, np.float32(np.inf)))
            if k < middle or middle == low:
                return pivot
        low, high = (low, middle) if k < middle else (middle, high)


@inline
def beam_cutoff(settings: Row, buffers: TokenBuffers, best_cost: np.float32) -> np.float32:
    """Return the pruning cost at which candidates are dropped, and set the next frame's beam.

    The beam narrows so that it holds at most `max_active` tokens, and widens so that it holds at
    least `min_active`, up to `max_beam`. `settings` has `PRUNING_FIELDS`. O(candidates).
    """
    status = buffers.status[0]
    cutoff, status["beam"] = status["cutoff"], settings["beam"]
    if settings["min_active"]:
        within = 0
        for index in range(status["candidates"]):
            within += buffers.pruning_costs[index] < best_cost + settings["beam"]
        if within >= settings["min_active"]:
            cutoff = best_cost + settings["beam"]
        elif status["candidates"] > settings["min_active"]:
            cutoff = _kth_smallest(buffers, settings["min_active"])
            status["beam"] = cutoff - best_cost + _BEAM_DELTA
        else:
            cutoff = status["beam"] = np.float32(np.inf)
        if settings["max_beam"]:
            cutoff = min(cutoff, best_cost + settings["max_beam"])
            status["beam"] = min(status["beam"], settings["max_beam"])
    if status["candidates"] > settings["max_active"]:
        cutoff = min(cutoff, _kth_smallest(buffers, settings["max_active"]))
        status["beam"] = min(status["beam"], cutoff - best_cost + _BEAM_DELTA)
    return cutoff


@inline
def prune_tokens(settings: Row, buffers: TokenBuffers) -> None:
    """Make the candidates below the cutoff the active tokens, with the best first.

    There must be a candidate, and the caller must have filled `pruning_costs`. The best pruning
    cost is taken off each survivor's cost, so that float32 stays precise. O(candidates).
    """
    status, costs = buffers.status[0], buffers.pruning_costs
    best = 0
    for index in range(status["candidates"]):
        best = index if costs[index] < costs[best] else best
    best_cost = costs[best]
    cutoff = beam_cutoff(settings, buffers, best_cost)
    kept, count = buffers.selection.view(np.int32), 0
    for index in range(status["candidates"]):
        kept[count] = index
        count += (index != best) & (costs[index] < cutoff)
    status["active"] = count + 1
    for index in range(count + 1):
        buffers.active[index] = buffers.candidates[kept[index - 1] if index else best]
        buffers.active[index]["cost"] -= best_cost
