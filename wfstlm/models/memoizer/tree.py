"""A context tree while it grows."""

import numpy as np

from wfstlm.models.memoizer.discounts import SEATING, schedule_of
from wfstlm.runtime.errors import require
from wfstlm.runtime.progress import progress, tracked
from wfstlm_kernels.core.jit import Array, BoolArray, DoubleArray, IntArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models import chinese_restaurant as kernels
from wfstlm_kernels.models.chinese_restaurant import HISTORY, LEDGER, NODES, SLOTS
from wfstlm_kernels.models.context_tree import NODE, NONE, ROOT, SLOT, copy_renumbered

LARGEST = 2**31 - 1
_SLOTS_PER_TOKEN = 4  # Enough for natural text. What is not used is never touched.
_BLOCK = 1 << 20


class Tree:
    """A copy of a tree, or a new one, with room for `tokens` more tokens.

    `new_id` renumbers the words of the old one. No context is longer than `depth`.
    """

    def __init__(
        self, depth: int, tokens: int, old: tuple[Array, Array, IntArray] | None = None
    ) -> None:
        nodes, slots, new_id = old or _bare_root()
        room = len(slots) + _SLOTS_PER_TOKEN * (tokens + 1)
        require(room <= LARGEST, "the text is too long for a memoizer")
        self._depth, self._ledger = depth, np.full(LEDGER, NONE, np.int64)
        self._nodes, self._slots = np.empty(len(nodes) + 2 * tokens + 2, NODE), np.empty(room, SLOT)
        self._nodes[: len(nodes)] = nodes
        self._ledger[NODES], self._ledger[HISTORY] = len(nodes), ROOT
        self._ledger[SLOTS] = copy_renumbered(self.nodes, slots, new_id, self._slots)
        if old is None:  # The history with which documents start.
            self.add(np.array([END], np.int32), np.array([False]))

    @property
    def nodes(self) -> Array:
        return self._nodes[: self._ledger[NODES]]

    @property
    def slots(self) -> Array:
        return self._slots[: self._ledger[SLOTS]]

    def add(self, ids: IntArray, starts: BoolArray) -> None:
        """Seat more text in one pass. `starts` marks the first token of each document."""
        schedule, done = schedule_of(SEATING), 0
        with progress("memoizing", len(ids)) as advance:
            while done < len(ids):
                block = ids[done : done + _BLOCK], starts[done : done + _BLOCK]
                added = kernels.grow(
                    self._nodes, self._slots, self._ledger, schedule, self._depth, *block
                )
                if added < len(block[0]):
                    self._enlarge()
                done += added
                advance(added)

    def resample(
        self, ids: IntArray, starts: BoolArray, parameters: DoubleArray, sweeps: int, seed: int
    ) -> None:
        """Replace the counts by their means over Gibbs sweeps. `ids` is all of the tree's text."""
        nodes, slots, rng = self.nodes, self.slots, np.random.default_rng(seed)
        lists = np.append(np.full(len(slots), NONE, np.int32), np.int32(0))
        big = np.zeros((len(ids) + 1, 2), np.int32)
        big[:, 1] = np.arange(1, len(big) + 1)
        sums = {name: np.zeros(len(slots)) for name in ("customers", "tables")}
        for name in sums:
            nodes[name] = slots[name] = 0
        schedule, burn_in = schedule_of(parameters), sweeps // 4
        for sweep in tracked(range(sweeps + 1), "sweeping", sweeps + 1):
            kernels.sweep(nodes, slots, schedule, ids, starts, lists, big, sweep > 0, rng)
            if sweep > burn_in:
                for name, total in sums.items():
                    total += slots[name]
        for name, total in sums.items():
            slots[name] = total / (sweeps - burn_in)
        kernels.recount(nodes, slots)

    def _enlarge(self) -> None:
        require(len(self._slots) < LARGEST, "the text is too long for a memoizer")
        larger = np.empty(min(2 * len(self._slots), LARGEST), SLOT)
        larger[: len(self.slots)] = self.slots
        self._slots = larger


def _bare_root() -> tuple[Array, Array, IntArray]:
    return np.array([(0, NONE, 0, 0, 0, 0)], NODE), np.empty(0, SLOT), np.empty(0, np.int32)
