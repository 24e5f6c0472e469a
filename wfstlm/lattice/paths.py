"""Paths through a lattice: the best, the N best, and the closest to a reference."""

from dataclasses import replace
from itertools import repeat

import numpy as np

from wfstlm.io.lines import tidy
from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.weights import Weights, applied_to
from wfstlm.runtime.errors import log, require
from wfstlm.text.transcripts import Transcript, Word
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.edit_distance import oracle_arcs
from wfstlm_kernels.lattice.nbest import nbest_lattice, nbest_search, path_to
from wfstlm_kernels.lattice.shortest_path import (
    NO_WORD,
    best_arcs,
    connected_arcs,
    costs_through,
    word_posteriors,
)

MAX_NBEST = 1_000_000


def _transcript(
    lattice: Lattice, path: Array, cost: float, confidence: FloatArray | None = None
) -> Transcript:
    words = map(
        Word,
        map(lattice.words.__getitem__, path["word"].tolist()),
        (path["start"] * lattice.frame_seconds).round(6).tolist(),
        (path["end"] * lattice.frame_seconds).round(6).tolist(),
        repeat(None) if confidence is None else confidence.tolist(),
    )
    return Transcript(lattice.id, tuple(words), -float(cost))


def _along(lattice: Lattice, path: IntArray, costs: DoubleArray) -> Transcript:
    arcs = lattice.arcs.take(path)
    return _transcript(lattice, arcs[arcs["word"] != NO_WORD], costs[path].sum())


def best_path(
    lattice: Lattice, weights: Weights | None = None, *, confidences: bool = False
) -> Transcript:
    """The cheapest path, by default under the lattice's own weights. O(arcs).

    A word's confidence is the posterior probability that the same word covers its middle frame.
    """
    path, cost = best_arcs(lattice.first_arc, lattice.arcs, weighted_costs(lattice, weights))
    if not confidences:
        return _transcript(lattice, path, cost)
    posterior = arc_posteriors(replace(lattice, weights=applied_to(lattice.weights, weights)))
    return _transcript(lattice, path, cost, word_posteriors(lattice.arcs, posterior, path))


def arc_posteriors(lattice: Lattice, scale: float | None = None) -> DoubleArray:
    """The probability that the path takes each arc, once the costs are multiplied by `scale`.

    By default that is 1, or 1 over an LM weight above 1. O(arcs).
    """
    scale = 1 / max(lattice.weights.lm_weight, 1.0) if scale is None else scale
    require(0 < scale <= 1e4, f"the scale must be above 0 and at most 10,000, not {scale}")
    return np.exp(
        -costs_through(lattice.first_arc, lattice.arcs, weighted_costs(lattice) * scale, True)
    )


def arc_losses(lattice: Lattice) -> DoubleArray:
    """How much more than the best path the best one through each arc costs."""
    return costs_through(lattice.first_arc, lattice.arcs, weighted_costs(lattice), False)


def best_words(lattice: Lattice) -> list[str]:
    """The words of `best_path`, at a fraction of its cost."""
    path, _ = best_arcs(lattice.first_arc, lattice.arcs, weighted_costs(lattice))
    return list(map(lattice.words.__getitem__, path["word"].tolist()))


def _steps(lattice: Lattice, costs: DoubleArray, n: int) -> tuple[IntArray, IntArray, IntArray]:
    require(1 <= n <= MAX_NBEST, f"the number of hypotheses must be from 1 to {MAX_NBEST:,}")
    room = 1024
    while not len((found := nbest_search(lattice.first_arc, lattice.arcs, costs, n, room))[2]):
        room *= 4
    return found


def nbest(lattice: Lattice, n: int, weights: Weights | None = None) -> list[Transcript]:
    """The `n` cheapest distinct word sequences, best first."""
    costs = weighted_costs(lattice, weights)
    return [_along(lattice, path, costs) for path in nbest_arcs(lattice, costs, n)]


def nbest_arcs(lattice: Lattice, costs: DoubleArray, n: int) -> list[IntArray]:
    """The numbers of the arcs on the best paths with distinct words, under any costs."""
    previous, taken, ends = _steps(lattice, costs, n)
    return [path_to(previous, taken, end) for end in ends.tolist()]


def nbest_paths(lattice: Lattice, n: int, beam: float = np.inf) -> list[Array]:
    """The arcs of the `n` best paths, as far as they are within `beam` of the best."""
    costs = weighted_costs(lattice)
    paths = nbest_arcs(lattice, costs, n)
    limit = costs[paths[0]].sum() + beam
    return [lattice.arcs.take(path) for path in paths if costs[path].sum() <= limit]


def lattice_of_paths(lattice: Lattice, paths: list[Array]) -> tuple[Lattice, Array]:
    """The lattice with just these arcs, each path apart, and the new place of each arc."""
    arcs, inner = np.concatenate(paths), np.ones(sum(map(len, paths)), bool)
    inner[np.cumsum([len(path) for path in paths]) - 1] = False
    reached, last = np.cumsum(inner, dtype=np.int32) * inner, len(arcs) - len(paths) + 1
    arcs["target"], source = np.where(inner, reached, last), np.roll(reached, 1)
    first_arc, arcs = group_arcs(source, arcs, last + 1)
    return replace(lattice, first_arc=first_arc, arcs=arcs), source.argsort(kind="stable").argsort()


def nbest_tree(lattice: Lattice, n: int) -> Lattice:
    """The lattice with just those paths, in which each state has one history."""
    first_arc, arcs = nbest_lattice(lattice.arcs, *_steps(lattice, weighted_costs(lattice), n))
    return replace(lattice, first_arc=first_arc, arcs=arcs)


def oracle_path(lattice: Lattice, reference: str) -> Transcript:
    """The path with the fewest word errors against `reference`. O(arcs * words)."""
    ids = {word: index for index, word in enumerate(lattice.words)}
    wanted = np.array([ids.get(word, len(ids)) for word in tidy(reference).split()], np.int32)
    path = oracle_arcs(lattice.first_arc, lattice.arcs, wanted)
    return _along(lattice, path, weighted_costs(lattice))


def prune_lattice(lattice: Lattice, beam: float) -> Lattice:
    """Only the arcs on paths that cost at most `beam` more than the best. O(arcs)."""
    require(beam >= 0, f"the beam must be 0 or more, not {beam}")
    loss, source = arc_losses(lattice), arc_sources(lattice.first_arc)
    keep = connected_arcs(lattice.first_arc, lattice.arcs, loss <= beam + 1e-6)
    used = np.zeros(len(lattice.first_arc) - 1, np.int32)
    used[lattice.arcs["target"][keep]] = 1
    state, arcs = used.cumsum(dtype=np.int32), lattice.arcs[keep]
    arcs["target"] = state[arcs["target"]]
    first_arc, arcs = group_arcs(state[source[keep]], arcs, state[-1] + 1)
    return replace(lattice, first_arc=first_arc, arcs=arcs)


def best_part(lattice: Lattice, most_arcs: int, warn: bool = False) -> Lattice:
    """The lattice within the widest beam that leaves `most_arcs`, or else its best path."""
    if len(lattice.arcs) <= most_arcs:
        return lattice
    if warn:
        log.warning("%s: pruned to stay within %d arcs", lattice.id, most_arcs)
    beam = np.partition(arc_losses(lattice), most_arcs)[most_arcs] - 2e-6
    return prune_lattice(lattice, beam) if beam >= 0 else nbest_tree(lattice, 1)
