"""Models as a user would write them. They use nothing but the public names of wfstlm."""

from collections import Counter

import numpy as np

import wfstlm

UNKNOWN, START, END = wfstlm.Vocabulary([]).encode(["<unk>", "<s>", "</s>"])


def draw_by_probabilities(model, states, rng):
    sums = model.probabilities(states).cumsum(axis=1, dtype=float)
    words = (sums < rng.random((len(states), 1)) * sums[:, -1:]).sum(axis=1)
    return words, model.step(states, words)[1]


class Bigram(wfstlm.LanguageModel):
    """It has only the members that the first release asked for. A state is the last word."""

    def __init__(self, vocabulary, table):
        self.vocabulary, self.table = vocabulary, table / table.sum(axis=1, keepdims=True)

    @classmethod
    def of(cls, corpus):
        table = np.full((len(corpus.vocabulary),) * 2, 0.1)
        np.add.at(table, (np.roll(corpus.ids, 1), corpus.ids), 1)
        table[:, START] = 1e-30
        return cls(corpus.vocabulary, table)

    @property
    def unknown_logprob(self):
        return float(np.log(self.table[:, UNKNOWN].mean()))

    def start(self, count=1):
        return np.full(count, END)

    def step(self, states, words):
        return np.log(self.table[states, words]), np.array(words, states.dtype)

    def draw(self, states, rng):
        sums = self.table[states].cumsum(axis=1)
        words = (sums < rng.random((len(states), 1)) * sums[:, -1:]).sum(axis=1)
        return words, words.copy()


class Everything(
    Bigram,
    wfstlm.Adaptable,
    wfstlm.Tunable,
    wfstlm.FollowsDocuments,
    wfstlm.ScoresTrees,
    wfstlm.RunsInBulk,
    wfstlm.ListsLikelyWords,
    wfstlm.BlendsStates,
    wfstlm.Storable,
):
    """A bigram whose state is a vector over words, in which the older words fade."""

    file_kind = "tests.everything"
    query_size, shard_tokens = 2, 500
    calls = Counter()  # noqa: RUF012

    def __init__(self, vocabulary, table, boost=2.0):
        super().__init__(vocabulary, table)
        self.boost = boost

    def start(self, count=1):
        return np.eye(len(self.table), dtype=np.float32)[[END] * count]

    def probabilities(self, states):
        rows = states @ self.table
        return (rows / rows.sum(axis=1, keepdims=True)).astype(np.float32)

    def step(self, states, words):
        chosen = self.probabilities(states)[np.arange(len(states)), words]
        return np.log(chosen), self.advance(states, words)

    draw = draw_by_probabilities

    def advance(self, states, words):
        after = states * np.float32(0.05)
        after[np.arange(len(states)), words] += 0.95
        return after

    def score_words(self, states, rows, words):
        self.calls["score_words"] += 1
        return np.log(self.probabilities(states)[rows, words])

    def score_prefixes(self, roots, parent, word, length):
        self.calls["score_prefixes"] += 1
        return super().score_prefixes(roots, parent, word, length)

    def adapted(self, query):
        self.calls["adapted"] += 1
        table = self.table.copy()
        table[:, self.vocabulary.encode([word for each in query for word in each])] *= self.boost
        return Everything(self.vocabulary, table, self.boost)

    def setting_choices(self):
        return {"boost": [1e-6]}

    def with_settings(self, settings):
        return Everything(self.vocabulary, self.table, **settings)

    def on_device(self, precision, device):
        self.calls["on_device"] += 1
        return self

    def likely_words(self, states, floors):
        self.calls["likely_words"] += 1
        dense = self.probabilities(states)
        kept = dense >= floors[:, None]
        stop = kept.sum(axis=1).cumsum()
        return stop - kept.sum(axis=1), stop, kept.nonzero()[1], dense[kept], np.ones(1)

    def state_vectors(self, states):
        return [states]

    def description(self):
        return {"boost": self.boost}

    def stored(self):
        return {"words": list(self.vocabulary), "boost": self.boost}, {"table": self.table}

    @classmethod
    def from_stored(cls, meta, arrays, version):
        model = cls(wfstlm.Vocabulary(meta["words"]), arrays["table"], meta["boost"])
        model.table = arrays["table"]  # It is normalised already.
        return model


class Speller(wfstlm.OpenVocabulary, wfstlm.Storable):
    """Each letter of a word costs the same."""

    file_kind = "tests.speller"
    unknown_logprob = -10.0

    def __init__(self, vocabulary=None):
        self.vocabulary = vocabulary or wfstlm.Vocabulary([])
        self.logprobs = np.array([-1.0 - len(word) for word in self.vocabulary], np.float32)
        self.logprobs[[START, END]] = -99, -3

    def with_vocabulary(self, vocabulary):
        return Speller(vocabulary)

    def start(self, count=1):
        return np.zeros(count)

    def step(self, states, words):
        return self.logprobs[words], states

    draw = draw_by_probabilities

    def stored(self):
        return {}, {}

    @classmethod
    def from_stored(cls, meta, arrays, version):
        return cls()


class LengthPenalty(wfstlm.Unnormalized, wfstlm.Storable):
    """A reranker that takes one from the score for each word."""

    file_kind = "tests.length-penalty"

    def __init__(self, vocabulary):
        self.vocabulary = vocabulary

    def start(self, count=1):
        return np.zeros(count)

    def step(self, states, words):
        return np.where(words == END, 0, -1).astype(np.float32), states

    def stored(self):
        return {"words": list(self.vocabulary)}, {}

    @classmethod
    def from_stored(cls, meta, arrays, version):
        return cls(wfstlm.Vocabulary(meta["words"]))


class OnNgram(wfstlm.Storable):
    """It has the states of an n-gram, and stores its constructor's arguments."""

    def __init__(self, ngram, **others):
        self.ngram, self.vocabulary, self.others = ngram, ngram.vocabulary, others

    @property
    def unknown_logprob(self):
        return self.ngram.unknown_logprob

    def start(self, count=1):
        return self.ngram.start(count)

    def probabilities(self, states):
        return self.ngram.probabilities(states)

    def step(self, states, words):
        chosen = self.probabilities(states)[np.arange(len(states)), words]
        return np.log(np.maximum(chosen, 1e-30)), self.ngram.step(states, words)[1]

    draw = draw_by_probabilities

    def stored(self):
        return {"ngram": self.ngram, **self.others}, {}

    @classmethod
    def from_stored(cls, meta, arrays, version):
        return cls(**meta)


class TopicScaled(OnNgram, wfstlm.ScalesByTopic):
    """An n-gram under a fixed topic, which favours one word."""

    file_kind = "tests.topic-scaled"

    def __init__(self, ngram, word):
        super().__init__(ngram, word=word)

    @property
    def word_vectors(self):
        return np.array([[word == self.others["word"]] for word in self.vocabulary], np.float32)

    def topic_vector(self, state):
        return np.array([5], np.float32)

    def probabilities(self, states):
        rows = self.ngram.probabilities(states) * np.exp(5 * self.word_vectors[:, 0])
        return rows / rows.sum(axis=1, keepdims=True)


class TwoNgrams(OnNgram, wfstlm.MixesSecondNgram):
    """The search mixes the same second n-gram in for every utterance."""

    file_kind = "tests.two-ngrams"

    def __init__(self, ngram, second):
        super().__init__(ngram, second=second)

    def second_ngram(self, query):
        return self.others["second"], 0.9
