"""The graph for an n-gram over a CTC model's labels, which are the tokens of its tokenizer.

Each label is one unit and one word of the search.
"""

from collections.abc import Mapping

import numpy as np

from wfstlm.decode.hotwords import hotword_automaton
from wfstlm.decode.search_space import NO_COSTS, NO_LM, NO_TRIE, stand_in_cost
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.token_models import token_words
from wfstlm.graph.tokens import TokenSet
from wfstlm.io.openfst import from_arcs, make_arcs
from wfstlm.ngram.model import NgramModel, trie_of, unigram_costs
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.search.ctc_search import FINISH, SETTINGS, CtcGraph
from wfstlm_kernels.search.hotword_boosting import Hotwords

FIRST_LABEL = END + 1  # The word of label 0.
_GAP_COST = 1.7  # This serves if the n-gram has no gap. About one letter in five or six is a gap.


def label_graph(
    lexicon: Lexicon,
    lm: NgramModel,
    notation: str,
    hotwords: Mapping[tuple[str, ...], float],
) -> tuple[CtcGraph, FloatArray]:
    """Return the graph and each word's unigram cost. A label that `lm` lacks gets a stand-in."""
    tokens, costs = lexicon.tokens, unigram_costs(lm)
    usable = np.array([bool(label) for label in tokens.labels])
    columns = np.flatnonzero(usable)
    words = token_words(lm.vocabulary, tokens, notation)
    word_id: IntArray = np.concatenate([np.arange(FIRST_LABEL, dtype=np.int32), words])
    word_cost = costs[word_id]
    stand_in = [_GAP_COST if label == (GAP,) else stand_in_cost(costs) for label in tokens.labels]
    lacking = words == UNKNOWN
    word_cost[FIRST_LABEL:][lacking] = np.array(stand_in)[lacking]
    arcs = make_arcs(columns + 2, columns + FIRST_LABEL + 1, 0, 0)
    settings = np.zeros(1, SETTINGS)
    settings["blank"], settings["compose_lm"] = tokens.blank, True
    offset = word_cost - costs[word_id]
    graph = CtcGraph(
        settings=settings,
        first_unit=np.cumsum([0, *usable, 2], dtype=np.int32),
        units=np.array([*(columns + 1), GAP, FINISH], np.int32),
        fst=from_arcs(0, [(np.zeros(len(arcs), int), arcs)], np.zeros(1, np.float32)),
        boundaries=1,
        lm=NO_LM._replace(ngram=trie_of(lm), word_id=word_id, word_offset=offset),
        lm_lookahead=np.zeros(1, np.float32),
        repetition_cost=NO_COSTS,
        speller=NO_TRIE,
        known_spellings=np.zeros(0, np.uint64),
        hotwords=_over_labels(hotword_automaton(hotwords, lexicon, len(tokens.units)), tokens),
    )
    return graph, word_cost


def _over_labels(letters: Hotwords, tokens: TokenSet) -> Hotwords:
    """Make an automaton that reads a label where `letters` reads its units. O(states x labels).

    The search reads a gap before every label, so gaps are passed over, and the end of the speech
    cannot end a phrase. A phrase is therefore paid at its last letter, and that is taken back if
    the word goes on. A new state is an old one together with what was gained on the way into it.
    """
    count, gap = len(letters.after), letters.column[GAP]
    if count == 1:
        return letters._replace(column=np.zeros(len(tokens.names) + 1, np.int32))
    readings: dict[tuple[int, ...], int] = {(): 0}
    column = [0] + [
        readings.setdefault(tuple(letters.column[list(label)].tolist()), len(readings))
        for label in tokens.labels
    ]
    due = letters.reward[letters.after[:, gap]]
    # A step is a complex number so that it can be sorted: the state, plus i times the gain.
    steps = np.empty((count, len(readings)), np.complex64)
    for index, reading in enumerate(readings):
        state, gain = np.arange(count), -due
        for each in reading:
            state = letters.after[state, each]
            gain = gain + letters.reward[state]
        steps[:, index] = state + 1j * (gain + due[state])
    pairs, after = np.unique(steps, return_inverse=True)
    # State 0 is the start, which lies after a gap.
    old = np.append(letters.after[0, gap], pairs.real).astype(np.int32)
    reward = np.append(0, pairs.imag).astype(np.float32)
    advance = np.where(due == 0, letters.advance, 0)[old].astype(np.float32)
    at_risk = advance + np.maximum(due, 0)[old]
    table = (after.reshape(steps.shape)[old] + 1).astype(np.int32)
    return Hotwords(np.array(column, np.int32), table, advance, at_risk, reward)
