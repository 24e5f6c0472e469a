"""The search space: a graph, an n-gram and hotwords, joined into the arrays that a kernel reads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress, count
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wfstlm.acoustic.likelihoods import LikelihoodReader
from wfstlm.acoustic.scores import ScoreReader
from wfstlm.decode.settings import SearchSettings
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.scripts import sample_of
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.ngram.model import NgramModel, trie_of, unigram_costs, unquantised
from wfstlm.text.vocabulary import Vocabulary, turkic_lower, turkic_upper
from wfstlm_kernels.core.jit import Array, FloatArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.search.ctc_search import CtcGraph
from wfstlm_kernels.search.hmm_search import HmmGraph
from wfstlm_kernels.search.lm_composition import ComposedLm
from wfstlm_kernels.search.token_buffers import Row, TokenBuffers

# An unused part of a graph is an empty value of the usual type, so that one compiled kernel serves.
NO_COSTS = np.zeros(0, np.float32)
NO_TRIE = unquantised(*np.zeros((3, 2), np.int32), *np.zeros((2, 2), np.float32))
NO_LM = ComposedLm(
    NO_TRIE, np.zeros(0, np.int32), NO_COSTS, NO_TRIE, NO_COSTS[None], NO_COSTS, NO_COSTS
)
_HIGHEST_STAND_IN_COST = 16.0

SearchGraph = CtcGraph | HmmGraph


class BufferTypes(NamedTuple):
    """The types of the items in one kind of search's `TokenBuffers`."""

    token: np.dtype[Any]
    branch: np.dtype[Any]
    slot: np.dtype[Any]
    record: np.dtype[Any]
    frame_item: np.dtype[Any]
    slots_per_token: int


class Ending(NamedTuple):
    """What a lattice has besides its arcs and words."""

    id: str
    weights: Weights
    frame_seconds: float
    complete: bool


@dataclass(frozen=True, eq=False)
class SearchSpace(ABC):
    """The arrays for one kind of search, and what turns its results into words."""

    kernels: ClassVar[ModuleType]  # It has `begin`, `advance` and `finish`.
    types: ClassVar[BufferTypes]

    graph: SearchGraph  # Its settings lack the beams and weights.
    usual: Mapping[str, float]  # The defaults for this kind of graph.
    reader: Callable[[], ScoreReader | LikelihoodReader]
    lexicon: Lexicon
    words: tuple[str, ...]  # The words of the graph.
    word_cost: FloatArray  # The unigram cost of each.
    case: Callable[[str], str]  # It puts a spelled word in the vocabulary's case.

    @property
    @abstractmethod
    def frame_table_size(self) -> int:
        """The number of items that the kernel needs in `TokenBuffers.frame_table`."""

    @property
    def looks_ahead(self) -> bool:
        """Whether the search works out an n-gram look-ahead, which needs larger caches."""
        return False

    @abstractmethod
    def kernel_settings(self, settings: SearchSettings, weights: Weights) -> dict[str, Any]:
        """Return the values of the kernel's settings that only this kind of search sets."""

    @abstractmethod
    def lattice_settings(self, settings: Row) -> dict[str, float]:
        """Return the values that replace those of the kernel's `settings` for a lattice."""

    def beam(self, settings: SearchSettings, weights: Weights) -> float:
        """Return the beam that was given, or else the default one for `weights`."""
        return self.usual["beam"] if settings.beam is None else float(settings.beam)

    def check_scores(self, scores: Array, decode: Callable[[Array], list[str]]) -> None:
        """Warn if the graph does not fit the scores. `decode` gives the words of a trial search."""
        return

    @abstractmethod
    def prune_records(self, buffers: TokenBuffers) -> None:
        """Drop the records that no lattice can need, and renumber those of the active tokens."""

    @abstractmethod
    def words_so_far(self, buffers: TokenBuffers, stable: bool) -> list[str]:
        """Return the words of the best token, or if `stable` those that all tokens share."""

    @abstractmethod
    def lattice(self, buffers: TokenBuffers, last: int, reader: Any, utterance: Ending) -> Lattice:
        """Return the lattice of an utterance that `finish` ended in `last`, and `reader` read."""


def case_of(vocabulary: Vocabulary, turkic: bool = False) -> Callable[[str], str]:
    """Return the function that puts a word in the case that nearly all of the vocabulary has."""
    sample = sample_of(vocabulary)
    upper, lower = (sum(word != case(word) for word in sample) for case in (str.lower, str.upper))
    to_lower, to_upper = (turkic_lower, turkic_upper) if turkic else (str.lower, str.upper)
    return to_upper if lower * 20 < upper else to_lower if upper * 20 < lower else str


def stand_in_cost(unigrams: FloatArray) -> float:
    """Return the cost for a word that the LM lacks: that of its rarest word, up to a limit."""
    return min(unigrams[END:].max(), _HIGHEST_STAND_IN_COST)


def composed_lm(
    graph: GraphData, lm: NgramModel, words: tuple[str, ...], hotwords: list[str]
) -> tuple[ComposedLm, FloatArray]:
    """Return `lm` as the search composes it with a graph of `words`, and each one's unigram cost.

    Of the words that the LM lacks, hotwords get the `stand_in_cost`, and the rest are barred.
    """
    word_id = lm.vocabulary.encode(
        words if len(words) > len(graph.vocabulary) else graph.vocabulary
    )
    hot = list(compress(count(), map(set(hotwords).__contains__, words))) if hotwords else []
    costs = unigram_costs(lm)
    word_cost, lacking = costs[word_id], word_id == UNKNOWN
    lacking[UNKNOWN] = False
    word_cost[lacking] = np.inf
    word_cost[hot] = stand_in_cost(costs)
    offset = word_cost - costs[word_id]
    return NO_LM._replace(ngram=trie_of(lm), word_id=word_id, word_offset=offset), word_cost
