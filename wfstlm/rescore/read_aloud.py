"""A model of spoken words as a model of the written words that Whisper's lattices have."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    FollowsDocuments,
    OpenVocabulary,
    ScoresTrees,
    Unnormalized,
)
from wfstlm.lm.mixture import Mixture
from wfstlm.lm.protocol import LanguageModel, Query, States
from wfstlm.lm.wrapper import Wrapper
from wfstlm.models.hf.model import transformer_origin
from wfstlm.models.hf.origins import Named
from wfstlm.runtime.errors import WfstlmError
from wfstlm.text.prose import has_punctuation, plain_word
from wfstlm.text.spoken.languages import detect_language
from wfstlm.text.spoken.tokens import bare_token
from wfstlm.text.spoken.written_words import word_readings
from wfstlm.text.vocabulary import SPECIAL, Vocabulary, in_case_of
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END

Reading = tuple[str, ...]
Readings = dict[str, list[Reading]]

_CURRENCIES = "$€£¥"
_STOPS = (".", "?", "!", "\u3002")
_FULL_STOP = SPECIAL[END]


def for_written_words(
    models: Sequence[LanguageModel], sample: Sequence[str]
) -> list[LanguageModel]:
    """Give models that score written words like those of `sample`."""
    language = detect_language(" ".join(sample))
    return [
        model
        if not model.has_capability(OpenVocabulary) and has_punctuation(model.vocabulary.words)
        else ReadAloud(model, language, {})
        for model in models
    ]


def _is_pretrained(model: LanguageModel) -> bool:
    """Whether a transformer is as it was published, and so knows written text."""
    if isinstance(model, Mixture):
        return all(map(_is_pretrained, model.models))
    return isinstance(transformer_origin(model), Named)


class ReadAloud(Wrapper, OpenVocabulary, ScoresTrees):
    """A model that scores a written word by the spoken words of `base`.

    A word takes the cheapest of its readings that `base` knows, and the cheaper of going on and of
    starting a sentence, since a recogniser's punctuation is not reliable. The end of the text is
    free, because a clip may stop anywhere. A word with no known reading is left out of
    `vocabulary`, so it is charged as any word that a model lacks.

    A transformer reads whole texts far faster than single words. So it gets one reading of each
    word, with sentences as the punctuation has them. If it is pretrained, that is the word itself.
    """

    def __init__(self, base: LanguageModel, language: str, readings: Readings) -> None:
        super().__init__(base)
        self._language, self._readings = language, readings
        self._spells = base.has_capability(OpenVocabulary)
        self.vocabulary = Vocabulary(readings)

    def around(self, base: LanguageModel) -> LanguageModel:
        return ReadAloud(base, self._language, self._readings)

    def has_capability(self, capability: type) -> bool:
        if capability in (Unnormalized, FollowsDocuments):
            return self.base.has_capability(capability)
        return super().has_capability(capability)

    def with_vocabulary(self, vocabulary: Vocabulary) -> LanguageModel:
        found = {word: self._known_readings(word) for word in vocabulary.words[len(SPECIAL) :]}
        found = {word: readings for word, readings in found.items() if readings}
        spoken = Vocabulary(chain.from_iterable(chain.from_iterable(found.values())))
        return ReadAloud(operations.with_vocabulary(self.base, spoken), self._language, found)

    def _likeliest(self, word: str) -> Reading:
        """A sum's currency is left out, since it may be said after a later word."""
        is_sum = word[0] in _CURRENCIES and word[1:2].isdigit()
        return word_readings(word[is_sum:], self._language)[0]

    def _known_readings(self, word: str) -> list[Reading]:
        if self._spells:
            if _is_pretrained(self.base):
                return [(word,)]
            ends = word.endswith(_STOPS) and not bare_token(word).endswith(".")
            return [self._likeliest(word) + (_FULL_STOP,) * ends]
        # A model may have numerals, hyphens or capitals although it has no punctuation.
        bare = [(form,) for form in (plain_word(word), bare_token(word)) if form]
        known = self.base.vocabulary
        readings = dict.fromkeys(
            tuple(in_case_of(known, each)) for each in (*bare, *word_readings(word, self._language))
        )
        usable = [each for each in readings if all(w in known and w not in SPECIAL for w in each)]
        return usable[:1] if self.base.has_capability(Unnormalized) else usable

    def adapted(self, query: Query) -> LanguageModel:
        spoken = [[said for word in words for said in self._likeliest(word)] for words in query]
        return super().adapted([in_case_of(self.base.vocabulary, words) for words in spoken])

    @cached_property
    def _table(self) -> tuple[IntArray, IntArray]:
        """The first row of each word's readings, and rows of `base`'s ids padded with -1."""
        special: Readings = {word: [(word,)] for word in SPECIAL}
        if self._spells:
            special[_FULL_STOP] = [()]  # The punctuation has ended the sentence, if it is over.
        by_word = [special.get(word) or self._readings[word] for word in self.vocabulary]
        readings = list(chain.from_iterable(by_word))
        sizes = np.array(list(map(len, readings)))
        rows = np.full((len(readings), sizes.max()), -1, np.int32)
        ids = self.base.vocabulary.encode(chain.from_iterable(readings))
        rows[np.arange(rows.shape[1]) < sizes[:, None]] = ids
        return np.cumsum([0, *map(len, by_word)], dtype=np.int32), rows

    def start(self, count: int = 1) -> States:
        return self.base.start(count)

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        raise WfstlmError("written words can be scored, but not drawn")

    def _said(self, logprobs: FloatArray, ids: IntArray) -> FloatArray:
        """Make the ends of sentences that readings hold free. A reranker keeps its scores."""
        if self.base.has_capability(Unnormalized):
            return logprobs
        return np.where(ids == END, np.float32(0), logprobs)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        first, rows = self._table
        count = np.diff(first)[words]
        owner = np.arange(len(words)).repeat(count)
        ids = rows[np.arange(len(owner)) + (first[words] - count.cumsum() + count)[owner]]
        total, after = np.zeros(len(owner), np.float32), states[owner]
        if not self._spells and not self.base.has_capability(Unnormalized):
            ending, fresh = self.base.step(states, np.full(len(words), END, np.int32))
            total, after = np.append(total, ending[owner]), np.concatenate([after, fresh[owner]])
            owner, ids = np.tile(owner, 2), np.tile(ids, (2, 1))
        for column in ids.T:
            if not len(going := np.flatnonzero(column >= 0)):
                break
            logprobs, after[going] = self.base.step(after[going], column[going])
            total[going] += self._said(logprobs, column[going])
        order = np.lexsort((-total, owner))
        best = order[np.searchsorted(owner[order], np.arange(len(words)))]
        return total[best], after[best]

    def advance(self, states: States, words: IntArray) -> States:
        if not self._spells:
            return self.step(states, words)[1]
        after = states.copy()
        for column in self._table[1][words].T:
            if len(going := np.flatnonzero(column >= 0)):
                after[going] = operations.advance(self.base, after[going], column[going])
        return after

    def score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        """With one reading for each word, turn each node into a chain of `base`'s words."""
        if not self._spells:
            return super().score_prefixes(roots, parent, word, length)
        ids = self._table[1][np.where(length > 0, word, END)]
        size = (ids >= 0).sum(axis=1)
        if not size.any():
            return np.zeros(len(word), np.float32)
        last = np.where(length > 0, len(roots) - 1 + size.cumsum(), np.arange(len(word)))
        depth = size.copy()
        order = np.argsort(length, kind="stable")
        for level in np.split(order, np.flatnonzero(np.diff(length[order])) + 1)[1:]:
            depth[level] += depth[parent[level]]
            silent = level[size[level] == 0]
            last[silent] = last[parent[silent]]
        owner, place = np.nonzero(ids >= 0)
        before = np.where(place, len(roots) - 1 + np.arange(len(owner)), last[parent[owner]])
        said, lengths = ids[owner, place], (depth - size)[owner] + place + 1
        tree = (np.pad(each, (len(roots), 0)).astype(np.int32) for each in (before, said, lengths))
        logprobs = operations.score_prefixes(self.base, roots, *tree)[len(roots) :]
        return np.bincount(owner, self._said(logprobs, said), len(word)).astype(np.float32)
