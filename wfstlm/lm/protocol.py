"""The one interface to every language model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from wfstlm.io.container import Format, create
from wfstlm.io.scratch import spans
from wfstlm.io.streams import StrPath, format_suffix
from wfstlm.runtime.errors import error_at
from wfstlm.text.corpus import Corpus, document_bounds, renumber
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END

States = Array
"""A batch of histories, one a row. Only the model knows what a row means, but anyone may index,
repeat and concatenate rows. Models never change the states that they are given."""

Stored = tuple[dict[str, Any], dict[str, Array]]
"""The metadata and the arrays of a container."""

Query = Sequence[Sequence[str]]
"""The words of a first pass's hypotheses for one utterance, best first."""

_BATCH = 2048


class LanguageModel(ABC):
    """A distribution over the next word. Scores are natural logarithms.

    Perplexity, sampling, mixing and rescoring use nothing but this interface. Stepping over `</s>`
    gives the state in which the next sentence of the same document starts.
    """

    vocabulary: Vocabulary

    _format: ClassVar[Format]
    _open: bool = False
    """Whether the model spells any word, so that `_over` gives it its vocabulary."""
    _follows_documents: bool = False
    """Whether it is made to use a document's earlier sentences, so that rescoring gives it them."""
    query_size: int = 0
    """How many first-pass hypotheses `_adapted` wants; 0 if the model does not adapt."""
    _normalised: bool = True
    """False for a reranker, whose scores are no probabilities."""
    _shard_tokens: int = 1 << 20
    """How many tokens the sampler asks for at once. Slow models ask for less."""

    _streams, _stream_tokens = 2048, 512  # Many rows share each read of a model's weights.

    @abstractmethod
    def start(self, count: int = 1) -> States:
        """`count` copies of the state at the start of a document."""

    @abstractmethod
    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        """The log-probability of `words[i]` after `states[i]`, and the state that follows it."""

    @abstractmethod
    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        """A random next word for each state, and the state that follows it."""

    @property
    @abstractmethod
    def unknown_logprob(self) -> float:
        """The log-probability of `<unk>` regardless of history."""

    def probabilities(self, states: States) -> FloatArray:
        """States x words: the probability of every next word."""
        words = np.arange(len(self.vocabulary), dtype=np.int32)
        rows = np.empty((len(states), len(words)), np.float32)
        for index, row in enumerate(rows):
            row[:] = self.step(states[index : index + 1].repeat(len(words), axis=0), words)[0]
        return np.exp(rows, out=rows)

    def observe(self, state: States, sentence: Iterable[str]) -> States:
        """The state, a batch of one, once `sentence` is finished and the document goes on."""
        for word in np.append(self.vocabulary.encode(sentence), END).astype(np.int32):
            state = self._after_words(state, word.reshape(1))
        return state

    def score(self, corpus: Corpus) -> FloatArray:
        """The log-probability of each token of `corpus`. Unknown words score as `<unk>`."""
        ids = renumber(corpus, self.vocabulary).ids
        bounds = document_bounds(corpus)
        logprobs = np.empty(len(ids), np.float32)
        position, stop = bounds[:-1], bounds[1:]
        states = self.start(len(position))
        while len(position):  # All documents advance together.
            logprobs[position], states = self.step(states, ids[position])
            alive = position + 1 < stop
            position, stop, states = position[alive] + 1, stop[alive], states[alive]
        return logprobs

    def save(self, path: StrPath) -> None:
        """Write the model to a file that `wfstlm.load` opens."""
        check_own_format(path)
        meta, arrays = self._stored()
        with create(path, self._format, meta) as writer:
            writer.add(arrays)

    def _for_sampling(self, precision: str, device: str) -> "LanguageModel":
        """The same model, to run in bulk on `device` in one of `defaults.PRECISIONS`.

        It may have states of its own. A model with one way to compute returns itself.
        """
        return self

    def _over(self, vocabulary: Vocabulary) -> "LanguageModel":
        """The model with `vocabulary` as its words, if it can spell any word.

        A model with a list of words of its own returns itself.
        """
        return self

    def _adapted(self, query: Query) -> "LanguageModel":
        """The model for one utterance, over the same vocabulary. It may have states of its own."""
        return self

    def _choices(self) -> Mapping[str, Sequence[float]]:
        """For each setting that tuning may change, the other values to try."""
        return {}

    def _with_settings(self, settings: Mapping[str, float]) -> "LanguageModel":
        """The model with other values of those settings."""
        return self

    def _stream_count(self, tokens: int) -> int:
        """How many documents are written side by side, for a sample of `tokens` tokens."""
        return min(max(tokens // self._stream_tokens, 1), self._streams)

    def _sample_text(
        self, tokens: int, rng: np.random.Generator, temperature: float, prefixes: list[list[str]]
    ) -> Corpus | None:
        """About `tokens` tokens in whole sentences, or None if `draw` is the way to get them.

        With `prefixes`, each document starts with one of them.
        """
        return None

    def _score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        """The first result of `step` for `states[rows]`, for a model that has it cheaper alone."""
        return self.step(states[rows], words)[0]

    def _after_words(self, states: States, words: IntArray) -> States:
        """The second result of `step`, likewise."""
        return self.step(states, words)[1]

    def _score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        """The log-probability of the last word of each prefix in trees. The roots come first.

        By default the prefixes of one length form a batch.
        """
        order = np.argsort(length, kind="stable")
        logprobs, row = np.zeros(len(word), np.float32), np.zeros(len(word), np.int64)
        states, row[: len(roots)] = roots, np.arange(len(roots))
        for level in np.split(order, np.flatnonzero(np.diff(length[order])) + 1)[1:]:
            after = []
            for span in spans(len(level), _BATCH):
                batch = level[span]
                logprobs[batch], reached = self.step(states[row[parent[batch]]], word[batch])
                after.append(reached)
            states, row[level] = np.concatenate(after), np.arange(len(level))
        return logprobs

    def _stored(self) -> Stored:
        raise NotImplementedError(f"{type(self).__name__} has no file format")

    def _check_step(self, states: States, words: IntArray) -> IntArray:
        """`words` as kernels need them."""
        words = np.ascontiguousarray(words, np.int32)
        if words.shape != states.shape[:1]:
            raise ValueError(f"{len(states)} states need as many words, not {words.shape}")
        if len(words) and not 0 <= words.min() <= words.max() < len(self.vocabulary):
            raise ValueError("a word id is outside the vocabulary")
        return words


def nest(model: LanguageModel, prefix: str) -> Stored:
    """A model as a part of another file: its head for `Container.part`, and its arrays."""
    meta, arrays = model._stored()
    head = {"kind": model._format.kind, "version": model._format.version, "meta": meta}
    return head, {prefix + name: array for name, array in arrays.items()}


def check_own_format(path: StrPath) -> None:
    if format_suffix(path) in (".arpa", ".fst"):
        raise error_at(path, "only an n-gram has this format; choose another name")
