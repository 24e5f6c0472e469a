"""Joining an HMM graph, an n-gram and hotwords into the arrays that the search reads."""

from collections.abc import Mapping
from functools import partial
from itertools import chain

import numpy as np

from wfstlm.acoustic.likelihoods import LikelihoodReader
from wfstlm.decode.hotwords import hotword_automaton
from wfstlm.decode.network import NO_NETWORK, SearchSpace, case_of, composed_words
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.hmm_graph import HmmBuilder
from wfstlm.graph.lexicon import Lexicon
from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import arc_sources
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.runtime.errors import log, some
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.compose_hcl import WORD_START
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.fst.lm_lookahead import lookahead_costs
from wfstlm_kernels.search import hmm_search

_MIN_ACTIVE = 200  # As in Kaldi. It costs nothing, and makes the search of a small graph exact.


def hmm_space(
    graph: GraphData,
    model: HmmModel,
    lm: NgramModel | None,
    hotwords: Mapping[tuple[str, ...], float],
) -> SearchSpace:
    """If `lm` or `hotwords` bring words that only the lexicon has, HCL is built again with them."""
    fst, words, word_cost = graph.fst, graph.vocabulary.words, graph.word_cost
    case, network = case_of((lm or graph).vocabulary), NO_NETWORK
    settings = network.settings.copy()
    settings["min_active"] = _MIN_ACTIVE
    wanted = [w if w in graph.vocabulary else case(w) for w in chain.from_iterable(hotwords)]
    if lm is None:
        scales = model.settings.transition_scale, model.settings.self_loop_scale
        network = network._replace(transition_cost=model.transitions.costs(*scales))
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
        lm_word, word_cost, offset = composed_words(graph, lm, words, hot)
        settings["compose_lm"] = True
        network = network._replace(
            lm=trie_of(lm), lm_word=lm_word, word_offset=offset, ahead=_rises(fst, word_cost)
        )
    settings["word_marks"] = (fst.arcs["ilabel"] & WORD_START).any()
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
    network = network._replace(
        settings=settings, fst=fst, column=model.transitions.column, hotwords=automaton
    )
    reader = partial(LikelihoodReader, model)
    return SearchSpace(network, hmm_search, reader, graph.lexicon, words, word_cost, case)


def _check_pronounced(lm: NgramModel, lexicon: Lexicon) -> None:
    words = lm.vocabulary.words[END + 1 :]
    if lost := [word for word in words if not lexicon.pronounce(word)]:
        log.warning(
            "%d words cannot be found in the lexicon, and are left out: %s", len(lost), some(lost)
        )


def _rises(fst: FlatFst, word_cost: FloatArray) -> FloatArray:
    """What each arc adds to the look-ahead.

    A state from which the likeliest word can still follow has none, so a word's end pays nothing
    for the word after it.
    """
    ahead = lookahead_costs(fst, np.append(np.float32(0), word_cost))
    ahead[ahead <= word_cost[END + 1 :].min(initial=np.inf)] = 0
    with np.errstate(invalid="ignore"):
        return ahead[fst.arcs["target"]] - ahead[arc_sources(fst.first_arc)]
