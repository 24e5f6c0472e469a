"""Joining a CTC graph, an n-gram and hotwords into the arrays that the search reads."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from wfstlm import defaults
from wfstlm.acoustic.scores import ScoreReader
from wfstlm.decode.ctc.beams import default_beam, limited_beams
from wfstlm.decode.ctc.label_lm import FIRST_LABEL, label_graph
from wfstlm.decode.ctc.mismatch import MismatchCheck
from wfstlm.decode.ctc.word_joining import WordJoiner
from wfstlm.decode.hotwords import hotword_automaton
from wfstlm.decode.repetitions import repetition_costs
from wfstlm.decode.search_space import (
    NO_COSTS,
    NO_LM,
    NO_TRIE,
    BufferTypes,
    Ending,
    SearchSpace,
    case_of,
    composed_lm,
)
from wfstlm.decode.settings import SearchSettings
from wfstlm.graph.build import vocabulary_entries
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.speller import known_spellings, learn_speller
from wfstlm.graph.token_models import NAMES, token_notation
from wfstlm.graph.transducer import lexicon_transducer, lexicon_union, without_disambiguation
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.runtime.errors import log, require, some
from wfstlm.text.vocabulary import SPECIAL, Vocabulary
from wfstlm_kernels.core.jit import Array, IntArray
from wfstlm_kernels.core.word_numbering import UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.fst.lm_lookahead import lookahead_costs
from wfstlm_kernels.search import ctc_search
from wfstlm_kernels.search.ctc_search import FINISH, FRAME_ITEM, SETTINGS, CtcGraph
from wfstlm_kernels.search.ctc_tokens import SLOT, TOKEN
from wfstlm_kernels.search.lattice_records import RECORD, common_record, prune_records
from wfstlm_kernels.search.lattice_traceback import LatticeArrays, best_history, make_lattice
from wfstlm_kernels.search.token_buffers import Row, TokenBuffers

_UNKNOWN_CHARACTER = 3.0  # What a character that is no word of the LM costs above its rarest word.


@dataclass(frozen=True, eq=False)
class CtcSpace(SearchSpace):
    """The search space for CTC scores."""

    kernels: ClassVar[ModuleType] = ctc_search
    types: ClassVar[BufferTypes] = BufferTypes(TOKEN, TOKEN, SLOT, RECORD, FRAME_ITEM, 2)

    graph: CtcGraph
    check: MismatchCheck
    adaptive: bool  # The graph has adaptive defaults, so its beams follow the LM weight.
    joiner: WordJoiner | None = None  # It is set if the n-gram is over labels, not words.

    @property
    def frame_table_size(self) -> int:
        return len(self.graph.first_unit)

    def beam(self, settings: SearchSettings, weights: Weights) -> float:
        if self.adaptive and settings.beam is None:
            return default_beam(weights.lm_weight)
        return super().beam(settings, weights)

    def kernel_settings(self, settings: SearchSettings, weights: Weights) -> dict[str, Any]:
        fixed = self.graph.settings
        values = {"unknown_cost": fixed["unknown_cost"] + weights.unknown_penalty}
        # A hotword or a closed vocabulary may need a path that the scores make very unlikely.
        if self.adaptive and fixed["open_vocabulary"][0] and not settings.hotwords:
            return values | limited_beams(self.beam(settings, weights), weights.lm_weight)
        return values

    def lattice_settings(self, settings: Row) -> dict[str, float]:
        beam = max(settings["beam"], settings["max_beam"])
        return {"beam": beam, "max_beam": 0, "min_active": 0, "label_beam": 0}

    def check_scores(self, scores: Array, decode: Callable[[Array], list[str]]) -> None:
        self.check.add_scores(scores, decode)

    def prune_records(self, buffers: TokenBuffers) -> None:
        status = buffers.status[0]
        active, records = buffers.active[: status["active"]], buffers.records[: status["records"]]
        roots = np.concatenate([active["record"], active["letter"]])
        status["records"] = prune_records(records, roots, float(status["lattice_beam"]))
        active["record"], active["letter"] = np.split(roots, 2)

    def words_so_far(self, buffers: TokenBuffers, stable: bool) -> list[str]:
        roots = buffers.active["record"][: buffers.status[0]["active"] if stable else 1].copy()
        path, table, units = best_history(buffers.records, common_record(buffers.records, roots))
        if self.joiner is None:
            return list(map(self._word_table(table, units).__getitem__, path.tolist()))
        return self.joiner.words((table[path] - FIRST_LABEL).tolist(), stable)

    def lattice(self, buffers: TokenBuffers, last: int, reader: Any, utterance: Ending) -> Lattice:
        beam, penalty = float(buffers.status[0]["lattice_beam"]), utterance.weights.unknown_penalty
        arrays = make_lattice(buffers.records, last, beam, self.word_cost, float(penalty))
        return self.word_lattice(arrays, utterance)

    def word_lattice(self, arrays: LatticeArrays, utterance: Ending) -> Lattice:
        """Return the lattice of words for a result of `make_lattice`."""
        first_arc, arcs, table, units, word_cost = arrays
        words = self._word_table(table, units)
        found = Lattice(utterance.id, words, word_cost, first_arc, arcs, *utterance[1:])
        if self.joiner is None:
            return found
        return self.joiner.lattice(found, (table - FIRST_LABEL).tolist())

    def _word_table(self, table: IntArray, units: IntArray) -> tuple[str, ...]:
        """Return the words of the graph in `table`, and for each NONE one that `units` spell."""
        spelled = iter(list[str]())
        if len(units):
            spelled = iter(self.case(self.lexicon.write(units.tolist())).split(" ")[1:])
        return tuple([self.words[word] if word >= 0 else next(spelled) for word in table.tolist()])


def _label_space(
    graph: GraphData, lm: NgramModel, notation: str, hotwords: Mapping[tuple[str, ...], float]
) -> CtcSpace:
    """Return the space for an n-gram over the model's labels, which `notation` names."""
    tokens = graph.lexicon.tokens
    lexicon = graph.lexicon.for_words(Vocabulary(tokens.names))
    arrays, word_cost = label_graph(lexicon, lm, notation, hotwords)
    case = case_of(lm.vocabulary) if notation == NAMES and not tokens.byte_letters else str
    reader, words = partial(ScoreReader, tokens), (*SPECIAL, *tokens.names)
    return CtcSpace(
        arrays, defaults.CTC_SEARCH, reader, lexicon, words, word_cost, case,
        MismatchCheck(lexicon, None, False), graph.adaptive, WordJoiner(lexicon, case),
    )  # fmt: skip


def _spare_characters(lexicon: Lexicon, vocabulary: Vocabulary) -> list[str]:
    """Return the characters that are no words of the LM.

    They stand in for the speller, which needs gaps between words.
    """
    letters = sorted(set("".join(lexicon.write([u]) for u in range(1, len(lexicon.tokens.units)))))
    return [each for each in letters if each not in vocabulary and lexicon.pronounce(each)]


def ctc_space(
    graph: GraphData,
    lm: NgramModel | None,
    hotwords: Mapping[tuple[str, ...], float],
    settings: SearchSettings,
) -> CtcSpace:
    """Return the search space of a CTC graph. `lm` is None if the graph is static.

    Words that `lm` or `hotwords` have and the graph lacks join it as a second, small lexicon.
    """
    lexicon, tokens = graph.lexicon, graph.lexicon.tokens
    vocabulary = graph.vocabulary if lm is None else lm.vocabulary
    fst, words, speller = graph.fst, graph.vocabulary.words, graph.speller
    if lm is not None:
        same_words = vocabulary == graph.vocabulary
        if notation := graph.token_notation if same_words else token_notation(vocabulary, tokens):
            return _label_space(graph, lm, notation, hotwords)
    require(graph.token_notation is None, "the graph is for an n-gram over tokens; build another")
    case = case_of(vocabulary, lexicon.turkic)
    closed = settings.closed_vocabulary or graph.closed_vocabulary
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
    word_cost, composed, lm_lookahead, repetition_cost = graph.word_cost, NO_LM, NO_COSTS, NO_COSTS
    if lm is None:
        if hot and (closed or speller is None):
            log.warning("this static graph cannot give the hotwords %s", some(hot))
    else:
        if len((added := lexicon.entries(enumerate(new, len(words) + 1))).label):
            extra = lexicon_transducer(added, len(tokens.units))
            fst = lexicon_union(fst, without_disambiguation(extra, len(tokens.units)))
        if hot and speller is not None:
            known = np.union1d(known, known_spellings(lexicon.entries(enumerate(hot))))
        words += tuple(new)
        composed, word_cost = composed_lm(graph, lm, words, hot + spare)
        if spare:
            extra_cost = np.float32(_UNKNOWN_CHARACTER) * np.isin(words, spare)
            word_cost = word_cost + extra_cost
            composed = composed._replace(word_offset=composed.word_offset + extra_cost)
        lm_lookahead = lookahead_costs(fst, np.append(np.float32(0), word_cost))
        if graph.adaptive and not settings.verbatim:
            repetition_cost = repetition_costs(graph.vocabulary, word_cost, case)
    fixed = np.zeros(1, SETTINGS)
    fixed["blank"], fixed["compose_lm"] = tokens.blank, lm is not None
    fixed["unknown_branch"] = speller is not None
    fixed["open_vocabulary"] = speller is not None and not closed
    fixed["unknown_cost"] = -word_cost[UNKNOWN]
    labels = [*tokens.labels, (GAP, FINISH)]
    arrays = CtcGraph(
        settings=fixed,
        first_unit=np.cumsum([0, *map(len, labels)], dtype=np.int32),
        units=np.fromiter(chain.from_iterable(labels), np.int32),
        fst=fst,
        boundaries=graph.boundaries,
        lm=composed,
        lm_lookahead=lm_lookahead,
        repetition_cost=repetition_cost,
        speller=NO_TRIE if speller is None else trie_of(speller.model),
        known_spellings=known,
        hotwords=hotword_automaton(hotwords, lexicon, len(tokens.units)),
    )
    is_grammar = lm is None and speller is None and not graph.adaptive
    reader, check = partial(ScoreReader, tokens), MismatchCheck(lexicon, vocabulary, is_grammar)
    return CtcSpace(
        arrays, defaults.CTC_SEARCH, reader, lexicon, words, word_cost, case, check, graph.adaptive
    )
