"""Pruned expansion of lattices with any model.

Hypotheses advance through all the lattices together, one depth at a time. At each state, those that
end in the same few words are recombined into the best of them. A hypothesis takes an arc only if
the sum of two losses is within the beam: its cost above the state's best hypothesis under the new
models, and the arc's loss against the best path of the first pass.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import arc_losses, best_part, prune_lattice
from wfstlm.lm.protocol import LanguageModel
from wfstlm.rescore.contexts import LatticeInContext, starts
from wfstlm.rescore.prefixes import Prefixes
from wfstlm.rescore.scored import Scored, arc_words, over_words
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.lattice.shortest_path import NO_WORD, depths

MAX_ARCS = 20_000
# The most histories that one state keeps.
_MOST_HISTORIES = 16
# The same limits for n-grams, which are cheap.
_MAX_NGRAM_ARCS, _MOST_NGRAM_HISTORIES = 200_000, 256
_SLACK = 1e-5

# A hypothesis that arrives at a state has the arc of the result that it came by, the node of its
# words in the prefix tree, and its weighted cost.
_ARRIVAL = np.dtype([("arc", "i8"), ("state", "i4"), ("node", "i4"), ("cost", "f8")])


class _LatticeBatch:
    """Lattices as one graph. Losses and beams are in units of each lattice's LM weight."""

    def __init__(
        self,
        lattices: list[Lattice],
        utterances: Sequence[LatticeInContext],
        models: list[LanguageModel],
    ) -> None:
        self.first_state = np.cumsum([0, *(len(each.first_arc) - 1 for each in lattices)])
        placed = list(zip(lattices, self.first_state, utterances, strict=False))
        self.arcs = np.concatenate([each.arcs for each in lattices])
        self.target = np.concatenate([each.arcs["target"] + first for each, first, _ in placed])
        self.degree = np.concatenate([np.diff(each.first_arc) for each in lattices])
        self.first_arc = np.cumsum(self.degree) - self.degree
        self.depth = np.concatenate([depths(each.first_arc, each.arcs) for each in lattices])
        self.loss = np.concatenate([arc_losses(each) / loss_unit(each) for each in lattices])
        self.state_loss = np.full(len(self.degree), np.inf)
        np.minimum.at(self.state_loss, self.target, self.loss)
        self.fixed = np.concatenate(
            [weighted_costs(each, c.weights) / loss_unit(each) for each, _, c in placed]
        )
        shares = [np.divide(c.weights.model_weights, loss_unit(each)) for each, _, c in placed]
        self.shares = np.repeat(shares, [len(each.arcs) for each in lattices], axis=0)
        scored = [[arc_words(each, model) for each in lattices] for model in models]
        ids, self.offset = (
            np.array([np.concatenate([p[k] for p in row]) for row in scored]) for k in (0, 1)
        )
        self.ids, word = np.unique(ids, axis=1, return_inverse=True)
        self.word = np.where(ids[0] == NO_WORD, NO_WORD, word.ravel()).astype(np.int32)


def loss_unit(lattice: Lattice) -> float:
    """Return what a beam of 1 stands for in this lattice."""
    return lattice.weights.lm_weight or 1.0


def score_pruned(
    utterances: Sequence[LatticeInContext],
    models: Sequence[LanguageModel],
    beam: float,
    history: int | None,
) -> list[Scored]:
    """Expand the lattices. With no `history`, paths merge if the states of n-grams agree."""
    most_arcs = MAX_ARCS if history else _MAX_NGRAM_ARCS
    most_histories = _MOST_HISTORIES if history else _MOST_NGRAM_HISTORIES
    lattices = [
        prune_lattice(utterance.lattice, beam * loss_unit(utterance.lattice))
        for utterance in utterances
    ]
    lattices = [best_part(each, most_arcs, warn=True) for each in lattices]
    scorers = over_words(models, lattices)
    graph = _LatticeBatch(lattices, utterances, scorers)
    prefixes = Prefixes(
        scorers, [starts(utterances, i, model) for i, model in enumerate(scorers)], graph.ids
    )
    first = np.zeros(len(utterances), _ARRIVAL)
    first["arc"], first["state"], first["node"] = (
        -1,
        graph.first_state[:-1],
        np.arange(len(utterances)),
    )
    waiting = defaultdict[int, list[Array]](list, {0: [first]})
    states: list[Array] = []  # by depth: the state of the graph that each new one is a copy of
    links: list[tuple[Array, Array]] = []  # arcs of the result, and their targets
    new_arcs: list[tuple[Array, Array, FloatArray]] = []  # their sources, origins and costs
    state_count = arc_count = 0
    for depth in range(graph.depth.max() + 1):
        if depth not in waiting:
            continue
        arrivals = np.concatenate(waiting.pop(depth))
        nodes = arrivals["node"]
        recent = prefixes.last_words(nodes, history) if history else prefixes.ngram_states(nodes)
        kept, lost, joins = _merged(arrivals, recent, graph, beam, most_histories)
        links.append((arrivals["arc"], state_count + joins))
        source, arc = _arcs_within_beam(kept["state"], lost, graph, beam)
        onward, costs = _follow_arcs(kept[source], arc, graph, prefixes)
        onward["arc"] = arc_count + np.arange(len(arc))
        for later in np.unique(reached := graph.depth[onward["state"]]).tolist():
            waiting[later].append(onward[reached == later])
        states.append(kept["state"])
        new_arcs.append((state_count + source, arc, costs))
        state_count, arc_count = state_count + len(kept), arc_count + len(arc)
    target = np.empty(arc_count + 1, np.int64)  # The last item serves the first arrivals.
    for arcs, targets in links:
        target[arcs] = targets
    source, origin, costs = map(np.concatenate, zip(*new_arcs, strict=True))
    return _split(lattices, graph, np.concatenate(states), source, target[:-1], origin, costs)


def _merged(
    arrivals: Array, recent: IntArray, graph: _LatticeBatch, beam: float, most_histories: int
) -> tuple[Array, DoubleArray, Array]:
    """Merge and prune arrivals. Give those kept, their losses, and the one that each joins.

    Arrivals at one state merge if their columns of `recent`, their last words, are equal.
    An arrival that has lost too much joins the best of its state, so that its path stays.
    """
    order = np.lexsort((arrivals["cost"], *recent, arrivals["state"]))
    ranked = arrivals[order]
    is_cheapest = np.append(
        True, (np.diff(ranked["state"]) != 0) | np.diff(recent[:, order]).any(axis=0)
    )
    by_cost = np.lexsort((ranked["cost"][is_cheapest], ranked["state"][is_cheapest]))
    merged = ranked[is_cheapest][by_cost]
    best = np.searchsorted(merged["state"], merged["state"])
    lost, rank = merged["cost"] - merged["cost"][best], np.arange(len(best)) - best
    survives = (lost + graph.state_loss[merged["state"]] <= beam) & (rank < most_histories)
    survives = (survives & (graph.degree[merged["state"]] > 0)) | (rank == 0)
    number = np.cumsum(survives) - 1
    joins = np.empty(len(arrivals), np.int64)
    joins[order] = np.where(survives, number, number[best])[by_cost.argsort()][
        np.cumsum(is_cheapest) - 1
    ]
    return merged[survives], lost[survives], joins


def _arcs_within_beam(
    state: IntArray, lost: DoubleArray, graph: _LatticeBatch, beam: float
) -> tuple[Array, Array]:
    """List the arcs that each hypothesis takes, as an array of hypotheses and one of arcs."""
    degree = graph.degree[state]
    source = np.arange(len(state)).repeat(degree)
    arc = np.arange(len(source)) + (graph.first_arc[state] - degree.cumsum() + degree)[source]
    within = (lost[source] + graph.loss[arc] <= beam + _SLACK) | (lost[source] == 0)
    return source[within], arc[within]


def _follow_arcs(
    onward: Array, arc: Array, graph: _LatticeBatch, prefixes: Prefixes
) -> tuple[Array, FloatArray]:
    """Move copies of hypotheses along their arcs. Also returns arcs x models of costs."""
    costs, has_word = graph.offset[:, arc].T, graph.word[arc] != NO_WORD
    word = graph.word[arc[has_word]]
    onward["node"][has_word], word_costs = prefixes.extend(onward["node"][has_word], word)
    costs[has_word] += word_costs
    onward["cost"] += graph.fixed[arc] + (costs * graph.shares[arc]).sum(axis=1)
    onward["state"] = graph.target[arc]
    return onward, costs


def _split(
    lattices: list[Lattice], graph: _LatticeBatch, copied: Array, source: Array, target: Array,
    origin: Array, costs: FloatArray,
) -> list[Scored]:  # fmt: skip
    """Split the result into a lattice for each input. States keep the order of their originals."""
    order = np.argsort(copied, kind="stable")
    place, bounds = order.argsort(), np.searchsorted(copied[order], graph.first_state)
    by_source = np.argsort(source := place[source], kind="stable")
    cuts, results = np.searchsorted(source[by_source], bounds), []
    for index, lattice in enumerate(lattices):
        members, first = by_source[cuts[index] : cuts[index + 1]], bounds[index]
        arcs = graph.arcs[origin[members]]
        arcs["target"] = place[target[members]] - first
        first_arc = np.searchsorted(source[members], np.arange(first, bounds[index + 1] + 1))
        new = replace(lattice, first_arc=first_arc.astype(np.int32), arcs=arcs)
        results.append(Scored(new, costs[members].T))
    return results
