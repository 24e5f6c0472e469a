"""Weights from the expected number of errors, which is smooth where the count itself is rough."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest_arcs
from wfstlm_kernels.core.jit import DoubleArray, IntArray
from wfstlm_kernels.lattice.shortest_path import NO_WORD, best_arcs

_HYPOTHESES = 30
_SHARPNESS = 2.0  # Costs are multiplied by this, in units of the LM weight, to give probabilities.


class Trial(NamedTuple):
    """An utterance whose arcs cost `fixed + weights @ features`."""

    lattice: Lattice
    errors_of: Callable[[IntArray], int]  # It takes the ids of a path's words in the lattice.
    fixed: DoubleArray
    features: DoubleArray

    def errors(self, point: DoubleArray) -> int:
        costs = self.fixed + point @ self.features
        return self.errors_of(
            best_arcs(self.lattice.first_arc, self.lattice.arcs, costs)[0]["word"]
        )


def _listed(trial: Trial, point: DoubleArray) -> DoubleArray:
    """For each of the best hypotheses, a column of its errors, its fixed cost and its features."""
    lattice = trial.lattice
    paths = nbest_arcs(lattice, trial.fixed + point @ trial.features, _HYPOTHESES)
    said = (lattice.arcs["word"][path] for path in paths)
    errors = [trial.errors_of(words[words != NO_WORD]) for words in said]
    arcs, starts = np.concatenate(paths), np.cumsum([0, *map(len, paths[:-1])])
    costs = np.vstack([trial.fixed[arcs], trial.features[:, arcs]])
    return np.vstack([errors, np.add.reduceat(costs, starts, axis=1)])


def least_risk(trials: Sequence[Trial], start: DoubleArray, lowest: DoubleArray) -> DoubleArray:
    """The weights near `start` with the fewest expected errors. The last is the word bonus."""
    from scipy.optimize import minimize

    lists = [_listed(trial, start) for trial in trials]
    owner = np.arange(len(lists)).repeat([each.shape[1] for each in lists])
    table, first = np.hstack(lists), np.searchsorted(owner, np.arange(len(lists)))
    unit = max(start[:-1].sum(), 0.5)

    def risk(point: DoubleArray) -> tuple[float, DoubleArray]:
        costs = (table[1] / unit + point @ table[2:]) * _SHARPNESS
        share = np.exp(np.minimum.reduceat(costs, first)[owner] - costs)
        share /= np.bincount(owner, share)[owner]
        expected = np.bincount(owner, share * table[0])
        slope = table[2:] @ (share * (expected[owner] - table[0])) * _SHARPNESS
        moved = point - start / unit  # This penalty holds weights that make no difference.
        return expected.sum() + moved @ moved, slope + 2 * moved

    bounds = [(low / unit, 1e3 / unit) for low in lowest]
    return (minimize(risk, start / unit, jac=True, bounds=bounds).x * unit).round(4)
