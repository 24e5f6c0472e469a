"""Joining the lattices of consecutive stretches of a recording."""

from collections.abc import Sequence

import numpy as np

from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD


def concatenated(
    name: str, parts: Sequence[tuple[int, Lattice]], weights: Weights, frame_seconds: float
) -> Lattice:
    """Return the lattice in which each part's last state is the next one's first. O(arcs).

    Each part comes with the frame at which it starts. With no part, the only path has no words.
    """
    if not parts:
        arcs = np.array([(1, NO_WORD, 0, 0, 0, 0, 0)], LATTICE_ARC)
        first_arc = np.array([0, 1, 1], np.int32)
        return Lattice(name, (), np.zeros(0, np.float32), first_arc, arcs, weights, frame_seconds)
    cost: dict[str, float] = {}
    for _, part in parts:
        cost.update(zip(part.words, part.word_cost.tolist(), strict=True))
    index = {word: place for place, word in enumerate(cost)}
    all_arcs, first_arcs, states, count = [], [], 0, 0
    for frame, part in parts:
        arcs = part.arcs.copy()
        arcs["word"] = np.array([*map(index.__getitem__, part.words), NO_WORD])[arcs["word"]]
        arcs["target"] += states
        arcs["start"] += frame
        arcs["end"] += frame
        all_arcs.append(arcs)
        first_arcs.append(part.first_arc[:-2] + count)
        states, count = states + len(part.first_arc) - 2, count + len(arcs)
    return Lattice(
        id=name,
        words=tuple(cost),
        word_cost=np.array(list(cost.values()), np.float32),
        first_arc=np.concatenate([*first_arcs, [count, count]]).astype(np.int32),
        arcs=np.concatenate(all_arcs),
        weights=weights,
        frame_seconds=frame_seconds,
        complete=all(part.complete for _, part in parts),
    )
