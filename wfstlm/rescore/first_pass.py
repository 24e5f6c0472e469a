"""Finding the costs that the first pass's LM gave to the paths of a lattice."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from wfstlm.graph.grammar import is_grammar, read_grammar
from wfstlm.io.openfst import arc_sources, from_arcs
from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice, weighted_costs, with_arcs
from wfstlm.lattice.paths import nbest_arcs, nbest_tree
from wfstlm.ngram import carpa_reader
from wfstlm.ngram.acceptor import acceptor
from wfstlm.ngram.files import as_ngram, has_labels
from wfstlm.ngram.labels import G_CARPA, G_FST, model_file, table_for
from wfstlm.ngram.model import NgramModel, plain_trie, unigram_costs
from wfstlm.rescore.expansion import MAX_ARCS, expand, within_limit
from wfstlm.rescore.kaldi_lattices import knows_frequencies, table_of, with_words_of
from wfstlm.rescore.remainders import FirstPass
from wfstlm.rescore.scored import Scored, ids_in
from wfstlm.runtime.errors import WfstlmError, log, some
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import DoubleArray, FloatArray
from wfstlm_kernels.core.word_numbering import UNKNOWN
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.lattice.acceptor_expansion import expand_by_acceptor
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_PATHS = 50  # How many paths of a lattice show the way in which it was scored.
_SAME = 2e-3  # Remainders that differ by less are equal; Kaldi rounds its graph's costs.

Score = Callable[[Lattice], Scored]


@dataclass(frozen=True)
class _Acceptor:
    """G with its arcs sorted by label. Word w has the label w + 1, and epsilon the one after."""

    g: FlatFst
    vocabulary: Vocabulary
    word_cost: FloatArray

    @cached_property
    def _best(self) -> DoubleArray:
        return np.full(len(self.g.final), np.inf)

    def __call__(self, lattice: Lattice) -> Scored:
        """Expand the lattice, so that each path gets the cost of G's cheapest for its words."""
        ids = ids_in(lattice.words, self.vocabulary)
        offset = np.where(ids == NO_WORD, lattice.word_cost - self.word_cost[UNKNOWN], 0)
        label, epsilon = np.maximum(ids, UNKNOWN) + 1, len(self.vocabulary) + 1

        def expanded(part: Lattice) -> Scored | None:
            first_arc, arcs, costs = expand_by_acceptor(
                part.first_arc, part.arcs, label, self.g, epsilon, self._best, MAX_ARCS
            )
            if len(refused := arcs["word"][costs == np.inf]):
                cause = f"the first-pass LM does not allow {lattice.words[refused[0]]!r} there"
                raise WfstlmError(f"{lattice.id}: {cause}; give the G that made these lattices")
            costs += np.append(offset, 0)[arcs["word"]]
            scored = Scored(with_arcs(part, first_arc, arcs, part.weights), costs[None])
            return scored if len(arcs) else None

        return within_limit(lattice, expanded)


def _ngram_acceptor(model: NgramModel) -> _Acceptor:
    return _Acceptor(acceptor(plain_trie(model)), model.vocabulary, unigram_costs(model))


def _grammar_acceptor(path: StrPath, words: StrPath | None) -> _Acceptor:
    g, vocabulary, word_cost = read_grammar(path, words)
    g.arcs["ilabel"][g.arcs["ilabel"] == 0] = len(vocabulary) + 1
    g = from_arcs(g.start, [(arc_sources(g.first_arc), g.arcs)], g.final)
    return _Acceptor(g, vocabulary, word_cost)


def _exactly(model: NgramModel, lattice: Lattice) -> Scored:
    return expand([lattice], [model])[0]


@dataclass(frozen=True)
class FirstPassLm:
    """The LM of a first pass, and the way in which that scored with it."""

    acceptor: _Acceptor
    score: Score

    def apart(self, lattice: Lattice) -> FirstPass:
        """Expand a lattice until each arc has one cost under this LM."""
        vocabulary = self.acceptor.vocabulary
        worded = with_words_of(lattice, vocabulary)
        has_fillers = worded is not lattice
        if not knows_frequencies(worded):
            ids = ids_in(worded.words, vocabulary)
            costs = np.where(ids == NO_WORD, worded.word_cost, self.acceptor.word_cost[ids])
            worded = replace(worded, word_cost=costs)
        scored = self.score(worded)
        return FirstPass(scored.lattice, scored.costs[0], has_fillers)


def open_first_pass_lm(given: NgramModel | StrPath, sample: Sequence[Lattice]) -> FirstPassLm:
    """Open the LM that made the lattices of which `sample` has the first.

    A static graph has back-off as epsilon arcs, so it gives words the cost of G's cheapest path. A
    search that composes on the fly gives the exact cost, and so does rescoring with `G.carpa`.
    Lattices do not say which they have, so the likelier way is taken unless their costs refute it.
    """
    path = None if isinstance(given, NgramModel) else model_file(given, (G_FST, G_CARPA))
    words = path and table_for(path, table_of(sample))
    ours, model = any(map(knows_frequencies, sample)), None
    if path is not None and is_grammar(path):
        cheapest = _grammar_acceptor(path, words)
        with suppress(WfstlmError):  # The file has been read once, so an error means a grammar.
            model = as_ngram(path, words=words) if ours else None
    else:
        cheapest = _ngram_acceptor(model := as_ngram(path or given, words=words))
    if not ours:
        _check_words(cheapest.vocabulary, sample)
    if model is None:
        return FirstPassLm(cheapest, cheapest)
    ways: list[Score] = [cheapest, partial(_exactly, model)]
    is_carpa = path is not None and has_labels(path, carpa_reader.MAGIC)
    usual, other = ways[::-1] if ours or is_carpa else ways
    worded = [with_words_of(lattice, cheapest.vocabulary) for lattice in sample]
    refuted = _fits_better(other, usual, worded, 0 if ours else 2)
    return FirstPassLm(cheapest, other if refuted else usual)


def _check_words(vocabulary: Vocabulary, sample: Sequence[Lattice]) -> None:
    """Warn if the LM lacks words of the lattices, since it cannot then have made them."""
    words = tuple({word: 0 for each in sample for word in with_words_of(each, vocabulary).words})
    if lacking := [words[index] for index in np.flatnonzero(ids_in(words, vocabulary) < 0)]:
        log.warning("the first-pass LM lacks %s; did it make these lattices?", some(lacking))


def _fits_better(score: Score, usual: Score, sample: Sequence[Lattice], margin: float) -> bool:
    """Whether `score` is the way that the lattices were scored, and `usual` is not.

    The right way leaves the same remainder on many paths: on homophones, and in our own lattices
    on most paths of as many words. So it has fewer distinct remainders. It must halve their number,
    or win a sign test over the lattices by `margin` standard deviations.
    """
    trees = [nbest_tree(lattice, _PATHS) for lattice in sample]
    new, old = (np.array([_distinct_remainders(way(t)) for t in trees]) for way in (score, usual))
    signs = np.sign(old - new)
    return bool(2 * new.sum() <= old.sum() or signs.sum() > margin * np.sqrt(signs @ signs))


def _distinct_remainders(scored: Scored) -> int:
    tree, remainder = scored.lattice, scored.lattice.arcs["lm"] - scored.costs[0]
    paths = nbest_arcs(tree, weighted_costs(tree), _PATHS)
    totals = np.sort([remainder[path].sum(dtype=np.float64) for path in paths])
    return 1 + int((np.diff(totals) > _SAME).sum())
