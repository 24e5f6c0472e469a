"""What a language model may offer beyond the core of the protocol.

Each capability is a subclass of `LanguageModel`, and a model derives from all those that it has.
Callers ask with `LanguageModel.has_capability`, or use the functions of `operations.py`, which fall
back on the core.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NoReturn

import numpy as np

from wfstlm.io.scratch import spans
from wfstlm.lm.protocol import LanguageModel, Query, States, sentence_ids
from wfstlm.lm.storage import Storable as Storable
from wfstlm.runtime.errors import WfstlmError
from wfstlm.text.corpus import Corpus
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray

# `NgramModel` is defined in a layer above this one, so a subclass names it as a type argument.
if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Ngram = TypeVar("Ngram", bound=LanguageModel, default=Any)
else:
    from typing import TypeVar

    Ngram = TypeVar("Ngram", bound=LanguageModel)

LikelyWords = tuple[LongArray, LongArray, IntArray, FloatArray, FloatArray]
"""The result of `ListsLikelyWords.likely_words`."""

_PREFIX_BATCH = 2048
_MAX_STREAMS = 2048  # Many rows share each read of a model's weights.
_STREAM_TOKENS = 512
_NO_PROBABILITIES = "a reranker has no probabilities; it is only for 'wfstlm rescore'"


class Adaptable(LanguageModel):
    """A model that adapts to an utterance, given a first pass's hypotheses for it.

    Rescoring adapts it to each utterance in turn, and `wfstlm.adapt` adapts it to one.

    Attributes:
        query_size: The most hypotheses that `adapted` is given.
    """

    query_size: int = 1

    @abstractmethod
    def adapted(self, query: Query) -> LanguageModel:
        """Adapt to one utterance.

        Args:
            query: The words of each hypothesis, best first.

        Returns:
            A model with the same vocabulary. Its states need not be those of this one.
        """


class Tunable(LanguageModel):
    """A model with settings that `tune_rescoring` chooses and that `Weights` keeps."""

    @abstractmethod
    def setting_choices(self) -> Mapping[str, Sequence[float]]:
        """List the settings.

        Returns:
            For the name of each setting, the values to try beside the present one.
        """

    @abstractmethod
    def with_settings(self, settings: Mapping[str, float]) -> LanguageModel:
        """Change settings in a copy of the model.

        Args:
            settings: New values for some of the settings.

        Returns:
            The model with these values.
        """


class OpenVocabulary(LanguageModel):
    """A model that spells any word, so that no word is unknown to it.

    Its `vocabulary` only numbers words. Their probabilities may sum to less than one, because other
    words have the rest. Its states must keep their meaning under another vocabulary.
    """

    @abstractmethod
    def with_vocabulary(self, vocabulary: Vocabulary) -> LanguageModel:
        """Number other words.

        Args:
            vocabulary: The words that are about to be scored or drawn.

        Returns:
            The same model with `vocabulary` as its vocabulary.
        """

    def score(self, corpus: Corpus) -> FloatArray:
        """Give the log-probability of each token of `corpus`. No word is unknown."""
        return LanguageModel.score(self.with_vocabulary(corpus.vocabulary), corpus)


class FollowsDocuments(LanguageModel):
    """A model that is made to use a document's earlier sentences.

    By default, rescoring has such a model `observe` the best paths of the earlier utterances.
    """


class Unnormalized(LanguageModel):
    """A reranker: `step` gives scores that are not log-probabilities.

    Rescoring adds the scores as they are. Perplexity, sampling and mixing refuse the model.
    """

    @property
    def unknown_logprob(self) -> float:
        """Zero, because `<unk>` has no probability either."""
        return 0.0

    def draw(self, states: States, rng: np.random.Generator) -> NoReturn:
        """Raise `WfstlmError`, for any `states` and `rng`."""
        raise WfstlmError(_NO_PROBABILITIES)

    def probabilities(self, states: States) -> NoReturn:
        """Raise `WfstlmError`, for any `states`."""
        raise WfstlmError(_NO_PROBABILITIES)

    def score(self, corpus: Corpus) -> NoReturn:
        """Raise `WfstlmError`, for any `corpus`."""
        raise WfstlmError(_NO_PROBABILITIES)


class ScoresTrees(LanguageModel):
    """A model that scores a tree of hypotheses with less work than a `step` for each word.

    Each method must agree with `step`, which it uses by default. Override those that can be faster.
    """

    def score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        """Score words without computing the states that follow them.

        Args:
            states: A batch of states. It may be large, with few of its rows in use.
            rows: For each word, the row of `states` that it follows. Rows may repeat.
            words: The word ids.

        Returns:
            The log-probability of each word.
        """
        return self.step(states[rows], words)[0]

    def advance(self, states: States, words: IntArray) -> States:
        """Read words without scoring them.

        Args:
            states: A batch of states.
            words: A word id for each state.

        Returns:
            The state that follows each word.
        """
        return self.step(states, words)[1]

    def score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        """Score all the nodes of some prefix trees at once.

        Args:
            roots: The state at each root. The roots are the first nodes.
            parent: The parent of each node. A root's entry has no meaning.
            word: The id of the word that leads to each node. A root's entry has no meaning.
            length: The number of words from each node's root to the node.

        Returns:
            The log-probability of each node's word after its parent, and 0 for a root.
        """
        return score_prefixes_by_level(self, roots, parent, word, length)

    def observe(self, state: States, sentence: Iterable[str]) -> States:
        """Give the state after `state` and `sentence`, as `LanguageModel` does, by `advance`."""
        for word in sentence_ids(self, sentence):
            state = self.advance(state, word.reshape(1))
        return state


class RunsInBulk(LanguageModel):
    """A model with its own way to do much work at once, such as on a GPU.

    Every member has a default. Override those that the model does differently.

    Attributes:
        shard_tokens: How many tokens one job samples at a time. A slow model lowers it.
    """

    shard_tokens: int = 1 << 20

    def on_device(self, precision: str, device: str) -> LanguageModel:
        """Prepare for sampling, distillation or rescoring on a device.

        Args:
            precision: "auto", "float32", "bfloat16" or "int8".
            device: A torch device, such as "cpu" or "cuda".

        Returns:
            A model with the same distribution, up to rounding. By default it is this one.
        """
        return self

    def stream_count(self, tokens: int) -> int:
        """Choose how many documents of a sample are written side by side.

        Args:
            tokens: The size of the sample.

        Returns:
            The number of documents.
        """
        return default_stream_count(tokens)

    def sample_text(
        self, tokens: int, rng: np.random.Generator, temperature: float, prefixes: list[list[str]]
    ) -> Corpus | None:
        """Sample a whole text without `draw`.

        Args:
            tokens: About how many tokens to give, in whole sentences.
            rng: The only source of randomness.
            temperature: Probabilities are raised to the power of 1 / `temperature`.
            prefixes: The words that the documents start with, in turn. The list may be empty.

        Returns:
            The text, or by default None, which has the caller use `draw`.
        """
        return None


class ListsLikelyWords(LanguageModel):
    """A model that finds its likely next words without scoring all of them.

    This speeds up expected-count distillation.
    """

    @abstractmethod
    def likely_words(self, states: States, floors: FloatArray) -> LikelyWords:
        """List the next words whose probability reaches a floor.

        An ensemble lists the words of each of its M members apart. For other models M is 1.

        Args:
            states: A batch of states.
            floors: For each state, the lowest probability to list.

        Returns:
            The arrays `start`, `stop`, `word`, `probability` and `weight`. With i = s * M + m, the
            list of member m after state s is `start[i]:stop[i]` of `word` and `probability`.
            `weight` has the M weights of the members, which sum to one.
        """


class BlendsStates(LanguageModel):
    """A model whose states hold vectors, so that a weighted mean of states is also a state.

    Expected-count distillation is the default method for such a teacher. It lets a mean state stand
    for many histories.
    """

    @abstractmethod
    def state_vectors(self, states: States) -> list[FloatArray]:
        """Give the parts of states that can be averaged.

        Args:
            states: A batch of states.

        Returns:
            Views of `states`, each with a row for each state. The caller writes to them.
        """


class ScalesByTopic(LanguageModel, Generic[Ngram]):
    """A model that the search composes as an n-gram whose words are scaled by the document's topic.

    A word's ratio comes from the product of its row of `word_vectors` and the topic vector. The
    search does not renormalise. After each utterance it has the model `observe` the best path.

    Attributes:
        ngram: The `NgramModel` that is scaled. It has the same vocabulary as the model.
        linear_topic: Whether the product is the ratio itself, and not its logarithm.
    """

    ngram: Ngram
    linear_topic: bool = False

    @property
    @abstractmethod
    def word_vectors(self) -> FloatArray:
        """A C-contiguous float32 array of the shape words x K."""

    @abstractmethod
    def topic_vector(self, state: States) -> FloatArray:
        """Give the topic of the document so far.

        Args:
            state: A batch of one state.

        Returns:
            A float32 array of K values.
        """


class MixesSecondNgram(LanguageModel, Generic[Ngram]):
    """A model that the search composes as an n-gram mixed with a second one for each utterance.

    The utterance is searched twice. The first search uses `ngram` alone, and gives the query.

    Attributes:
        ngram: The `NgramModel` of the first search.
        query_size: The most hypotheses that `second_ngram` is given.
    """

    ngram: Ngram
    query_size: int = 1

    @abstractmethod
    def second_ngram(self, query: Query) -> tuple[Ngram, float] | None:
        """Make the second n-gram for one utterance.

        Args:
            query: The words of each hypothesis, best first.

        Returns:
            An `NgramModel` with the vocabulary of `ngram` and its interpolation weight, or None to
            keep the result of the first search.
        """


def default_stream_count(tokens: int) -> int:
    return min(max(tokens // _STREAM_TOKENS, 1), _MAX_STREAMS)


def score_prefixes_by_level(
    model: LanguageModel, roots: States, parent: IntArray, word: IntArray, length: IntArray
) -> FloatArray:
    """Do `ScoresTrees.score_prefixes` by `step`. The prefixes of one length form a batch."""
    order = np.argsort(length, kind="stable")
    logprobs, row = np.zeros(len(word), np.float32), np.zeros(len(word), np.int64)
    states, row[: len(roots)] = roots, np.arange(len(roots))
    for level in np.split(order, np.flatnonzero(np.diff(length[order])) + 1)[1:]:
        after = []
        for span in spans(len(level), _PREFIX_BATCH):
            batch = level[span]
            logprobs[batch], reached = model.step(states[row[parent[batch]]], word[batch])
            after.append(reached)
        states, row[level] = np.concatenate(after), np.arange(len(level))
    return logprobs
