"""Keeping the costs that a lattice holds in `lm` beside those of the first pass's LM.

Kaldi has one graph cost for the LM, transitions, pronunciations and silences. What remains of it
without the LM has the LM's scale. So that remainder is added to the costs of every new model, and
`lm` stays as it is. Under any weights, the remainder then counts as much as all the LMs together.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfstlm.lattice.fillers import without_fillers
from wfstlm.lattice.lattice import Lattice
from wfstlm.lm.capabilities import Unnormalized
from wfstlm.lm.protocol import LanguageModel
from wfstlm.rescore.scored import Scored
from wfstlm_kernels.core.jit import FloatArray

# An arc's index times this is exact as a float32, and too small to change any path's cost.
_INDEX_UNIT = np.float32(2.0**-64)


class FirstPass(NamedTuple):
    """A lattice with the cost of each arc under the first pass's LM."""

    lattice: Lattice
    lm_cost: FloatArray
    has_fillers: bool  # Whether fillers that the LM scored stand as words.

    def to_search(self) -> Lattice:
        """Return a lattice with the same costs of paths, and only the LM's in `lm`.

        The methods of rescoring copy whole arcs. So `graph`, whose costs move to `acoustic`, can
        carry each arc's index through them.
        """
        arcs = self.lattice.arcs.copy()
        remainder = arcs["lm"] - self.lm_cost
        arcs["acoustic"] += arcs["graph"] + self.lattice.weights.lm_weight * remainder
        arcs["lm"], arcs["graph"] = self.lm_cost, np.arange(len(arcs)) * _INDEX_UNIT
        return replace(self.lattice, arcs=arcs)

    def restored(self, scored: Scored, models: Sequence[LanguageModel]) -> Scored:
        """Undo `to_search` on a method's result, and add the remainders to the models' costs."""
        origin = (scored.lattice.arcs["graph"] / _INDEX_UNIT).astype(np.int32)
        arcs = self.lattice.arcs[origin]
        arcs["target"] = scored.lattice.arcs["target"]
        is_lm = np.array([not model.has_capability(Unnormalized) for model in models])
        costs = scored.costs + is_lm[:, None] * (arcs["lm"] - self.lm_cost[origin])
        lattice = replace(self.lattice, first_arc=scored.lattice.first_arc, arcs=arcs)
        return Scored(without_fillers(lattice) if self.has_fillers else lattice, costs)
