"""Versions of a text in which each token takes its readings in turn."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from wfstlm.text.corpus import Corpus
from wfstlm.text.spoken.readings import Readings
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END

VERSIONS = 4
"""A reading whose share is at least one over this number occurs even for a token seen once."""

_GOLDEN_RATIO = (5**0.5 - 1) / 2


class _ReadingTable:
    """The readings of all tokens, numbered in order, as word ids."""

    def __init__(self, readings: Sequence[Readings]) -> None:
        spoken = [words.split() for ways in readings for words in ways]
        self.vocabulary = Vocabulary(chain.from_iterable(spoken))
        self.words = self.vocabulary.encode(chain.from_iterable(spoken))
        self.first_word = np.cumsum([0, *map(len, spoken)])
        self.first_reading = np.cumsum([0, *map(len, readings)], dtype=np.int32)

    def expand(self, tokens: Corpus, chosen: IntArray) -> tuple[Corpus, LongArray]:
        """The words of each token's `chosen` reading, and where each starts, then their length."""
        lengths = np.diff(self.first_word).astype(np.int32)[chosen]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        places = np.repeat(self.first_word[chosen] - starts[:-1], lengths)
        places += np.arange(len(places))
        return Corpus(self.vocabulary, self.words[places], starts[tokens.breaks]), starts


def likeliest_words(tokens: Corpus, readings: Sequence[Readings]) -> tuple[Corpus, LongArray]:
    """The text in its likeliest readings, and where each token starts in it, then its length."""
    table = _ReadingTable(readings)
    return table.expand(tokens, table.first_reading[tokens.ids])


def without_silent_tokens(tokens: Corpus, readings: Sequence[Readings]) -> Corpus:
    """Drop the tokens that have no words, and the sentences that are then empty."""
    keep = np.array([any(ways) for ways in readings])[tokens.ids]
    ends = tokens.ids[keep] == END
    keep[keep] = ~(ends & np.concatenate([[True], ends[:-1]]))
    breaks = tokens.breaks - np.searchsorted(np.flatnonzero(~keep), tokens.breaks)
    return Corpus(tokens.vocabulary, tokens.ids[keep], breaks)


def rotate_readings(tokens: Corpus, readings: Sequence[Readings]) -> tuple[Corpus, ...]:
    """Spoken versions of `tokens`, given the readings of each word of its vocabulary.

    The shares of a token's readings divide a circle. Its occurrences step round the circle by the
    golden ratio, which spreads any run of them evenly, so that each version has the right shares.
    The versions stand at equal distances round it, so that together they give each occurrence the
    right shares too.
    """
    table = _ReadingTable(readings)
    vocabulary, first_reading = table.vocabulary, table.first_reading
    # Token t owns the interval from t to t + 1, which the ends of its readings divide.
    ends = np.cumsum([share for ways in readings for share in ways.values()])
    varying = np.flatnonzero((np.diff(first_reading) > 1)[tokens.ids])
    varying = varying[np.argsort(tokens.ids[varying], kind="stable")]
    token = tokens.ids[varying]
    chosen, versions = first_reading[tokens.ids], []
    for version in range(VERSIONS if len(varying) else 1):
        turn = (np.arange(len(varying)) * _GOLDEN_RATIO + (version + 0.5) / VERSIONS) % 1
        reading = np.searchsorted(ends, token + turn)
        chosen[varying] = reading.clip(first_reading[token], first_reading[token + 1] - 1)
        versions.append(table.expand(tokens, chosen)[0])
    used = np.zeros(len(vocabulary), bool)
    for corpus in versions:
        used[corpus.ids] = True
    kept = Vocabulary(vocabulary[word] for word in np.flatnonzero(used).tolist())
    new_id = kept.encode(vocabulary)
    return tuple(Corpus(kept, new_id[corpus.ids], corpus.breaks) for corpus in versions)
