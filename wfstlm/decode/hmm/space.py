"""Joining an HMM graph, an n-gram and hotwords into the arrays that the search reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from wfstlm import defaults
from wfstlm.acoustic.likelihoods import LikelihoodReader
from wfstlm.decode.hmm.lookahead import NO_TREE, prefix_tree
from wfstlm.decode.hotwords import hotword_automaton
from wfstlm.decode.search_space import (
    NO_COSTS,
    NO_LM,
    BufferTypes,
    Ending,
    SearchSpace,
    case_of,
    composed_lm,
)
from wfstlm.decode.settings import SearchSettings
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.hmm_graph import HmmBuilder
from wfstlm.graph.lexicon import Lexicon
from wfstlm.hmm.folders import with_settings
from wfstlm.hmm.model import HmmModel
from wfstlm.lattice.lattice import Alignments, Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.lattice.word_alignment import align_words
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import log, require, some
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.compose_hcl import WORD_START
from wfstlm_kernels.fst.flat_fst import epsilon_depths
from wfstlm_kernels.lattice.shortest_path import NO_WORD
from wfstlm_kernels.lattice.word_alignment import LINK
from wfstlm_kernels.search import hmm_search
from wfstlm_kernels.search.hmm_search import BRANCH, FRAME_ITEM, SETTINGS, SLOT, TOKEN, HmmGraph
from wfstlm_kernels.search.state_lattice import prune_links, shared_words
from wfstlm_kernels.search.token_buffers import Row, TokenBuffers

_MIN_ACTIVE = 200  # As in Kaldi. It costs nothing, and makes the search of a small graph exact.
_WIDEST_RETRY = 20.0  # A lattice that is too large is made again with less than this beam.
_STATE_SHARE = 1 / 6  # The beam among the tokens in one state is this share of the whole beam.


@dataclass(frozen=True, eq=False)
class HmmSpace(SearchSpace):
    """The search space for an HMM's likelihoods."""

    kernels: ClassVar[ModuleType] = hmm_search
    types: ClassVar[BufferTypes] = BufferTypes(TOKEN, BRANCH, SLOT, LINK, FRAME_ITEM, 4)

    graph: HmmGraph
    model: HmmModel
    word_marks: bool  # The graph's input labels mark where words start.
    word_table: str | None  # The path of the graph's `words.txt`, whose ids Kaldi's lattices get.

    @property
    def frame_table_size(self) -> int:
        return 1 << 14

    @property
    def looks_ahead(self) -> bool:
        return len(self.graph.tree.parent) > 0

    def kernel_settings(self, settings: SearchSettings, weights: Weights) -> dict[str, Any]:
        composed = self.graph.settings[0]["compose_lm"]  # A static graph has one token in a state.
        return {"state_beam": self.beam(settings, weights) * _STATE_SHARE * composed}

    def lattice_settings(self, settings: Row) -> dict[str, float]:
        return {"state_beam": 0}

    def prune_records(self, buffers: TokenBuffers) -> None:
        active = buffers.active[: buffers.status[0]["active"]]
        active["node"] = _pruned(buffers, active["node"].copy())

    def words_so_far(self, buffers: TokenBuffers, stable: bool) -> list[str]:
        status = buffers.status[0]
        roots = buffers.active["node"][: status["active"] if stable else 1].copy()
        found = shared_words(buffers.records[: status["records"]], status["nodes"], roots)
        return [self.words[word] for word in found.tolist()]

    def lattice(self, buffers: TokenBuffers, last: int, reader: Any, utterance: Ending) -> Lattice:
        status, roots = buffers.status[0], np.array([last], np.int32)
        while True:
            _pruned(buffers, roots)
            links, beam = buffers.records[: status["records"]], float(status["lattice_beam"])
            if found := align_words(links, int(status["nodes"]), beam, self.word_marks):
                break
            require(beam, "the graph's word labels lie too far from their words")
            status["lattice_beam"] = beam = math.floor(min(beam, _WIDEST_RETRY) * 0.75)
            log.warning("%s: the lattice is too large, so its beam is %g", utterance.id, beam)
        arcs, is_word = found.arcs, found.arcs["word"] != NO_WORD
        table, arcs["word"][is_word] = np.unique(arcs["word"][is_word], return_inverse=True)
        words = tuple([self.words[word] for word in table.tolist()])
        lattice = Lattice(
            utterance.id, words, self.word_cost[table], found.first_arc, arcs, *utterance[1:]
        )
        if self.model.front_end is not None:
            return lattice
        strings, scale = (
            (found.first_transition, found.transitions),
            self.model.settings.acoustic_scale,
        )
        kept = Alignments(lattice, *strings, scale, self.word_table, True, None, reader.offset)
        return replace(lattice, alignments=kept)


def _pruned(buffers: TokenBuffers, roots: IntArray) -> IntArray:
    """Prune the state-level lattice, and return `roots`, which are renumbered in place."""
    status = buffers.status[0]
    links, beam = buffers.records[: status["records"]], float(status["lattice_beam"])
    status["records"], status["nodes"] = prune_links(links, status["nodes"], roots, beam)
    return roots


def hmm_space(
    graph: GraphData,
    model: HmmModel,
    lm: NgramModel | None,
    hotwords: Mapping[tuple[str, ...], float],
    settings: SearchSettings,
    word_table: str | None,
) -> HmmSpace:
    """Return the search space of an HMM graph. `lm` is None if the graph is static.

    If `lm` or `hotwords` bring words that only the lexicon has, HCL is built again with them.
    """
    fst, words, word_cost = graph.fst, graph.vocabulary.words, graph.word_cost
    model = with_settings(model, acoustic_scale=settings.acoustic_scale)
    usual = defaults.KALDI_SEARCH if model.front_end is None else defaults.SPHINX_SEARCH
    case, fixed = case_of((lm or graph).vocabulary), np.zeros(1, SETTINGS)
    fixed["min_active"], fixed["acoustic_lookahead"] = _MIN_ACTIVE, usual["acoustic_lookahead"]
    composed, tree, transition_cost = NO_LM, NO_TREE, NO_COSTS
    wanted = [w if w in graph.vocabulary else case(w) for w in chain.from_iterable(hotwords)]
    if lm is None:
        scales = model.settings.transition_scale, model.settings.self_loop_scale
        transition_cost = model.transitions.costs(*scales)
    else:
        hot = [word for word in dict.fromkeys(wanted) if word not in lm.vocabulary]
        others = hot if lm.vocabulary == graph.vocabulary else [*hot, *lm.vocabulary]
        if lm.vocabulary != graph.vocabulary:
            _check_pronounced(lm, graph.lexicon)
        if new := [w for w in others if w not in graph.vocabulary and graph.lexicon.pronounce(w)]:
            builder, words = HmmBuilder(model, graph.lexicon), words + tuple(new)
            numbered = list(enumerate(words, 1))
            entries = builder.entries(numbered[:1] + numbered[END + 1 :], len(words) + 1)
            fst = builder.hcl(builder.lexicon_fst(entries, len(words) + 1))
        composed, word_cost = composed_lm(graph, lm, words, hot)
        tree = prefix_tree(fst, model, word_cost, composed.word_id, len(lm.vocabulary))
        fixed["compose_lm"] = True
    depth = epsilon_depths(fst)
    require(len(depth) and depth.max() < 1 << 15, "the graph has a cycle or long chain of epsilons")
    # To the automaton of hotwords, each word is a unit.
    used = set(wanted)
    unit = {word: [chr(label)] for label, word in enumerate(words, 1) if word in used}
    if lost := [word for word in wanted if word not in unit]:
        log.warning("the graph cannot give the hotwords %s", some(lost))
    whole = Lexicon(graph.lexicon.tokens, unit)
    phrases = {
        phrase: boost for phrase, boost in hotwords.items() if all(map(whole.pronounce, phrase))
    }
    automaton = hotword_automaton(phrases, whole, len(words) + 1)
    arrays = HmmGraph(
        fixed, model.transitions.column, transition_cost, fst, depth.astype(np.int16),
        composed, tree, automaton,
    )  # fmt: skip
    reader, marked = partial(LikelihoodReader, model), (fst.arcs["ilabel"] & WORD_START).any()
    return HmmSpace(
        arrays,
        usual,
        reader,
        graph.lexicon,
        words,
        word_cost,
        case,
        model,
        bool(marked),
        word_table,
    )


def _check_pronounced(lm: NgramModel, lexicon: Lexicon) -> None:
    words = lm.vocabulary.words[END + 1 :]
    if lost := [word for word in words if not lexicon.pronounce(word)]:
        log.warning(
            "%d words cannot be found in the lexicon, and are left out: %s", len(lost), some(lost)
        )
