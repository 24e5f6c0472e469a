"""The context tree of a sequence memoizer during training."""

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
_SLOTS_PER_TOKEN = 4  # This is enough for natural text, and unused slots take no memory.
_BLOCK = 1 << 20


class Tree:
    """A new tree, or a copy of an old one, with room for `tokens` more tokens.

    `old` holds the old tree's nodes and slots, and the new id of each of its words. No context is
    longer than `depth`.
    """

    def __init__(
        self, depth: int, tokens: int, old: tuple[Array, Array, IntArray] | None = None
    ) -> None:
        nodes, slots, new_id = old or _bare_root()
        room = len(slots) + _SLOTS_PER_TOKEN * (tokens + 1)
        require(room <= LARGEST, "the text is too long for a memoizer")
        self._depth, self._allocator = depth, np.full(LEDGER, NONE, np.int64)
        self._nodes, self._slots = np.empty(len(nodes) + 2 * tokens + 2, NODE), np.empty(room, SLOT)
        self._nodes[: len(nodes)] = nodes
        self._allocator[NODES], self._allocator[HISTORY] = len(nodes), ROOT
        self._allocator[SLOTS] = copy_renumbered(self.nodes, slots, new_id, self._slots)
        if old is None:  # Documents start with the history </s>.
            self.add(np.array([END], np.int32), np.array([False]))

    @property
    def nodes(self) -> Array:
        return self._nodes[: self._allocator[NODES]]

    @property
    def slots(self) -> Array:
        return self._slots[: self._allocator[SLOTS]]

    def add(self, ids: IntArray, starts: BoolArray) -> None:
        """Seat more text in one pass. `starts` marks the first token of each document."""
        schedule, done = schedule_of(SEATING), 0
        with progress("memoizing", len(ids)) as advance:
            while done < len(ids):
                block = ids[done : done + _BLOCK], starts[done : done + _BLOCK]
                added = kernels.grow(
                    self._nodes, self._slots, self._allocator, schedule, self._depth, *block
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
        first_table = np.append(np.full(len(slots), NONE, np.int32), np.int32(0))
        table_pool = np.zeros((len(ids) + 1, 2), np.int32)
        table_pool[:, 1] = np.arange(1, len(table_pool) + 1)
        sums = {name: np.zeros(len(slots)) for name in ("customers", "tables")}
        for name in sums:
            nodes[name] = slots[name] = 0
        schedule, burn_in = schedule_of(parameters), sweeps // 4
        for sweep in tracked(range(sweeps + 1), "sweeping", sweeps + 1):
            kernels.sweep(
                nodes, slots, schedule, ids, starts, first_table, table_pool, sweep > 0, rng
            )
            if sweep > burn_in:
                for name, total in sums.items():
                    total += slots[name]
        for name, total in sums.items():
            slots[name] = total / (sweeps - burn_in)
        kernels.recount(nodes, slots)

    def _enlarge(self) -> None:
        """Double the array of slots."""
        require(len(self._slots) < LARGEST, "the text is too long for a memoizer")
        larger = np.empty(min(2 * len(self._slots), LARGEST), SLOT)
        larger[: len(self.slots)] = self.slots
        self._slots = larger


def _bare_root() -> tuple[Array, Array, IntArray]:
    """Return an empty tree, in the form of `Tree`'s argument `old`."""
    return np.array([(0, NONE, 0, 0, 0, 0)], NODE), np.empty(0, SLOT), np.empty(0, np.int32)
