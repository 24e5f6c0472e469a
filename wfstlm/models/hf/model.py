"""A Hugging Face causal language model behind our protocol. Importing this loads no torch."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wfstlm.defaults import PRECISIONS
from wfstlm.io.container import Container, create
from wfstlm.io.streams import StrPath
from wfstlm.lm.capabilities import (
    OpenVocabulary,
    RunsInBulk,
    ScoresTrees,
)
from wfstlm.lm.protocol import LanguageModel, States, checked_words
from wfstlm.lm.storage import (
    BuiltInStorable,
    Stored,
)
from wfstlm.models.hf.origins import FORMAT, Origin, named, stored_origin
from wfstlm.runtime.devices import gains_from_bfloat16, torch_device, torch_threads
from wfstlm.runtime.errors import error_at, require
from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN

if TYPE_CHECKING:
    from wfstlm.models.hf.network import Transformer

# The latest pieces, and whether the next word is the first of a sentence.
_STATE = np.dtype([("pieces", object), ("first", bool)])
_NO_WORDS = Vocabulary([])
_MAX_STREAMS = 64
_STREAM_TOKENS = 96  # Each step copies the cache, so long streams are slow.
_INT8_PARAMETERS = 10_000_000  # A smaller model gains too little from int8 to pay for rounding.


class HfModel(OpenVocabulary, ScoresTrees, RunsInBulk, BuiltInStorable):
    """A transformer over word pieces, which scores any word.

    `vocabulary` only numbers the words of `step` and `draw`, and limits those of samples. Their
    probabilities sum to less than one, since other words have the rest.

    Hypotheses, which come by `score_words` and `score_prefixes`, are scored in int8 if `int8` is
    true, or if it is None and that is faster. All else runs in the network's own precision.
    """

    file_kind, file_version = FORMAT.kind, FORMAT.version
    shard_tokens = 6144

    def __init__(
        self, network: "Transformer", vocabulary: Vocabulary = _NO_WORDS, int8: bool | None = None
    ) -> None:
        self._network, self.vocabulary, self._int8 = network, vocabulary, int8

    @property
    def _rescores_in_int8(self) -> bool:
        from wfstlm.models.hf.layers import fastest_precision

        network = self._network
        if self._int8 is not None:
            return self._int8
        return (
            network.reads_trees
            and network.precision == "float32"
            and network.module.num_parameters() >= _INT8_PARAMETERS
            and fastest_precision("auto", network.device) == "int8"
        )

    @property
    def origin(self) -> Origin:
        """Where the transformer's weights come from."""
        return self._network.origin

    @cached_property
    def unknown_logprob(self) -> float:
        return float(self.step(self.start(), np.array([UNKNOWN], np.int32))[0][0])

    def start(self, count: int = 1) -> States:
        state = np.empty(1, _STATE)
        state["pieces"][0], state["first"] = self._network.pieces.start, True
        return state.repeat(count)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words = checked_words(self, states, words)
        return self._score_next(states, words, int8=False), self.advance(states, words)

    def score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        words = checked_words(self, before := states[rows], words)
        with torch_threads(1):
            return self._score_next(before, words, self._rescores_in_int8)

    def _score_next(self, states: States, words: IntArray, int8: bool) -> FloatArray:
        from wfstlm.models.hf.scoring import word_logprobs

        histories, bounds = list(states["pieces"]), np.arange(len(states) + 1)
        return word_logprobs(
            self._network, histories, self.vocabulary, words, states["first"], bounds, int8
        )

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        from wfstlm.models.hf.generation import draw_word

        if self.vocabulary == _NO_WORDS:
            raise error_at(
                self._network.name, "has no list of words to draw from; give a vocabulary"
            )
        with torch_threads(1):
            drawn = [draw_word(self._network, history, rng) for history in states["pieces"]]
        words = np.array([self._ids.get(word, UNKNOWN) for word in drawn], np.int32)
        return words, self.advance(states, words)

    def score(self, corpus: Corpus) -> FloatArray:
        """The log-probability of each token of `corpus`. No word is unknown."""
        bounds = document_bounds(corpus)
        return self._score(corpus.vocabulary, corpus.ids, bounds, self.start(len(bounds) - 1))

    def _score(
        self,
        vocabulary: Vocabulary,
        ids: IntArray,
        bounds: LongArray,
        before: States,
        int8: bool = False,
    ) -> FloatArray:
        from wfstlm.models.hf.pieces import sentence_starts
        from wfstlm.models.hf.scoring import word_logprobs

        histories = list(before["pieces"])
        first = sentence_starts(ids, bounds)
        return word_logprobs(self._network, histories, vocabulary, ids, first, bounds, int8)

    def score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        """Score prefix trees, by scoring the path to each leaf as a text."""
        node = np.setdiff1d(np.arange(len(roots), len(word)), parent)
        bounds = np.append(0, np.cumsum(length[node]))
        nodes, at = np.empty(bounds[-1], np.int64), bounds[1:] - 1
        while len(node):
            nodes[at] = node
            inner = length[node] > 1
            node, at = parent[node[inner]], at[inner] - 1
        logprobs, before = np.zeros(len(word), np.float32), roots[parent[nodes[bounds[:-1]]]]
        with torch_threads(1):  # Each job has a thread, and sums must not depend on their number.
            logprobs[nodes] = self._score(
                self.vocabulary, word[nodes], bounds, before, self._rescores_in_int8
            )
        return logprobs

    def stream_count(self, tokens: int) -> int:
        return min(max(tokens // _STREAM_TOKENS, 1), _MAX_STREAMS)

    def sample_text(
        self, tokens: int, rng: np.random.Generator, temperature: float, prefixes: list[list[str]]
    ) -> Corpus:
        from wfstlm.models.hf.generation import corpus_of, generate

        if self._int8:
            raise error_at(
                self._network.name, "does not sample in int8; use auto, bfloat16 or float32"
            )
        prompts = [
            self._prompt(prefixes[stream % len(prefixes)] if prefixes else [])
            for stream in range(self.stream_count(tokens))
        ]
        with torch_threads(1):
            texts = generate(self._network, prompts, tokens, rng, temperature)
        if self.vocabulary == _NO_WORDS:
            return corpus_of(texts, {})
        corpus = corpus_of(texts, self._ids)
        ids = np.array([self._ids.get(word, UNKNOWN) for word in corpus.vocabulary], np.int32)
        return Corpus(self.vocabulary, ids[corpus.ids], corpus.breaks)

    def _prompt(self, words: list[str]) -> IntArray:
        vocabulary, first = Vocabulary(words), np.arange(len(words)) == 0
        return self._network.pieces.of_words(vocabulary, vocabulary.encode(words), first)[0]

    def advance(self, states: States, words: IntArray) -> States:
        pieces, bounds = self._network.pieces.of_words(self.vocabulary, words, states["first"])
        after = np.empty(len(states), _STATE)
        after["first"] = words == END
        for row, history in enumerate(states["pieces"]):
            path = np.concatenate([history, pieces[bounds[row] : bounds[row + 1]]])
            after["pieces"][row] = path[self._network.window_start(len(path) - 1) :]
        return after

    @cached_property
    def _ids(self) -> dict[str, int]:
        """The id of each lower-cased word. A word that is itself in lower case takes precedence."""
        return {word.lower(): index for index, word in enumerate(self.vocabulary)}

    def with_vocabulary(self, vocabulary: Vocabulary) -> LanguageModel:
        return (
            self
            if vocabulary == self.vocabulary
            else HfModel(self._network, vocabulary, self._int8)
        )

    def on_device(self, precision: str, device: str) -> LanguageModel:
        network, target = self._network, torch_device(device)
        require(precision in PRECISIONS, f"the precision must be one of {', '.join(PRECISIONS)}")
        if int8 := precision == "int8":
            require(target.type == "cpu", "int8 is for the CPU")
            if not network.reads_trees:
                raise error_at(network.name, "does not run in int8; use auto, bfloat16 or float32")
            precision = "float32"
        if precision == "auto":
            precision = "bfloat16" if gains_from_bfloat16(target) else "float32"
        if (precision, target) != (network.precision, network.device):
            network = type(network)(network.origin, precision, device)
        elif not int8 and not self._rescores_in_int8:
            return self
        return HfModel(network, self.vocabulary, int8)

    def description(self) -> dict[str, object]:
        network, meta = self._network, self.stored()[0]
        return {
            "base": meta.get("base", network.name),
            "fine_tuned": "base" in meta,
            "architecture": network.module.config.model_type,
            "parameters": network.module.num_parameters(),
            "pieces": network.parts.tokenizer.get_vocab_size(),
            "window": network.window,
        }

    def stored(self) -> Stored:
        return self._network.origin.stored()

    def __reduce__(self) -> tuple[object, ...]:
        return HfModel, (self._network, self.vocabulary, self._int8)

    def __repr__(self) -> str:
        return f"<HfModel {self._network.name}>"


def open_hf(origin: Origin, precision: str = "float32", device: str = "cpu") -> HfModel:
    torch_device(device, "hf")
    from wfstlm.models.hf.network import Transformer

    return HfModel(Transformer(origin, precision, device))


def named_hf(name: str) -> HfModel:
    """Open the model that `hf:NAME` stands for."""
    return open_hf(named(name))


def transformer_origin(model: LanguageModel) -> Origin | None:
    """Where the weights are, if the model is a bare transformer.

    Distillation has a method for such a teacher that runs the network itself, over word pieces.
    """
    return model.origin if isinstance(model, HfModel) else None


def save_origin(origin: Origin, path: StrPath) -> None:
    """Write what `HfModel.save` would, without loading the model."""
    meta, arrays = origin.stored()
    with create(path, FORMAT, meta) as writer:
        writer.add(arrays)


def stored_hf(stored: Container) -> HfModel:
    return open_hf(stored_origin(stored))
