"""Paths through a lattice: the best, the N best, the oracle, and those within a beam."""

from dataclasses import replace
from itertools import repeat

import numpy as np

from wfstlm.io.lines import tidy
from wfstlm.lattice.lattice import Lattice, arcs_of, weighted_costs, with_arcs
from wfstlm.lattice.spellings import spellings_merged, with_plain_words
from wfstlm.lattice.weighted_arcs import nbest_steps
from wfstlm.lattice.weights import Weights, applied_to
from wfstlm.runtime.errors import log
from wfstlm.text.prose import is_prose, plain_word
from wfstlm.text.transcripts import Transcript, Word
from wfstlm_kernels.core.jit import Array, DoubleArray, FloatArray, IntArray
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.edit_distance import oracle_arcs
from wfstlm_kernels.lattice.nbest import path_to
from wfstlm_kernels.lattice.shortest_path import NO_WORD, best_arcs, word_posteriors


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


def _transcript_of_path(lattice: Lattice, path: IntArray, costs: DoubleArray) -> Transcript:
    arcs = lattice.arcs.take(path)
    return _transcript(lattice, arcs[arcs["word"] != NO_WORD], costs[path].sum())


def best_path(
    lattice: Lattice, weights: Weights | None = None, *, confidences: bool = False
) -> Transcript:
    r"""Find the path of lowest cost. It takes time linear in the number of arcs.

    Args:
        lattice: The lattice to search.
        weights: How to combine the costs; by default as `lattice.weights` does.
        confidences: Whether to give each word a confidence. That is the posterior probability that
            the same word covers its middle frame, with any capitals or punctuation.

    Returns:
        The path's words with their times. Its `score` is minus the path's cost.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> best = wfstlm.best_path(lattice, confidences=True)
        >>> best.text, best.score, [round(word.confidence, 2) for word in best.words]
        ('the cat', -1.0, [1.0, 0.73])
    """
    path, cost = best_arcs(lattice.first_arc, lattice.arcs, weighted_costs(lattice, weights))
    if not confidences:
        return _transcript(lattice, path, cost)
    posterior = arc_posteriors(replace(lattice, weights=applied_to(lattice.weights, weights)))
    merged, said = spellings_merged(lattice), path
    if merged is not lattice:
        said, _ = best_arcs(merged.first_arc, merged.arcs, weighted_costs(merged, weights))
    return _transcript(lattice, path, cost, word_posteriors(merged.arcs, posterior, said))


def arc_posteriors(lattice: Lattice, scale: float | None = None) -> DoubleArray:
    r"""Compute the posterior of each arc by the forward-backward algorithm, in linear time.

    Args:
        lattice: The lattice, whose own weights are used.
        scale: What the costs are multiplied by, above 0 and at most 10,000. A lower scale flattens
            the posteriors. By default it is 1, or 1 over the LM weight if that is above 1.

    Returns:
        For each of `lattice.arcs`, the probability that the path takes it.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> wfstlm.arc_posteriors(lattice)[:2].round(2).tolist()  # The first arc of each path.
        [0.73, 0.27]
    """
    return arcs_of(lattice).posteriors(scale)


def arc_losses(lattice: Lattice) -> DoubleArray:
    """Return how much more than the best path the best path through each arc costs."""
    return arcs_of(lattice).losses()


def best_words(lattice: Lattice) -> list[str]:
    """Return the words of `best_path`, in a fraction of its time."""
    path, _ = best_arcs(lattice.first_arc, lattice.arcs, weighted_costs(lattice))
    return list(map(lattice.words.__getitem__, path["word"].tolist()))


def nbest(lattice: Lattice, n: int, weights: Weights | None = None) -> list[Transcript]:
    r"""Find the best distinct word sequences.

    Args:
        lattice: The lattice to search.
        n: The most hypotheses to return, from 1 to 1,000,000.
        weights: How to combine the costs; by default as `lattice.weights` does.

    Returns:
        The hypotheses, best first. Each has the times and the score of its best path.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> [(each.text, each.score) for each in wfstlm.nbest(lattice, 10)]
        [('the cat', -1.0), ('the hat', -2.0)]
    """
    costs = weighted_costs(lattice, weights)
    return [_transcript_of_path(lattice, path, costs) for path in nbest_arcs(lattice, costs, n)]


def nbest_arcs(lattice: Lattice, costs: DoubleArray, n: int) -> list[IntArray]:
    """Return the arc indices of each of the `n` best paths with distinct words, under `costs`."""
    previous, taken, ends = nbest_steps(lattice.first_arc, lattice.arcs, costs, n)
    return [path_to(previous, taken, end) for end in ends.tolist()]


def nbest_paths(lattice: Lattice, n: int, beam: float = np.inf) -> list[Array]:
    """Return the arcs of each of the `n` best paths that is within `beam` of the best."""
    costs = weighted_costs(lattice)
    paths = nbest_arcs(lattice, costs, n)
    limit = costs[paths[0]].sum() + beam
    return [lattice.arcs.take(path) for path in paths if costs[path].sum() <= limit]


def lattice_of_paths(lattice: Lattice, paths: list[Array]) -> tuple[Lattice, Array]:
    """Return a lattice of these paths, which share only its ends, and each arc's index in it."""
    arcs, inner = np.concatenate(paths), np.ones(sum(map(len, paths)), bool)
    inner[np.cumsum([len(path) for path in paths]) - 1] = False
    reached, last = np.cumsum(inner, dtype=np.int32) * inner, len(arcs) - len(paths) + 1
    arcs["target"], source = np.where(inner, reached, last), np.roll(reached, 1)
    first_arc, arcs = group_arcs(source, arcs, last + 1)
    return replace(lattice, first_arc=first_arc, arcs=arcs), source.argsort(kind="stable").argsort()


def nbest_tree(lattice: Lattice, n: int) -> Lattice:
    """Return the lattice of the `n` best word sequences, as a tree with one final state."""
    return with_arcs(lattice, *arcs_of(lattice).nbest_tree(n))


def oracle_path(lattice: Lattice, reference: str) -> Transcript:
    r"""Find the path with the fewest word errors against a reference.

    The time is proportional to the number of arcs times the length of the reference.

    Args:
        lattice: The lattice to search.
        reference: The words that were said, separated by spaces. Case matters, unless the
            lattice has written words, whose capitals and outer punctuation are ignored.

    Returns:
        The path's words with their times, and its score under the lattice's weights.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> wfstlm.oracle_path(lattice, "a hat").text
        'the hat'
    """
    compared, said = lattice, tidy(reference).split()
    if is_prose(lattice.words):
        compared, said = with_plain_words(lattice), list(filter(None, map(plain_word, said)))
    ids = {word: index for index, word in enumerate(compared.words)}
    wanted = np.array([ids.get(word, len(ids)) for word in said], np.int32)
    path = oracle_arcs(compared.first_arc, compared.arcs, wanted)
    return _transcript_of_path(lattice, path, weighted_costs(lattice))


def prune_lattice(lattice: Lattice, beam: float) -> Lattice:
    r"""Remove the arcs that lie on no path within a beam of the best, in linear time.

    Args:
        lattice: The lattice to prune, whose own weights are used. It is not changed.
        beam: How much more than the best path a path may cost; 0 or more.

    Returns:
        A lattice with the arcs that remain. It always has the best path.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> [each.text for each in wfstlm.nbest(wfstlm.prune_lattice(lattice, 0.5), 10)]
        ['the cat']
    """
    return with_arcs(lattice, *arcs_of(lattice).pruned_to_beam(beam))


def best_part(lattice: Lattice, most_arcs: int, warn: bool = False) -> Lattice:
    """Prune with the widest beam that leaves at most `most_arcs`, or else to the best path."""
    if len(lattice.arcs) <= most_arcs:
        return lattice
    if warn:
        log.warning("%s: pruned to stay within %d arcs", lattice.id, most_arcs)
    return with_arcs(lattice, *arcs_of(lattice).pruned_to_size(most_arcs))
