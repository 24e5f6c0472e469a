"""Confusion networks, and the transcript with the fewest expected word errors."""

import numpy as np

from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import arc_posteriors, best_part
from wfstlm.text.transcripts import Transcript, Word
from wfstlm_kernels.core.jit import DoubleArray
from wfstlm_kernels.lattice.mbr_alignment import slot_posteriors
from wfstlm_kernels.lattice.shortest_path import NO_WORD, best_arcs

_ROUNDS = 20
_LEAST = 1e-4  # Less likely words are left out of a slot.
_MOST_CELLS = 1 << 26  # Arcs times slots.


def _aligned(lattice: Lattice, scale: float | None) -> tuple[Lattice, DoubleArray, float]:
    """Align with the best path, take the likeliest word of each slot, and repeat until it stays."""
    words = best_arcs(lattice.first_arc, lattice.arcs, weighted_costs(lattice))[0]["word"]
    lattice = best_part(lattice, _MOST_CELLS // (2 * len(words) + 1), warn=True)
    posterior, target = arc_posteriors(lattice, scale) + 1e-300, lattice.arcs["target"]
    share = posterior / np.bincount(target, posterior)[target]
    for _ in range(_ROUNDS):
        slots = np.full(2 * len(words) + 1, NO_WORD, np.int32)  # An empty slot beside every word.
        slots[1::2] = words
        found, risk = slot_posteriors(
            lattice.first_arc, lattice.arcs, share, slots, len(lattice.words)
        )
        best = found[:, :, 0].argmax(axis=1)
        before, words = words, best[best < len(lattice.words)]
        if np.array_equal(before, words):
            break
    return lattice, found, risk


def _slots(lattice: Lattice, found: DoubleArray) -> list[tuple[Word, ...]]:
    network, texts = [], (*lattice.words, "")
    for slot in found[found[:, :-1, 0].max(axis=1, initial=0) >= _LEAST]:
        slot[-1, 1:] = slot[:-1, 1:].sum(axis=0) * slot[-1, 0] / slot[:-1, 0].sum()
        chosen = np.flatnonzero(slot[:, 0] >= _LEAST)
        chosen = chosen[np.argsort(-slot[chosen, 0], kind="stable")]
        times = (slot[chosen, 1:] / slot[chosen, :1] * lattice.frame_seconds).round(3).T.tolist()
        names, shares = map(texts.__getitem__, chosen), slot[chosen, 0].clip(max=1).tolist()
        network.append(tuple(map(Word, names, *times, shares)))
    return network


def confusion_network(lattice: Lattice, scale: float | None = None) -> list[tuple[Word, ...]]:
    """The lattice as a row of slots. Each has its words, likeliest first; "" stands for none.

    A word's `confidence` is its posterior in that slot, with `scale` as in `arc_posteriors`.
    """
    return _slots(*_aligned(lattice, scale)[:2])


def mbr_path(lattice: Lattice, scale: float | None = None) -> Transcript:
    """The minimum Bayes risk transcript: the likeliest word of each slot of `confusion_network`.

    It need not be a path of the lattice. Its `score` is minus its expected number of word errors.
    """
    lattice, found, risk = _aligned(lattice, scale)
    words = tuple(slot[0] for slot in _slots(lattice, found) if slot[0].text)
    return Transcript(lattice.id, words, -risk)
