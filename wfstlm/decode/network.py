"""Joining a graph, an n-gram and hotwords into the arrays that the search reads."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress, count
from types import ModuleType

import numpy as np

from wfstlm.acoustic.likelihoods import LikelihoodReader
from wfstlm.acoustic.scores import ScoreReader
from wfstlm.decode.hotwords import hotword_automaton
from wfstlm.decode.joining import Joiner
from wfstlm.decode.mismatch import MismatchCheck
from wfstlm.decode.repetitions import repetition_costs
from wfstlm.decode.token_search import token_network
from wfstlm.graph.build import vocabulary_entries
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.scripts import sample_of
from wfstlm.graph.speller import known_spellings, learn_speller
from wfstlm.graph.token_models import NAMES, token_notation
from wfstlm.graph.transducer import lexicon_transducer, united, without_disambiguation
from wfstlm.ngram.model import NgramModel, trie_of, unigram_costs, unquantised
from wfstlm.runtime.errors import log, require, some
from wfstlm.text.vocabulary import SPECIAL, Vocabulary, turkic_lower, turkic_upper
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import ARC, GAP, FlatFst
from wfstlm_kernels.fst.lm_lookahead import lookahead_costs
from wfstlm_kernels.search import ctc_search as search
from wfstlm_kernels.search.token_passing import SETTINGS, Hotwords, Network

_NO_TRIE = unquantised(*np.zeros((3, 2), np.int32), *np.zeros((2, 2), np.float32))
_INTS, _FLOATS = np.zeros(0, np.int32), np.zeros(0, np.float32)
NO_NETWORK = Network(
    settings=np.zeros(1, SETTINGS),
    first_unit=_INTS,
    units=_INTS,
    column=_INTS,
    transition_cost=_FLOATS,
    fst=FlatFst(0, _INTS, np.zeros(0, ARC), _FLOATS),
    boundaries=0,
    ahead=_FLOATS,
    lm=_NO_TRIE,
    lm_word=_INTS,
    word_offset=_FLOATS,
    repetition_cost=_FLOATS,
    second_lm=_NO_TRIE,
    word_vectors=_FLOATS[None],
    topic=_FLOATS,
    topic_cost=_FLOATS,
    speller=_NO_TRIE,
    known=np.zeros(0, np.uint64),
    hotwords=Hotwords(_INTS, _INTS[None], _FLOATS, _FLOATS, _FLOATS),
)
"""Each search fills in the parts that it reads."""
_RAREST = 16.0
_UNKNOWN_CHARACTER = 3.0  # What a character that is no word of the LM costs above its rarest word.


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The arrays for the kernels, and what turns their results into words."""

    network: Network  # Its settings lack the beams and weights.
    kernels: ModuleType  # with `advance` and `finish`
    reader: Callable[[], ScoreReader | LikelihoodReader]
    lexicon: Lexicon
    words: tuple[str, ...]  # by word of the graph
    word_cost: FloatArray
    case: Callable[[str], str]  # puts a spelled word in the vocabulary's case
    check: MismatchCheck | None = None
    joiner: Joiner | None = None  # if the words of the search are tokens


def case_of(vocabulary: Vocabulary, turkic: bool = False) -> Callable[[str], str]:
    """What puts a new word in the case that nearly all of the vocabulary has."""
    sample = sample_of(vocabulary)
    upper, lower = (sum(word != case(word) for word in sample) for case in (str.lower, str.upper))
    to_lower, to_upper = (turkic_lower, turkic_upper) if turkic else (str.lower, str.upper)
    return to_upper if lower * 20 < upper else to_lower if upper * 20 < lower else str


def _token_space(
    lexicon: Lexicon, lm: NgramModel, notation: str, hotwords: Mapping[tuple[str, ...], float]
) -> SearchSpace:
    tokens = lexicon.tokens
    lexicon = lexicon.for_words(Vocabulary(tokens.names))
    network, word_cost = token_network(NO_NETWORK, lexicon, lm, notation, hotwords)
    case = case_of(lm.vocabulary) if notation == NAMES and not tokens.byte_letters else str
    reader, words = partial(ScoreReader, tokens), (*SPECIAL, *tokens.names)
    space = SearchSpace(network, search, reader, lexicon, words, word_cost, case)
    return replace(space, check=MismatchCheck(lexicon, None, False), joiner=Joiner(lexicon, case))


def _spare_characters(lexicon: Lexicon, vocabulary: Vocabulary) -> list[str]:
    """The characters that are no words of the LM. They stand in for a speller that needs gaps."""
    letters = sorted(set("".join(lexicon.write([u]) for u in range(1, len(lexicon.tokens.units)))))
    return [each for each in letters if each not in vocabulary and lexicon.pronounce(each)]


def ctc_space(
    graph: GraphData,
    lm: NgramModel | None,
    hotwords: Mapping[tuple[str, ...], float],
    closed_vocabulary: bool,
    verbatim: bool,
) -> SearchSpace:
    """Words that `lm` or `hotwords` have and the graph lacks join it as a second, small lexicon."""
    lexicon, tokens = graph.lexicon, graph.lexicon.tokens
    vocabulary = graph.vocabulary if lm is None else lm.vocabulary
    fst, words, speller = graph.fst, graph.vocabulary.words, graph.speller
    if lm is not None:
        is_own = vocabulary == graph.vocabulary
        if notation := graph.token_notation if is_own else token_notation(vocabulary, tokens):
            return _token_space(lexicon, lm, notation, hotwords)
    require(graph.token_notation is None, "the graph is for an n-gram over tokens; build another")
    case = case_of(vocabulary, lexicon.turkic)
    closed = closed_vocabulary or graph.closed_vocabulary
    hot = [
        word
        for word in dict.fromkeys(map(case, chain.from_iterable(hotwords)))
        if word not in vocabulary and lexicon.pronounce(word)
    ]
    new = [word for word in hot if word not in graph.vocabulary]
    if vocabulary != graph.vocabulary:
        entries = vocabulary_entries(lexicon, vocabulary)
        speller = learn_speller(entries, len(tokens.units)) if speller and not closed else speller
        new += [word for word in vocabulary if word not in graph.vocabulary]
    spare = []
    if lexicon.cjk and lm is not None and not closed:
        spare = [each for each in _spare_characters(lexicon, vocabulary) if each not in hot]
        new += [each for each in spare if each not in graph.vocabulary]
    known = np.zeros(0, np.uint64) if speller is None else speller.known
    word_cost, ahead, offset = graph.word_cost, *np.zeros((2, 0), np.float32)
    lm_word, repetition_cost = _INTS, _FLOATS
    if lm is None:
        if hot and (closed or speller is None):
            log.warning("this static graph cannot give the hotwords %s", some(hot))
    else:
        if len((added := lexicon.entries(enumerate(new, len(words) + 1))).label):
            extra = lexicon_transducer(added, len(tokens.units))
            fst = united(fst, without_disambiguation(extra, len(tokens.units)))
        if hot and speller is not None:
            known = np.union1d(known, known_spellings(lexicon.entries(enumerate(hot))))
        words += tuple(new)
        lm_word, word_cost, offset = composed_words(graph, lm, words, hot + spare)
        if spare:
            extra_cost = np.float32(_UNKNOWN_CHARACTER) * np.isin(words, spare)
            word_cost, offset = word_cost + extra_cost, offset + extra_cost
        ahead = lookahead_costs(fst, np.append(np.float32(0), word_cost))
        if graph.adaptive and not verbatim:
            repetition_cost = repetition_costs(graph.vocabulary, word_cost, case)
    settings = np.zeros(1, SETTINGS)
    settings["blank"], settings["compose_lm"] = tokens.blank, lm is not None
    settings["unknown_branch"] = speller is not None
    settings["open_vocabulary"] = speller is not None and not closed
    settings["unknown_cost"] = -word_cost[UNKNOWN]
    labels = [*tokens.labels, (GAP, search.FINISH)]
    network = NO_NETWORK._replace(
        settings=settings,
        first_unit=np.cumsum([0, *map(len, labels)], dtype=np.int32),
        units=np.fromiter(chain.from_iterable(labels), np.int32),
        fst=fst,
        boundaries=graph.boundaries,
        ahead=ahead,
        lm=_NO_TRIE if lm is None else trie_of(lm),
        lm_word=lm_word,
        word_offset=offset,
        repetition_cost=repetition_cost,
        speller=_NO_TRIE if speller is None else trie_of(speller.model),
        known=known,
        hotwords=hotword_automaton(hotwords, lexicon, len(tokens.units)),
    )
    is_grammar = lm is None and speller is None and not graph.adaptive
    reader, check = partial(ScoreReader, tokens), MismatchCheck(lexicon, vocabulary, is_grammar)
    return SearchSpace(network, search, reader, lexicon, words, word_cost, case, check)


def composed_words(
    graph: GraphData, lm: NgramModel, words: tuple[str, ...], hotwords: list[str]
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Each word's id in the LM, its unigram cost, and what to add to its LM cost.

    Of the words that the LM lacks, hotwords cost what its rarest word does. The rest are barred.
    """
    lm_word = lm.vocabulary.encode(
        words if len(words) > len(graph.vocabulary) else graph.vocabulary
    )
    hot = list(compress(count(), map(set(hotwords).__contains__, words))) if hotwords else []
    costs = unigram_costs(lm)
    word_cost, lacking = costs[lm_word], lm_word == UNKNOWN
    lacking[UNKNOWN] = False
    word_cost[lacking] = np.inf
    word_cost[hot] = min(costs[END:].max(), _RAREST)
    return lm_word, word_cost, word_cost - costs[lm_word]
