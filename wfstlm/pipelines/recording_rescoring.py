"""Rescoring recordings with ever slower models: n-grams, LSA, and a neural model.

LSA's row of costs is what it adds to its n-gram's. The neural model's row is what it adds to the
mixture's, less the mean of that for a word, so that a weak model causes no deletions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
from threadpoolctl import threadpool_limits
from xxhash import xxh3_64_hexdigest

from wfstlm.decode.group import OnError
from wfstlm.decode.second_search import Adaptation
from wfstlm.io.container import Container, Writer
from wfstlm.io.journal import Journal, digest
from wfstlm.lattice.lattice import Lattice, arcs_of, weighted_costs
from wfstlm.lattice.paths import best_words, nbest_arcs, prune_lattice
from wfstlm.lattice.weights import Weights
from wfstlm.lm.protocol import LanguageModel
from wfstlm.models.lsa.model import LsaModel
from wfstlm.models.recording.ngrams import FEWEST_WORDS, Component
from wfstlm.models.recording.passages import Passages
from wfstlm.ngram.model import NgramModel
from wfstlm.rescore.pruned import loss_unit
from wfstlm.rescore.recording import (
    Stretch,
    affordable_beam,
    in_context,
    joined,
    read_aloud_if,
    recording_stretches,
    stretch_costs,
)
from wfstlm.rescore.recording_ngrams import with_mixture
from wfstlm.rescore.scored import Scored
from wfstlm.rescore.second_pass_weights import (
    ADAPTED_ONLY,
    WITH_NEURAL,
    WITHOUT_NEURAL,
    Factors,
    factors_of,
    weighed,
)
from wfstlm.runtime.cluster import Threads, Workers
from wfstlm.runtime.progress import progress
from wfstlm.runtime.threads import job_count
from wfstlm.text.documents import Documents
from wfstlm_kernels.core.jit import FloatArray

_GROUP = 8  # A job scores so many stretches.
# A longer context lowers a transformer's perplexity, but removes no more errors.
_LSA_CONTEXT_WORDS, _NEURAL_CONTEXT_WORDS = 500, 48
# A model scores about so many words at most for each that is said, which bounds its time.
_LSA_WORDS_SCORED, _NEURAL_WORDS_SCORED = 25, 7


@dataclass(frozen=True, eq=False)
class SecondPass:
    """The models of a second pass."""

    ngram: NgramModel  # It is the graph's.
    passages: Passages | None
    given: Component | None  # It is the n-gram of the user's documents.
    classes: LanguageModel | None
    lsa: LsaModel | None
    neural: LanguageModel | None
    documents: Documents

    def factors(self, weights: Weights) -> Factors:
        """Return the factors that `weights` hold for these models, or else the defaults."""
        usual = WITH_NEURAL if self.neural else WITHOUT_NEURAL if self.lsa else ADAPTED_ONLY
        return factors_of(weights, usual)


@dataclass(frozen=True)
class Run:
    """Where the work is done, where its errors go, and where it is kept."""

    pool: Workers
    on_error: OnError = None
    journal: Journal | None = None


@dataclass(frozen=True, eq=False)
class _Part:
    """A stretch with its arcs' costs under the mixture, and what LSA adds to those."""

    stretch: Stretch
    mixture: FloatArray
    lsa: FloatArray

    def guide(self) -> Lattice:
        """Return the lattice as it is weighted without a neural model."""
        return weighed(Scored(self.stretch.lattice, self.lsa[None]), WITHOUT_NEURAL)


def _write_costs(costs: list[FloatArray], writer: Writer) -> None:
    writer.add({str(at): each for at, each in enumerate(costs)})


def _read_costs(stored: Container) -> list[FloatArray]:
    return [stored.array(name, np.float32) for name in stored.index]


def _key(parts: Sequence[Stretch]) -> str:
    """Name a job by all that its costs depend on."""
    arcs = [(each.lattice.words, xxh3_64_hexdigest(each.lattice.arcs.tobytes())) for each in parts]
    return digest([arcs, [(each.before, each.is_last) for each in parts]])


def _costs(
    model: LanguageModel, recordings: Sequence[Sequence[Stretch]], run: Run
) -> Iterator[FloatArray]:
    """Score the stretches of all recordings, and then give the costs of each in turn."""
    groups = (each[at : at + _GROUP] for each in recordings for at in range(0, len(each), _GROUP))
    score, costs = partial(run.pool.map, stretch_costs, model), list[FloatArray]()
    with threadpool_limits(1, "blas"), progress("rescoring") as advance:
        for found in (
            run.journal.map(score, groups, _key, lambda c: partial(_write_costs, c), _read_costs)
            if run.journal
            else score(groups)
        ):
            costs += found
            advance(len(found))
    return iter(costs)


def _with_lsa(lsa: LsaModel, recordings: list[list[_Part]], pool: Workers) -> list[list[_Part]]:
    """Score on this machine, since sending the model to a cluster would take longer."""
    run = Run(Threads(job_count(None)) if pool.remote else pool)
    own, plain = (
        _costs(model, [in_context([e.stretch for e in parts], words) for parts in recordings], run)
        for model, words in ((lsa, _LSA_CONTEXT_WORDS), (lsa.ngram, lsa.ngram.order))
    )
    return [[replace(e, lsa=next(own) - next(plain)) for e in parts] for parts in recordings]


def _pruned(parts: list[_Part], words_scored: int) -> list[_Part]:
    """Prune a recording with one beam, to what a model has time for."""
    guides = [each.guide() for each in parts]
    beam, found = affordable_beam(guides, words_scored), []
    for each, guide in zip(parts, guides, strict=True):
        kept = arcs_of(guide).within_beam(beam * loss_unit(guide))
        lattice, before = prune_lattice(guide, beam * loss_unit(guide)), each.stretch.lattice
        lattice.arcs["lm"] = before.arcs["lm"][kept]
        stretch = replace(each.stretch, lattice=replace(lattice, weights=before.weights))
        found.append(_Part(stretch, each.mixture[kept], each.lsa[kept]))
    return found


def _centred(
    parts: list[_Part], guided: list[Stretch], costs: list[FloatArray]
) -> list[FloatArray]:
    """Subtract the mixture's costs, and then the mean difference for a word of the best paths."""
    rows = [own - each.mixture for own, each in zip(costs, parts, strict=True)]
    lattices = [each.lattice for each in guided]
    paths = [nbest_arcs(each, weighted_costs(each), 1)[0] for each in lattices]
    total = sum(float(row[path].sum()) for row, path in zip(rows, paths, strict=True))
    # The mean of a few words is noisy, so it is drawn toward 0.
    mean = np.float32(total / (sum(len(best_words(each)) for each in lattices) + FEWEST_WORDS))
    return [row - mean * (e.arcs["word"] >= 0) for row, e in zip(rows, lattices, strict=True)]


def _neural_rows(
    model: LanguageModel, recordings: list[list[_Part]], run: Run
) -> list[list[FloatArray]]:
    guided = [[replace(e.stretch, lattice=e.guide()) for e in parts] for parts in recordings]
    costs = _costs(model, [in_context(each, _NEURAL_CONTEXT_WORDS, _GROUP) for each in guided], run)
    return [
        _centred(parts, each, [next(costs) for _ in parts])
        for parts, each in zip(recordings, guided, strict=True)
    ]


def rescore_recordings(
    models: SecondPass,
    recordings: Sequence[tuple[list[Lattice], Adaptation]],
    written: Sequence[str],
    run: Run,
) -> Iterator[Scored]:
    """Yield the recordings' lattices with LSA's row of costs, and that of any neural model.

    `written` is a sample of the lattices' words if they are written.
    """
    wholes, cut, static = [], list[list[_Part]](), read_aloud_if(written, models.ngram)
    classes, lsa = models.classes, models.lsa
    for lattices, adapted in recordings:
        is_short = sum(len(best_words(each)) for each in lattices) < FEWEST_WORDS
        has_all = adapted.heard is not None or (is_short and not (written and adapted.shared))
        if has_all and not (classes or lsa or models.neural):
            yield from (Scored(e, np.zeros((1, len(e.arcs)), np.float32)) for e in lattices)
            continue
        expanded = recording_stretches(lattices, static)
        mixed = with_mixture(expanded, models.ngram, adapted, classes, written)
        cut.append([_Part(stretch, costs, np.zeros_like(costs)) for stretch, costs in mixed])
        wholes += [lattices[each.utterance] for each in expanded]
    if lsa:
        cut = _with_lsa(lsa, [_pruned(parts, _LSA_WORDS_SCORED) for parts in cut], run.pool)
    if models.neural:
        cut = [_pruned(parts, _NEURAL_WORDS_SCORED) for parts in cut]
    every = [each for parts in cut for each in parts]
    scored = [Scored(each.stretch.lattice, each.lsa[None], bool(written)) for each in every]
    if models.neural:
        rows = _neural_rows(read_aloud_if(written, models.neural), cut, run)
        for each, row in zip(scored, (row for part in rows for row in part), strict=True):
            each.costs = np.vstack([each.costs, row])
    for whole, pairs in groupby(zip(wholes, scored, strict=True), lambda pair: pair[0]):
        yield joined(whole, [each for _, each in pairs])
