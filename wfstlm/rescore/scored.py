"""A lattice whose arcs carry the costs of further models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np

from wfstlm.lattice.lattice import Lattice, ends_sentence, with_arcs
from wfstlm.lattice.weights import Weights
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    OpenVocabulary,
    Unnormalized,
)
from wfstlm.lm.protocol import LanguageModel
from wfstlm.text.vocabulary import Vocabulary, in_case_of
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.lattice.shortest_path import NO_WORD, blend_lm


@dataclass(slots=True)
class Scored:
    lattice: Lattice
    costs: FloatArray  # models x arcs
    written: bool = False  # Whether the lattices of this run have written words.

    def combined(self, weights: Weights) -> Lattice:
        """Give a lattice whose `lm` cost is the weighted mean of the first pass's and the models'.

        This overwrites the arcs, which every method makes anew, so it can be called only once.
        """
        summed, shares = _summed(weights)
        arcs = self.lattice.arcs if self.lattice.arcs.flags.writeable else self.lattice.arcs.copy()
        if summed.lm_weight:
            blend_lm(arcs, np.ascontiguousarray(self.costs), shares)
        return with_arcs(self.lattice, self.lattice.first_arc, arcs, summed)


@lru_cache(maxsize=16)
def _summed(weights: Weights) -> tuple[Weights, FloatArray]:
    """The weights for one LM cost, and the share of the first pass and of each model in it."""
    shares = np.array([weights.lm_weight, *weights.model_weights], np.float32)
    total = float(np.abs(shares).sum())
    summed = replace(weights, lm_weight=total, model_weights=(), model_settings=())
    return summed, shares / np.float32(total or 1)


def model_ids(words: tuple[str, ...], model: LanguageModel) -> IntArray:
    """Give the model's id of each word, trying lower and upper case too, or else NO_WORD."""
    return ids_in(words, model.vocabulary)


def ids_in(words: tuple[str, ...], vocabulary: Vocabulary) -> IntArray:
    """Do `model_ids` for a vocabulary."""
    ids = vocabulary.encode(words, missing=NO_WORD)
    if len(lacking := (ids == NO_WORD).nonzero()[0]):
        others = in_case_of(vocabulary, map(words.__getitem__, lacking.tolist()))
        ids[lacking] = vocabulary.encode(others, missing=NO_WORD)
    return ids


def over_words(models: Sequence[LanguageModel], lattices: Sequence[Lattice]) -> list[LanguageModel]:
    """Give the lattices' words to those models that spell any word."""
    if not any(model.has_capability(OpenVocabulary) for model in models):
        return list(models)
    words = Vocabulary(word for lattice in lattices for word in lattice.words)
    return [operations.with_vocabulary(model, words) for model in models]


def word_ids(lattices: Sequence[Lattice], model: LanguageModel) -> tuple[IntArray, FloatArray]:
    """Give the model's ids of the lattices' words, concatenated, and a cost to add to each.

    A word that the model lacks scores as `<unk>`, times its first-pass probability over that of
    `<unk>`. The model thus judges only whether a rare word fits here. Neither its OOV rate nor the
    size of its vocabulary decides between such a word and a known one.
    """
    ids = model_ids(tuple(chain.from_iterable(each.words for each in lattices)), model)
    offset = np.zeros(len(ids), np.float32)
    if len(lacking := (ids == NO_WORD).nonzero()[0]):
        ids[lacking] = UNKNOWN
        if not model.has_capability(Unnormalized):
            first_pass = np.concatenate([each.word_cost for each in lattices])
            offset[lacking] = first_pass[lacking] + np.float32(model.unknown_logprob)
    return ids, offset


def arc_words(lattice: Lattice, model: LanguageModel) -> tuple[IntArray, FloatArray]:
    """Give the results of `word_ids` for each arc. The arcs that end a sentence get END."""
    ids, offset = word_ids([lattice], model)
    word = lattice.arcs["word"]  # NO_WORD picks the appended item.
    words = np.append(ids, np.int32(NO_WORD))[word]
    words[ends_sentence(lattice)] = END
    return words, np.append(offset, np.float32(0))[word]
