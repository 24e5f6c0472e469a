"""Minimum-risk tuning. The expected number of errors is smooth, unlike the error count."""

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


def _nbest_table(trial: Trial, point: DoubleArray) -> DoubleArray:
    """Give a column for each N-best hypothesis: its errors, its fixed cost and its features."""
    lattice = trial.lattice
    paths = nbest_arcs(lattice, trial.fixed + point @ trial.features, _HYPOTHESES)
    word_sequences = (lattice.arcs["word"][path] for path in paths)
    errors = [trial.errors_of(words[words != NO_WORD]) for words in word_sequences]
    arcs, starts = np.concatenate(paths), np.cumsum([0, *map(len, paths[:-1])])
    costs = np.vstack([trial.fixed[arcs], trial.features[:, arcs]])
    return np.vstack([errors, np.add.reduceat(costs, starts, axis=1)])


def least_risk(trials: Sequence[Trial], start: DoubleArray, lowest: DoubleArray) -> DoubleArray:
    """Find the weights near `start` with the fewest expected errors. The last is the word bonus."""
    from scipy.optimize import minimize

    lists = [_nbest_table(trial, start) for trial in trials]
    utterance_of = np.arange(len(lists)).repeat([each.shape[1] for each in lists])
    table, first = np.hstack(lists), np.searchsorted(utterance_of, np.arange(len(lists)))
    unit = max(start[:-1].sum(), 0.5)

    def risk(point: DoubleArray) -> tuple[float, DoubleArray]:
        costs = (table[1] / unit + point @ table[2:]) * _SHARPNESS
        posterior = np.exp(np.minimum.reduceat(costs, first)[utterance_of] - costs)
        posterior /= np.bincount(utterance_of, posterior)[utterance_of]
        expected = np.bincount(utterance_of, posterior * table[0])
        gradient = table[2:] @ (posterior * (expected[utterance_of] - table[0])) * _SHARPNESS
        # This L2 penalty keeps weights that make no difference at their start.
        moved = point - start / unit
        return expected.sum() + moved @ moved, gradient + 2 * moved

    bounds = [(low / unit, 1e3 / unit) for low in lowest]
    return (minimize(risk, start / unit, jac=True, bounds=bounds).x * unit).round(4)
