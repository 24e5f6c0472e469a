"""Beam and histogram pruning, for every frame-synchronous search."""

import numpy as np

from wfstlm_kernels.core.jit import inline
from wfstlm_kernels.search.token_buffers import Row, TokenBuffers

PRUNING_FIELDS = [
    ("min_active", "i8"),  # The beam widens until it holds so many tokens. 0 turns that off.
    ("max_active", "i8"),
    ("beam", "f4"),
    ("max_beam", "f4"),  # `min_active` widens the beam no further than this. 0 is no limit.
]
_BEAM_DELTA = 0.5  # As in Kaldi, the next frame's beam is this much wider than a limit made it.


@inline
def _kth_smallest(buffers: TokenBuffers, k: int) -> np.float32:
    """Return the pruning cost of rank `k`, from 0, by Hoare's selection. Expected O(candidates)."""
    values, count = buffers.selection, buffers.status[0]["candidates"]
    for index in range(count):
        values[index] = buffers.pruning_costs[index]
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[k], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < k else low), (right if k < left else high)
    return values[k]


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
    buffers.active[0] = buffers.candidates[best]
    count = 1
    for index in range(status["candidates"]):
        if index != best and costs[index] < cutoff:
            buffers.active[count] = buffers.candidates[index]
            count += 1
    status["active"] = count
    for index in range(count):
        buffers.active[index]["cost"] -= best_cost
