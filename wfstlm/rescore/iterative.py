"""Iterative decoding (Deoras, Mikolov and Church, 2011): hill climbing, one island at a time.

The lattice is cut at times that few paths cross in mid-word. With the words outside one island
fixed, its best alternatives are scored as whole sentences, and the best of them is kept. When an
island changes, its neighbours are tried again.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import arc_posteriors, best_part, lattice_of_paths, nbest_paths
from wfstlm.lm.protocol import LanguageModel
from wfstlm.rescore.contexts import LatticeInContext
from wfstlm.rescore.nbest import score_trees
from wfstlm.rescore.pruned import MAX_ARCS
from wfstlm.rescore.scored import Scored
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray
from wfstlm_kernels.lattice.iterative_decoding import paths_with_gap
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_CROSSING = 0.05  # A cut severs at most this much of the probability.
# Posteriors are flattened for cutting, so that weaker hypotheses count too.
_FLATTENING = 0.3
_LONGEST_ISLAND = 8  # words

# One lattice's search is a generator.
# It yields paths, is sent their costs by model and arc, and returns all that it has had scored.
_Climb = Generator[list[Array], FloatArray, Scored]


def score_iteratively(
    utterances: Sequence[LatticeInContext], models: Sequence[LanguageModel], n: int, beam: float
) -> list[Scored]:
    """Decode each lattice iteratively, and give a lattice of every sentence that was scored.

    All lattices advance together, so that their hypotheses share the models' batches.
    """
    climbs = [_climb(utterance, n, beam) for utterance in utterances]
    pending = {index: next(climb) for index, climb in enumerate(climbs)}
    results: dict[int, Scored] = {}
    while pending:
        trees = [
            lattice_of_paths(utterances[index].lattice, paths) for index, paths in pending.items()
        ]
        scored = score_trees([tree for tree, _ in trees], [utterances[i] for i in pending], models)
        for index, each, (_, place) in zip(list(pending), scored, trees, strict=True):
            try:
                pending[index] = climbs[index].send(each.costs[:, place])
            except StopIteration as done:
                results[index] = done.value
                del pending[index]
    return [results[index] for index in range(len(utterances))]


def _word_arcs(path: Array) -> Array:
    return path[path["word"] != NO_WORD]


def _cuts(lattice: Lattice, best: Array) -> DoubleArray:
    """Give the times between islands. Each lies between two words of the best path."""
    arcs, unit = lattice.arcs, lattice.weights.lm_weight or 1.0
    posterior = arc_posteriors(lattice, _FLATTENING / unit) * (arcs["word"] != NO_WORD)
    margin = (arcs["end"] - arcs["start"]) / 4
    times = (best["end"][:-1] + best["start"][1:]) / 2
    inside = (arcs["start"] + margin < times[:, None]) & (times[:, None] < arcs["end"] - margin)
    crossing = inside @ posterior
    chosen = [-1, *np.flatnonzero(crossing <= _CROSSING).tolist(), len(times)]
    while (sizes := np.diff(chosen)).max() > _LONGEST_ISLAND:
        low, high = chosen[sizes.argmax()] + 1, chosen[sizes.argmax() + 1]
        chosen.insert(sizes.argmax() + 1, low + int(crossing[low:high].argmin()))
    return times[chosen[1:-1]]


def _climb(utterance: LatticeInContext, n: int, beam: float) -> _Climb:
    lattice = best_part(utterance.lattice, MAX_ARCS, warn=True)
    scaled_beam, shares = (
        beam * (lattice.weights.lm_weight or 1.0),
        np.array(utterance.weights.model_weights),
    )
    paths: list[Array] = []
    costs: list[FloatArray] = []
    totals: list[float] = []
    seen: set[bytes] = set()

    def score_new(candidates: list[Array]) -> Generator[list[Array], FloatArray, None]:
        if new := [path for path in candidates if _word_arcs(path)["word"].tobytes() not in seen]:
            costs.append((yield new))
            each = weighted_costs(replace(lattice, arcs=np.concatenate(new)), utterance.weights)
            starts = np.cumsum([0, *map(len, new[:-1])])
            totals.extend(np.add.reduceat(each + shares @ costs[-1], starts))
            seen.update(_word_arcs(path)["word"].tobytes() for path in new)
            paths.extend(new)

    yield from score_new(nbest_paths(lattice, 1))
    cuts = _cuts(lattice, _word_arcs(paths[0]))
    waiting = list(range(len(cuts) + 1))
    while waiting:
        island, best = waiting.pop(0), int(np.argmin(totals))
        words = _word_arcs(paths[best])
        middle = np.maximum.accumulate((words["start"] + words["end"]) / 2)
        island_of_word = np.searchsorted(cuts, middle)
        found = paths_with_gap(
            lattice.first_arc,
            lattice.arcs,
            words["word"][island_of_word != island],
            int((island_of_word < island).sum()),
        )
        yield from score_new(
            nbest_paths(replace(lattice, first_arc=found[0], arcs=found[1]), n, scaled_beam)
        )
        if np.argmin(totals) != best:
            near = (island - 1, island + 1)
            waiting += [other for other in near if 0 <= other <= len(cuts) and other not in waiting]
    whole, place = lattice_of_paths(lattice, paths)
    return Scored(whole, np.hstack(costs)[:, place.argsort()])
