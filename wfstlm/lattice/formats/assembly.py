"""Making a well-formed lattice from arcs in any order, as other tools' files have them."""

from collections.abc import Sequence

import numpy as np

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.fillers import spoken
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, IntArray
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import NO_WORD, connected_arcs
from wfstlm_kernels.lattice.topological_sort import FINAL, sorted_states, state_times

# The files say nothing of their words' frequencies, so each word costs this: 3 in 10 million.
RARE_WORD = 15.0
AS_SCORED = Weights(lm_weight=0.0, word_bonus=0.0)
MAX_COST = 1e30

_NO_END = "no path reaches the end of the lattice"


def assemble(
    name: str,
    symbols: Sequence[str],
    source: Array,
    arcs: Array,
    start: int,
    weights: Weights,
    frame_seconds: float,
) -> Lattice:
    """Build a lattice from LATTICE_ARC records whose `word` is an index into `symbols`, or NO_WORD.

    `source` has each arc's state, and states may be any numbers from 0 up. An arc to FINAL has no
    word, and an arc of infinite cost is dropped. With no frames at all, a word's position stands
    for its frame, as in N-best lists.
    """
    texts = list(map(spoken, symbols))
    words, first_arc, arcs = numbered_in_order(texts, source, arcs, start)
    if not arcs["end"].any():
        frame_seconds = 0.0
        set_times(first_arc, arcs, (arcs["word"] != NO_WORD).astype(np.int32))
    word_cost = np.full(len(words), RARE_WORD, np.float32)
    return Lattice(name, words, word_cost, first_arc, arcs, weights, frame_seconds)


def numbered_in_order(
    texts: Sequence[str], source: Array, arcs: Array, start: int
) -> tuple[tuple[str, ...], IntArray, Array]:
    """Return a lattice's `words`, `first_arc` and `arcs`, as in `assemble`. "" is no word."""
    require(len(arcs), "the lattice is empty")
    costs = np.stack([arcs["acoustic"], arcs["lm"], arcs["graph"]])
    possible = ~np.isposinf(costs).any(axis=0)
    require((np.abs(costs[:, possible]) < MAX_COST).all(), "a score is not a finite number")
    source, arcs = source[possible], arcs[possible]
    words = tuple(dict.fromkeys(filter(None, texts)))
    ids = {word: index for index, word in enumerate(words)}
    arcs["word"] = np.array([ids.get(text, NO_WORD) for text in [*texts, ""]])[arcs["word"]]
    return words, *in_order(*_merge_final_state(source, arcs, start), start)


def set_times(first_arc: IntArray, arcs: Array, length: IntArray) -> None:
    """Give the arcs their `start` and `end`, in place, from how many frames each takes."""
    time = state_times(first_arc, arcs, length, np.zeros_like(length))
    require(time[-1] < 2**31, "the lattice has too many frames")
    arcs["start"] = time[arc_sources(first_arc)]
    arcs["end"] = arcs["start"] + length


def _merge_final_state(source: Array, arcs: Array, start: int) -> tuple[Array, Array]:
    """Merge a sole final state into FINAL, if it adds no cost or time and no word enters it."""
    (ends,) = np.nonzero(arcs["target"] == FINAL)
    if len(ends) != 1:
        return source, arcs
    end, state = arcs[ends[0]], source[ends[0]]
    leaving, entering = source == state, arcs["target"] == state
    adds = end["acoustic"] or end["lm"] or end["graph"] or end["start"] != end["end"]
    if adds or state == start or leaving.sum() > 1 or (arcs["word"][entering] != NO_WORD).any():
        return source, arcs
    arcs["target"][entering] = FINAL
    return source[~leaving], arcs[~leaving]


def in_order(source: Array, arcs: Array, start: int) -> tuple[IntArray, Array]:
    """Trim the arcs to the paths from `start` to FINAL, and sort their states topologically.

    The results are a lattice's `first_arc` and `arcs`. States that are already in topological order
    keep their order. O(arcs log arcs).
    """
    target = arcs["target"].astype(np.int64)
    require((target == FINAL).any(), _NO_END)
    target[target == FINAL] = 2**31
    numbers, dense = np.unique(np.concatenate([source, target, [start]]), return_inverse=True)
    states, arcs = len(numbers), arcs.copy()
    source, arcs["target"] = dense[: len(arcs)].astype(np.int32), dense[len(arcs) : -1]
    order = sorted_states(*group_arcs(source, arcs, states), int(dense[-1]))
    require(len(order), "the lattice has a cycle")
    require(states - 1 in order, _NO_END)
    if (source < arcs["target"]).all():
        order.sort()
    order = np.append(order[order != states - 1], states - 1)
    first_arc, arcs = _renumbered(source, arcs, order, states)
    useful = connected_arcs(first_arc, arcs, np.ones(len(arcs), bool))
    if useful.all():
        return first_arc, arcs
    source = arc_sources(first_arc)[useful]
    return _renumbered(source, arcs[useful], np.union1d(0, arcs["target"][useful]), len(order))


def _renumbered(source: Array, arcs: Array, order: Array, states: int) -> tuple[IntArray, Array]:
    """Keep only the states in `order`, and number them by their position in it."""
    place = np.full(states, -1, np.int32)
    place[order] = np.arange(len(order))
    kept = place[source] >= 0
    arcs = arcs[kept]
    arcs["target"] = place[arcs["target"]]
    return group_arcs(place[source[kept]], arcs, len(order))
