"""The core that every language model implements. `capabilities.py` has the optional parts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from wfstlm.io.streams import StrPath, format_suffix
from wfstlm.runtime.errors import WfstlmError, error_at
from wfstlm.text.corpus import Corpus, document_bounds, renumber
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END

States = Array
"""A batch of histories, one in each row. Only the model knows what a row means, but any caller may
index, repeat and concatenate rows. A model never changes the states that it is given."""

Query = Sequence[Sequence[str]]
"""The words of a first pass's hypotheses for one utterance, best first."""


class NoFileFormatError(WfstlmError, NotImplementedError):
    """The error of saving a model that is not `Storable`."""


class LanguageModel(ABC):
    """A distribution over the next word. Scores are natural logarithms.

    A subclass gives `vocabulary`, `start`, `step`, `draw` and `unknown_logprob`. That is enough for
    perplexity, sampling, distillation, mixing and rescoring. It gains a capability by also
    deriving from that capability's class, such as `Adaptable` or `Storable`.

    Threads call a model's methods at the same time, so these must not change the model.

    Attributes:
        vocabulary: The words, whose ids the methods take and give.
        query_size: How many first-pass hypotheses the model adapts to, or 0 if it does not adapt.

    Examples:
        >>> import numpy as np, wfstlm
        >>> class Uniform(wfstlm.LanguageModel):
        ...     vocabulary = wfstlm.Vocabulary(["YES", "NO"])  # With <unk>, <s> and </s>.
        ...     words = vocabulary.encode(["YES", "NO", "<unk>", "</s>"])
        ...     unknown_logprob = np.log(1 / 4)
        ...
        ...     def start(self, count=1):
        ...         return np.zeros(count)
        ...
        ...     def step(self, states, words):
        ...         return np.where(np.isin(words, self.words), np.log(1 / 4), -np.inf), states
        ...
        ...     def draw(self, states, rng):
        ...         return rng.choice(self.words, len(states)), states
        >>> text = wfstlm.Corpus.from_sentences(["YES NO"])
        >>> round(wfstlm.perplexity(Uniform(), text).perplexity, 3)
        4.0
    """

    vocabulary: Vocabulary
    query_size: int = 0

    @abstractmethod
    def start(self, count: int = 1) -> States:
        """Give the state at the start of a document.

        Args:
            count: How many copies to give.

        Returns:
            An array of any type, with `count` rows.
        """

    @abstractmethod
    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        """Score one word after each state.

        Stepping over `</s>` gives the state in which the document's next sentence starts.

        Args:
            states: A batch of states.
            words: A word id for each state.

        Returns:
            The log-probability of each word, and the state that follows it.
        """

    @abstractmethod
    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        """Draw a random next word for each state.

        Args:
            states: A batch of states.
            rng: The only source of randomness.

        Returns:
            The id of each word, and the state that follows it.
        """

    @property
    @abstractmethod
    def unknown_logprob(self) -> float:
        """The log-probability of `<unk>` regardless of history."""

    def probabilities(self, states: States) -> FloatArray:
        """Give the whole distribution after each state. By default it steps over every word.

        Args:
            states: A batch of states.

        Returns:
            The probabilities, as float32 of the shape states x words.
        """
        words = np.arange(len(self.vocabulary), dtype=np.int32)
        rows = np.empty((len(states), len(words)), np.float32)
        for index, row in enumerate(rows):
            row[:] = self.step(states[index : index + 1].repeat(len(words), axis=0), words)[0]
        return np.exp(rows, out=rows)

    def observe(self, state: States, sentence: Iterable[str]) -> States:
        """Read a finished sentence.

        Args:
            state: A batch of one state.
            sentence: The words, without `</s>`.

        Returns:
            The state in which the document's next sentence starts, as a batch of one.
        """
        for word in sentence_ids(self, sentence):
            state = self.step(state, word.reshape(1))[1]
        return state

    def score(self, corpus: Corpus) -> FloatArray:
        """Score a text. Unknown words score as `<unk>`.

        Args:
            corpus: The text. The model starts afresh at each of its documents.

        Returns:
            The log-probability of each token, `</s>` included.
        """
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
        """Write the model to a file that `wfstlm.load` opens. Only a `Storable` model can do so.

        Args:
            path: The name of the file.
        """
        raise no_file_format(self)

    def has_capability(self, capability: type) -> bool:
        """Tell whether the model has a capability.

        A model has those that its class derives from. One that wraps other models, as a `Mixture`
        does, answers according to its members.

        Args:
            capability: The capability's class, such as `wfstlm.Adaptable`.

        Returns:
            Whether the model has it.
        """
        return isinstance(self, capability)


def no_file_format(model: LanguageModel) -> NoFileFormatError:
    return NoFileFormatError(
        f"{type(model).__name__} has no file format; for a model that is adapted to an utterance, "
        "save the one that it came from, and for a class of your own, derive from wfstlm.Storable"
    )


def sentence_ids(model: LanguageModel, sentence: Iterable[str]) -> IntArray:
    """The model's ids of the words of a sentence, followed by that of `</s>`."""
    return np.append(model.vocabulary.encode(sentence), END).astype(np.int32)


def checked_words(model: LanguageModel, states: States, words: IntArray) -> IntArray:
    """Check that there is one valid word id for each state, and give them as kernels need them."""
    words = np.ascontiguousarray(words, np.int32)
    if words.shape != states.shape[:1]:
        raise ValueError(f"{len(states)} states need as many words, not {words.shape}")
    if len(words) and not 0 <= words.min() <= words.max() < len(model.vocabulary):
        raise ValueError("a word id is outside the vocabulary")
    return words


def check_own_format(path: StrPath) -> None:
    """Refuse a name that promises ARPA or OpenFst, for a file that is in wfstlm's own format."""
    if format_suffix(path) in (".arpa", ".fst"):
        raise error_at(path, "only an n-gram has this format; choose another name")
