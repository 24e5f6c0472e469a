"""The n-grams that adapt a static one to a recording, each with its share of the mixture.

One is of the training passages most like the first pass, one of the documents that the user gives,
and one of the first pass itself. That one leaves out the part that it is used on, or else a wrong
word would vote for itself. The parts are folds, so that a few estimates serve a long recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfstlm.models.recording.passages import Passages
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import quietly
from wfstlm.text.corpus import Corpus
from wfstlm.text.vocabulary import Vocabulary, in_case_of
from wfstlm_kernels.core.jit import DoubleArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN

FOLDS = 8
FEWEST_WORDS = 50  # A shorter first pass tells too little about its subject.

# These were chosen by the perplexity of company calls. A share is halved if its evidence is no
# more than `_HALF_WORDS` words.
_ORDER = 3
_PASSAGES = 40
_RETRIEVED_SHARE, _OWN_SHARE, _GIVEN_SHARE = 0.15, 0.12, 0.2
_HALF_WORDS = 200


class Hypothesis(NamedTuple):
    """What a stretch of the recording may have said."""

    words: Sequence[str]
    posterior: float
    fold: int


class Component(NamedTuple):
    model: NgramModel
    share: float


def _known(ids: IntArray, words: Vocabulary, vocabulary: Vocabulary) -> Corpus:
    """Renumber a text, and drop unknown words, since `<unk>` would favour every spelled word."""
    if words != vocabulary:
        used, place = np.unique(ids, return_inverse=True)
        spelled = map(words.words.__getitem__, used.tolist())
        ids = vocabulary.encode(in_case_of(vocabulary, spelled))[place]
    return Corpus(vocabulary, ids[ids != UNKNOWN], np.zeros(0, np.int64))


def _estimate(text: Corpus, weights: DoubleArray | None = None) -> NgramModel:
    smoothing = "kneser-ney" if weights is None else "witten-bell"
    with quietly():
        return train_ngram(
            text, order=_ORDER, smoothing=smoothing, vocabulary=text.vocabulary,
            sentence_weights=None if weights is None else weights.tolist(), jobs=1,
        )  # fmt: skip


def _trust(words: float) -> float:
    return words / (words + _HALF_WORDS)


def given_component(documents: Corpus, vocabulary: Vocabulary) -> Component | None:
    """Estimate the n-gram of a user's documents, or give None if it knows none of their words."""
    text = _known(documents.ids, documents.vocabulary, vocabulary)
    if not (text.ids > END).any():
        return None
    return Component(_estimate(text, np.ones((text.ids == END).sum())), _GIVEN_SHARE)


@dataclass(frozen=True, eq=False)
class FirstPassText:
    """The hypotheses of a recording as sentences, each with its posterior and its fold."""

    text: Corpus
    posteriors: DoubleArray
    folds: IntArray

    @classmethod
    def of(cls, hypotheses: Sequence[Hypothesis], vocabulary: Vocabulary) -> "FirstPassText":
        rows = [vocabulary.encode(in_case_of(vocabulary, each.words)) for each in hypotheses]
        rows = [row[row > END] for row in rows]
        kept = [each for each, row in zip(hypotheses, rows, strict=True) if len(row)]
        ids = np.array([word for row in rows if len(row) for word in (*row, END)], np.int32)
        return cls(
            Corpus(vocabulary, ids, np.zeros(0, np.int64)),
            np.array([each.posterior for each in kept], np.float64),
            np.array([each.fold for each in kept], np.int32),
        )

    @cached_property
    def _sentence(self) -> IntArray:
        """The sentence of each token."""
        ends = self.text.ids == END
        return np.asarray(ends.cumsum() - ends, np.int32)

    @cached_property
    def counts(self) -> DoubleArray:
        """The expected count of each word."""
        weights = self.posteriors[self._sentence] * (self.text.ids != END)
        return np.bincount(self.text.ids, weights, len(self.text.vocabulary)).astype(np.float64)

    def component(self, left_out: int) -> Component | None:
        """Estimate the n-gram of all folds but one, or give None if they have too few words."""
        kept = self.folds != left_out
        tokens = kept[self._sentence]
        words = self.posteriors[self._sentence[tokens & (self.text.ids != END)]].sum()
        if words < FEWEST_WORDS:
            return None
        text = Corpus(self.text.vocabulary, self.text.ids[tokens], self.text.breaks)
        return Component(_estimate(text, self.posteriors[kept]), _OWN_SHARE * _trust(words))


def retrieved_component(passages: Passages, heard: FirstPassText) -> Component | None:
    """Estimate the n-gram of the passages most like a first pass, unless that is too short."""
    if (words := heard.counts.sum()) < FEWEST_WORDS:
        return None
    vocabulary, indexed = heard.text.vocabulary, passages.text.vocabulary
    said = np.flatnonzero(heard.counts)
    ids = indexed.encode(in_case_of(indexed, map(vocabulary.words.__getitem__, said.tolist())))
    query = np.bincount(ids, heard.counts[said], len(indexed)).astype(np.float64)
    # Most of a small text would only repeat the static n-gram.
    if not len(best := passages.ranked(query, min(_PASSAGES, passages.postings.units // 8))):
        return None
    text = _known(passages.part(best).ids, indexed, vocabulary)
    return Component(_estimate(text), _RETRIEVED_SHARE * _trust(words))
