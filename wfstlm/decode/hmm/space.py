"""Joining an HMM graph, an n-gram and hotwords into the arrays that the search reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from wfstlm import defaults
from wfstlm.acoustic.likelihoods import LikelihoodReader
from wfstlm.decode.hotwords import hotword_automaton
from wfstlm.decode.search_space import NO_COSTS, NO_LM, SearchSpace, case_of, composed_lm
from wfstlm.decode.settings import SearchSettings
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.hmm_graph import HmmBuilder
from wfstlm.graph.lexicon import Lexicon
from wfstlm.hmm.folders import with_settings
from wfstlm.hmm.model import HmmModel
from wfstlm.hmm.speaker import can_adapt
from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.weights import Weights
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import log, some
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.compose_hcl import WORD_START
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.fst.lm_lookahead import lookahead_costs
from wfstlm_kernels.search import hmm_search
from wfstlm_kernels.search.hmm_search import SETTINGS, HmmGraph

_MIN_ACTIVE = 200  # As in Kaldi. It costs nothing, and makes the search of a small graph exact.
_STATE_SHARE = 1 / 6  # The beam among the tokens in one state is this share of the whole beam.


@dataclass(frozen=True, eq=False)
class HmmSpace(SearchSpace):
    """The search space for an HMM's likelihoods."""

    kernels: ClassVar[ModuleType] = hmm_search

    adaptable: bool  # The features of a recording can be fitted to the model.

    @property
    def frame_table_size(self) -> int:
        return 1 << 14

    def kernel_settings(self, settings: SearchSettings, weights: Weights) -> dict[str, Any]:
        return {"state_beam": self.beam(settings, weights) * _STATE_SHARE}

    def audio_max_active(self, settings: SearchSettings) -> int | None:
        if self.adaptable and settings.adapt_speaker and not settings.max_active:
            return int(defaults.ADAPTED_SEARCH["max_active"])
        return None


def hmm_space(
    graph: GraphData,
    model: HmmModel,
    lm: NgramModel | None,
    hotwords: Mapping[tuple[str, ...], float],
    settings: SearchSettings,
) -> HmmSpace:
    """Return the search space of an HMM graph. `lm` is None if the graph is static.

    If `lm` or `hotwords` bring words that only the lexicon has, HCL is built again with them.
    """
    fst, words, word_cost = graph.fst, graph.vocabulary.words, graph.word_cost
    model = with_settings(model, acoustic_scale=settings.acoustic_scale)
    usual = defaults.KALDI_SEARCH if model.front_end is None else defaults.SPHINX_SEARCH
    case, fixed = case_of((lm or graph).vocabulary), np.zeros(1, SETTINGS)
    fixed["min_active"], fixed["acoustic_lookahead"] = _MIN_ACTIVE, usual["acoustic_lookahead"]
    composed, lm_lookahead, transition_cost = NO_LM, NO_COSTS, NO_COSTS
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
        fixed["compose_lm"], lm_lookahead = True, _arc_lookahead(fst, word_cost)
    fixed["word_marks"] = (fst.arcs["ilabel"] & WORD_START).any()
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
    column = model.transitions.column
    arrays = HmmGraph(fixed, column, transition_cost, fst, composed, lm_lookahead, automaton)
    reader = partial(LikelihoodReader, model)
    return HmmSpace(arrays, usual, reader, graph.lexicon, words, word_cost, case, can_adapt(model))


def _check_pronounced(lm: NgramModel, lexicon: Lexicon) -> None:
    words = lm.vocabulary.words[END + 1 :]
    if lost := [word for word in words if not lexicon.pronounce(word)]:
        log.warning(
            "%d words cannot be found in the lexicon, and are left out: %s", len(lost), some(lost)
        )


def _arc_lookahead(fst: FlatFst, word_cost: FloatArray) -> FloatArray:
    """Return what each arc adds to the LM look-ahead.

    A state from which the likeliest word can still follow has none, so a word's end pays nothing
    for the word after it.
    """
    by_state = lookahead_costs(fst, np.append(np.float32(0), word_cost))
    by_state[by_state <= word_cost[END + 1 :].min(initial=np.inf)] = 0
    with np.errstate(invalid="ignore"):
        return by_state[fst.arcs["target"]] - by_state[arc_sources(fst.first_arc)]
