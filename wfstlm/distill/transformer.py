"""Distilling a pretrained transformer, which is too slow to write a large sample.

The transformer reads the field's text, and then continues short stretches of it. A sample would
keep one word at each place. Here the whole distribution is kept, which is worth many samples.
"""

import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from itertools import count, islice
from typing import TYPE_CHECKING

import numpy as np
import xxhash

from wfstlm.distill.piece_counts import PieceSample, as_words
from wfstlm.distill.soft_counts import estimate_from_distributions
from wfstlm.io.container import Container
from wfstlm.lm.checkpoint import Checkpoint, content_digest
from wfstlm.lm.sampler import Sampling
from wfstlm.models.hf.origins import Origin
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.devices import torch_memory, torch_threads
from wfstlm.runtime.errors import require
from wfstlm.runtime.progress import progress
from wfstlm.runtime.threads import job_count
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import Array

if TYPE_CHECKING:
    from collections.abc import Iterator

    from wfstlm.models.hf.draws import Batch, Drawn
    from wfstlm.models.hf.layers import Layers
    from wfstlm.models.hf.windows import Windows
    from wfstlm.models.hf.word_list import WordList

FIRST_PIECES = 16_000  # This many of the teacher's pieces may start a word that the text lacks.
_ROWS = 120  # This many rows share each read of the weights.
_MOST_DRAWS = 1 << 28  # This bounds memory to about 2 GB. A larger sample keeps fewer at each word.
_MOST_TOKENS = _MOST_DRAWS // 4
_MOST_OUTPUTS = 1 << 16
_WORD_LIST_SHARD = 10**7


@dataclass(frozen=True)
class Budget:
    """Limits: distilling ends after `tokens` words, or at `deadline` by `time.monotonic`."""

    tokens: int
    deadline: float = np.inf
    first_pieces: int = FIRST_PIECES
    size: int | None = None  # The student has only the candidates for a mix of this many n-grams.

    @classmethod
    def of_tokens(cls, tokens: int, size: int | None = None) -> "Budget":
        """Return a budget of `tokens` words, in which the word list takes little of the time."""
        return cls(tokens, first_pieces=int(np.clip(tokens // 50, 100, 40_000)), size=size)


def transformer_student(
    origin: Origin, text: Corpus, order: int, budget: Budget, options: Sampling, pool: Workers
) -> NgramModel:
    """Estimate an n-gram from a transformer's predictions in `text` and in continuations of it.

    Its words are those of the text, and others that the transformer finds likely there.
    """
    sample = draw_sample(origin, text, budget, options, pool)
    return estimate_from_distributions(as_words(sample, text.vocabulary), order, budget.size)


def draw_sample(
    origin: Origin, text: Corpus, budget: Budget, options: Sampling, pool: Workers
) -> PieceSample:
    """Run the transformer until the budget is spent, and collect its draws before each word."""
    from wfstlm.models.hf.draws import DRAWS, WARM_UP, Drawer, Drawn
    from wfstlm.models.hf.layers import Layers, fastest_precision
    from wfstlm.models.hf.network import Transformer
    from wfstlm.models.hf.windows import Windows

    require(budget.tokens <= _MOST_TOKENS, f"a transformer gives at most {_MOST_TOKENS:,} tokens")
    network = Transformer(origin, device=options.device)
    windows, precision = (
        Windows(network, text),
        fastest_precision(options.precision, network.device),
    )
    require(windows.length > WARM_UP + 1, f"{network.name}: its window is too short")
    run = {
        "seed": int(options.seed),
        "model": content_digest(*origin.stored()),
        "text": xxhash.xxh3_64_hexdigest(windows.pieces.data),
        "number of first pieces": budget.first_pieces,
        "precision": precision,
    }
    checkpoint = Checkpoint(options.checkpoint, run)
    with torch_memory(), torch_threads(1):
        layers = Layers(network, windows.sample(4), precision)
        words = _word_list(layers, windows, text, budget.first_pieces, checkpoint, pool)
        outputs = np.union1d(words.pieces[words.pieces >= 0], windows.pieces)
        opens = network.pieces.matching(" ")[outputs] | (outputs == network.pieces.stop)
        outputs, openers = np.append(outputs[opens], outputs[~opens]), int(opens.sum())
        require(openers <= _MOST_OUTPUTS, f"the text has over {_MOST_OUTPUTS:,} kinds of piece")
        drawer = Drawer(
            origin, windows.sample(4), outputs, openers, precision, options.device, layers
        )

        def compute(indices: list[int]) -> "Iterator[Drawn]":
            wanted = set(indices)
            batches = enumerate(islice(_batches(windows, options.seed), shards))
            return pool.map(Drawer.draw, drawer, (each for i, each in batches if i in wanted))

        def stored(shard: Container, _: int) -> "Drawn":
            pieces, draws = shard.array("pieces", np.int32), shard.array("draws", np.uint16)
            shard.check(len(pieces) == _ROWS * windows.length, "bad pieces")
            starts = np.isin(pieces.reshape(_ROWS, -1)[:, WARM_UP:], outputs[:openers]).sum()
            fits = len(draws) == starts * DRAWS and draws.max(initial=0) < openers
            shard.check(fits and np.isin(pieces, outputs).all(), "bad draws")
            return Drawn(pieces, draws)

        shards = 8 * budget.tokens // (_ROWS * (windows.length - WARM_UP)) + 1  # more than enough
        rows: list[Array] = []
        draws: list[Array] = []
        done, stride = 0, 1
        results = checkpoint.map(compute, 0, shards, Drawn._asdict, stored)
        timed = budget.deadline < np.inf
        with closing(results), progress("words distilled", None if timed else budget.tokens) as add:
            for drawn in results:
                rows.append(drawn.pieces.reshape(_ROWS, -1))
                draws.append(np.ascontiguousarray(drawn.draws.reshape(-1, DRAWS)[:, ::stride]))
                done += len(draws[-1])
                add(len(draws[-1]))
                if done * DRAWS > stride * _MOST_DRAWS:
                    draws, stride = [each[:, ::2].copy() for each in draws], 2 * stride
                if done >= budget.tokens or time.monotonic() > budget.deadline:
                    break
    return PieceSample(
        network.pieces, words, outputs[:openers], np.vstack(rows), WARM_UP, np.vstack(draws)
    )


def _word_list(
    layers: "Layers",
    windows: "Windows",
    text: Corpus,
    size: int,
    checkpoint: Checkpoint,
    pool: Workers,
) -> "WordList":
    """Find the words that the transformer is likely to use, or read them from the checkpoint."""
    from wfstlm.models.hf.word_list import WordList, likely_word_list

    seen = Counter(filter(str.isalpha, "".join(text.vocabulary).lower()))
    letters = "".join(letter for letter, times in seen.items() if 2000 * times > seen.total())
    jobs = job_count(None) if pool.remote else pool.jobs

    def stored(shard: Container, _: int) -> WordList:
        pieces, share = shard.array("pieces", np.int32), shard.array("share", np.float32)
        fits = len(pieces) == WordList.MOST_PIECES * len(share)
        shard.check(fits and pieces.max(initial=0) < layers.network.size, "bad words")
        return WordList(pieces.reshape(-1, WordList.MOST_PIECES), share)

    def compute(missing: list[int]) -> "Iterator[WordList]":
        return iter(
            [likely_word_list(layers, windows, letters or "a", size, jobs) for _ in missing]
        )

    (words,) = checkpoint.map(
        compute,
        _WORD_LIST_SHARD,
        1,
        lambda words: {"pieces": words.pieces.ravel(), "share": words.share},
        stored,
    )
    return words


def _batches(windows: "Windows", seed: int) -> "Iterator[Batch]":
    """Yield batches of the text itself, whose histories are true, and then of its continuations."""
    from wfstlm.models.hf.draws import Batch

    rng = np.random.default_rng(seed)
    unread = windows.epoch(rng)
    for number in count():
        firsts, unread = unread[:_ROWS], unread[_ROWS:]
        continued = len(firsts) < _ROWS
        if continued:
            firsts = rng.integers(len(windows.pieces), size=_ROWS)
        yield Batch(windows.rows(firsts), continued, (seed, number))
