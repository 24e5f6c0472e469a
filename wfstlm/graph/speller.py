"""The letter n-gram that scores words outside the vocabulary."""

from dataclasses import dataclass

import numpy as np

from wfstlm.graph.lexicon import Entries
from wfstlm.io.scratch import Scratch
from wfstlm.ngram.counting import count_blocks
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.smoothing import estimate
from wfstlm.text.corpus import Corpus
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.hashing import spelling_hashes
from wfstlm_kernels.core.jit import HashArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.search.ctc_search import LETTERS

ORDER = 6


@dataclass(frozen=True)
class Speller:
    """A letter n-gram for unknown words, and the spellings that it must leave to the lexicon.

    The sentences of `model` are words, and its words are units. `known` holds the sorted hashes of
    the lexicon's spellings.
    """

    model: NgramModel
    known: HashArray


def _ending_in_gaps(entries: Entries) -> Entries:
    """End every entry in a gap, as a spelled word does. Chinese and Japanese entries lack one."""
    gap = chr(GAP)
    if (entries.units[entries.first_unit[1:] - 1] == GAP).all():
        return entries
    ended = [units.removesuffix(gap) + gap for units in entries.pronunciations]
    return Entries(ended, entries.label, entries.cost)


def known_spellings(entries: Entries) -> HashArray:
    """Return the sorted hashes of the entries' spellings."""
    entries = _ending_in_gaps(entries)
    return np.sort(spelling_hashes(entries.first_unit, entries.units))


def learn_speller(entries: Entries, units: int) -> Speller:
    """Train the letter n-gram on the lexicon's entries.

    Each word counts once, because unknown words look like rare words, not frequent ones.
    """
    entries = _ending_in_gaps(entries)
    ids = np.where(entries.units == GAP, END, entries.units + LETTERS).astype(np.int32)
    corpus = Corpus(Vocabulary(f"{unit:07}" for unit in range(units)), ids, np.zeros(0, np.int64))
    scratch = Scratch(jobs=1)
    model = estimate(count_blocks([corpus], ORDER, scratch), scratch, quiet=True)
    return Speller(model, known_spellings(entries))
