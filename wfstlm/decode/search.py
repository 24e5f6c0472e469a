"""What the searches of one decoder share, and the arrays that each works in."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wfstlm.decode.network import SearchSpace
from wfstlm.decode.token_search import FIRST_TOKEN
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.search import token_passing as kernels
from wfstlm_kernels.search.lattice_records import LatticeArrays, compact
from wfstlm_kernels.search.token_passing import CACHED, RECORD, SLOT, STATUS, TOKEN, Network, Work

_MAX_STACK = 1 << 20
_STATUS_ROWS = 4  # One is used. The rest keep other threads' data off its cache lines.


def _token_arrays(size: int) -> dict[str, Any]:
    return {
        "tokens": np.zeros(size, TOKEN),
        "offers": np.zeros(size, TOKEN),
        "slots": np.zeros(2 * size, SLOT),
        "costs": np.zeros(size, np.float32),
    }


def _new_work(labels: int) -> Work:
    return Work(
        status=np.zeros(_STATUS_ROWS, STATUS)[1:2],
        stack=np.zeros(32, TOKEN),
        labels=np.zeros(labels, np.int32),
        label_costs=np.zeros(labels, np.float32),
        records=np.zeros(1 << 17, RECORD),
        cache=np.zeros(1 << 14, CACHED),
        leaders=np.zeros(1 << 14, CACHED),
        **_token_arrays(256),
    )


def with_room(work: Work) -> Work:
    """Make room in whichever arrays the search found full."""
    status = work.status[0]
    alive = work.tokens[: status["tokens"]]
    if status["full"] & kernels.FULL_RECORDS:
        used = status["records"]
        status["records"] = compact(work.records[:used], alive, float(status["lattice_beam"]))
        if 2 * status["records"] >= used:
            work = work._replace(records=np.concatenate([work.records, work.records]))
    if status["full"] & kernels.FULL_TOKENS:
        work = work._replace(**_token_arrays(2 * len(work.tokens)))
        work.tokens[: len(alive)] = alive
    if status["full"] & kernels.FULL_STACK:
        require(len(work.stack) < _MAX_STACK, "the graph has a cycle of epsilons")
        work = work._replace(stack=np.zeros(2 * len(work.stack), TOKEN))
    return work


@dataclass(frozen=True, eq=False)
class Search:
    """`idle` has the arrays of finished searches, for reuse."""

    space: SearchSpace
    network: Network
    weights: Weights
    idle: list[Work] = field(default_factory=list)

    def take_work(self) -> Work:
        try:
            return self.idle.pop()
        except IndexError:
            return _new_work(len(self.network.first_unit))

    def look_at(self, scores: Array) -> None:
        """Check that the graph fits the scores, if they are among the first of the run."""
        if self.space.check is not None:
            self.space.check.look_at(scores, self._best_words)

    def _best_words(self, scores: Array) -> list[str]:
        from wfstlm.decode.stream import best_words_of  # A stream is made from a search.

        return best_words_of(self, scores)

    @property
    def is_ctc(self) -> bool:
        return not len(self.network.column)

    @property
    def word_costs(self) -> tuple[FloatArray, float]:
        """The last two arguments of `make_lattice`."""
        return self.space.word_cost, self.weights.unknown_penalty

    def words(self, table: IntArray, units: IntArray) -> tuple[str, ...]:
        """The words of the graph in `table`, and in its gaps those that `units` spell."""
        space, spelled = self.space, iter(list[str]())
        if len(units):
            spelled = iter(space.case(space.lexicon.write(units.tolist())).split(" ")[1:])
        return tuple([space.words[word] if word >= 0 else next(spelled) for word in table.tolist()])

    def lattice(self, name: str, seconds: float, arrays: LatticeArrays, complete: bool) -> Lattice:
        first_arc, arcs, table, units, word_cost = arrays
        words = self.words(table, units)
        found = Lattice(name, words, word_cost, first_arc, arcs, self.weights, seconds, complete)
        joiner = self.space.joiner
        return found if joiner is None else joiner.lattice(found, (table - FIRST_TOKEN).tolist())
