"""The options of sampling, and drawing one shard of text under them."""

from dataclasses import dataclass

import numpy as np

from wfstlm.defaults import PRECISIONS
from wfstlm.io.streams import StrPath
from wfstlm.lm import operations
from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.protocol import LanguageModel
from wfstlm.lm.tempered import Tempered, check_temperature
from wfstlm.runtime.devices import torch_device
from wfstlm.runtime.errors import log, require, some
from wfstlm.text.corpus import Corpus, Text, read_corpus, renumber
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.core.word_numbering import END

_LONGEST_OVERRUN = 10_000  # A model that never ends a sentence is cut off here.


@dataclass(frozen=True)
class Sampling:
    """The keywords of `sample` that say which text is drawn, and where its shards are kept."""

    seed: int = 0
    temperature: float = 1.0
    prefixes: Text | None = None
    vocabulary: Vocabulary | None = None
    precision: str = "auto"
    device: str = "cpu"
    checkpoint: StrPath | None = None

    def __post_init__(self) -> None:
        require(self.seed >= 0, f"the seed must be 0 or more, not {self.seed}")
        check_temperature(self.temperature)
        require(
            self.precision in PRECISIONS,
            f"the precision must be one of {', '.join(PRECISIONS)}, not {self.precision}",
        )


@dataclass(frozen=True)
class Shard:
    number: int
    tokens: int


def on_device(model: LanguageModel, precision: str, device: str) -> LanguageModel:
    """Move the model to a device. One that does not work is refused, whatever the model."""
    if device != "cpu":
        torch_device(device)
    return operations.on_device(model, precision, device)


class Sampler:
    """All that a worker needs to draw any shard."""

    def __init__(self, model: LanguageModel, options: Sampling, prefixes: list[list[str]]) -> None:
        self.model, self.prefixes = model, prefixes
        self.seed, self.temperature = options.seed, options.temperature
        self.vocabulary = options.vocabulary

    def draw(self, shard: Shard) -> Corpus:
        """Draw about `shard.tokens` tokens, which depend only on this sampler and `shard`."""
        rng = np.random.default_rng([self.seed, shard.number])
        prefixes = self._prefixes_of(shard)
        text = operations.sample_text(self.model, shard.tokens, rng, self.temperature, prefixes)
        if text is None:
            model = self.model if self.temperature == 1 else Tempered(self.model, self.temperature)
            text = _draw_streams(model, shard.tokens, rng, prefixes)
        return text if self.vocabulary is None else renumber(text, self.vocabulary)

    def _prefixes_of(self, shard: Shard) -> list[list[str]]:
        """Rotate the prefixes, so that this shard starts where the one before it stopped."""
        first = (
            shard.number
            * operations.stream_count(self.model, shard.tokens)
            % max(len(self.prefixes), 1)
        )
        return self.prefixes[first:] + self.prefixes[:first]


def teacher_of(model: Model, options: Sampling) -> LanguageModel:
    loaded = as_model(model)
    return (
        loaded
        if options.vocabulary is None
        else operations.with_vocabulary(loaded, options.vocabulary)
    )


def sampler_of(teacher: LanguageModel, options: Sampling) -> Sampler:
    """Make the sampler of a result of `teacher_of`. It fixes the precision for all workers."""
    prefixes = []
    if options.prefixes is not None:
        text = read_corpus(options.prefixes)
        prefixes = [sentence.split(" ") for sentence in text.sentences()]
        known = operations.with_vocabulary(teacher, text.vocabulary).vocabulary
        if lacking := sorted({word for line in prefixes for word in line if word not in known}):
            log.warning("the model lacks words of the prefixes, now <unk>: %s", some(lacking))
    return Sampler(on_device(teacher, options.precision, options.device), options, prefixes)


def _draw_streams(
    model: LanguageModel, tokens: int, rng: np.random.Generator, prefixes: list[list[str]]
) -> Corpus:
    """Draw at least `tokens` tokens from parallel streams, each of which is a document.

    A stream keeps its state across sentences. When it has its share of the tokens it finishes its
    sentence, because dropping that sentence would favour short ones.
    """
    streams = operations.stream_count(model, tokens)
    share = -(-tokens // streams)
    given = _prefix_grid(model.vocabulary, prefixes[:streams], streams)
    states, active = model.start(streams), np.arange(streams)
    steps: list[IntArray] = []
    while len(active):
        words, after = model.draw(states, rng)
        if len(steps) < len(given):
            rows = np.flatnonzero(given[len(steps), active] >= 0)
            if len(rows):
                words[rows] = given[len(steps), active[rows]]
                after[rows] = model.step(states[rows], words[rows])[1]
        elif len(steps) == len(given) + share + _LONGEST_OVERRUN:
            words[:] = END
        states = after
        steps.append(np.full(streams, -1, np.int32))
        steps[-1][active] = words
        if len(steps) >= share:
            states, active = states[words != END], active[words != END]
    grid = np.array(steps).T
    keep = grid >= 0
    keep[:, 1:] &= (grid[:, 1:] != END) | (grid[:, :-1] != END)  # Text has no empty sentence.
    keep[:, 0] &= grid[:, 0] != END
    lengths = keep.sum(axis=1)
    return Corpus(model.vocabulary, grid[keep], np.unique(np.cumsum(lengths) - lengths))


def _prefix_grid(vocabulary: Vocabulary, prefixes: list[list[str]], streams: int) -> IntArray:
    """Give the prefix word for each step and stream, or -1 where the word is to be drawn."""
    grid = np.full((max(map(len, prefixes), default=0), streams), -1, np.int32)
    for first, prefix in enumerate(prefixes):
        grid[: len(prefix), first :: len(prefixes)] = vocabulary.encode(prefix)[:, None]
    return grid
