"""Refining LSA's word vectors, so that they predict what the n-gram does not.

The SVD finds which words share documents, and the n-gram knows much of that already. So the
vectors are trained further to tell each word of the text from words that an n-gram draws in its
place. That n-gram must not have seen the word's part of the text, so each fold gets its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from wfstlm.io.scratch import spans
from wfstlm.models.lsa.fitting import candidate_rows
from wfstlm.models.lsa.history import memory_of
from wfstlm.models.lsa.space import Space
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.runtime.errors import quietly
from wfstlm.runtime.progress import tracked
from wfstlm.runtime.threads import map_shards
from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.models.lsa import read_text
from wfstlm_kernels.models.lsa_refining import Table, descend

FEWEST_TOKENS = 50_000  # A shorter text has too few examples of its words.
_MOST_TOKENS = 16_000_000  # Their candidates take 28 bytes each.
_FOLDS, _DRAWN = 5, 6
_BATCH_TOKENS, _HISTORY_TOKENS = 512, 400
_SHARD_TOKENS, _SHARD_BATCHES = 1 << 17, 256
# These were chosen by the perplexity of company calls. A second pass over the text gains little.
_RATES, _SHARPNESS = (0.95, 0.997), 4.0
_INPUT_STEP, _OUTPUT_STEP, _SHARPNESS_STEP = 0.5, 0.25, 0.05


def _table(values: FloatArray, learning_rate: float) -> Table:
    values, rows = values.astype(np.float32), len(values)
    touched, squares = np.zeros(rows, np.bool_), np.ones(rows, np.float32)
    return Table(values, np.zeros_like(values), touched, squares, learning_rate)


def _candidates(
    row_of_word: IntArray, ngram: NgramModel, ids: IntArray, seed: int, jobs: int | None
) -> list[IntArray]:
    """Return the candidates of each token, in shards."""
    # Only the n-gram's states are wanted, so the pseudo-document has one dimension.
    memory = memory_of(ngram, row_of_word, np.zeros((len(row_of_word) + 1, 1), np.float32), [1], 0)
    every = np.ones(len(ids), np.bool_)
    states = read_text(trie_of(ngram), memory, memory.start.copy(), ids, ~every, every)[:, 0]

    def shard(span: slice) -> IntArray:
        rng = np.random.default_rng([seed, span.start])
        return candidate_rows(row_of_word, ngram, states[span], ids[span], _DRAWN, rng)

    return list(map_shards(shard, spans(len(ids), _SHARD_TOKENS), jobs))


def _batches(text: Corpus, low: int, high: int, first: int) -> LongArray:
    """Cut the tokens from `low` to `high` into batches, whose candidates start at `first`."""
    bounds = document_bounds(text)
    cuts = np.union1d(np.arange(low, high, _BATCH_TOKENS), bounds.clip(low, high))
    starts = bounds[np.searchsorted(bounds, cuts[:-1], "right") - 1]
    starts = np.maximum(starts, cuts[:-1] - _HISTORY_TOKENS)
    return np.column_stack([starts, cuts[:-1], cuts[1:], cuts[:-1] - low + first])


def refined(
    space: Space,
    text: Corpus,
    estimate: Callable[[Corpus], NgramModel],
    rates: Sequence[float] | None,
    seed: int,
    jobs: int | None,
) -> Space:
    """Train the vectors in one pass over `text`. `estimate` gives an n-gram of its vocabulary."""
    ends = np.flatnonzero(text.ids == END) + 1
    folds = np.unique([0, *ends[np.searchsorted(ends, np.linspace(0, len(text), _FOLDS + 1)[1:])]])
    if len(folds) < 3:
        return space
    shards, batches = list[IntArray](), list[LongArray]()
    for low, high in tracked(list(pairwise(folds.tolist())), "drawing words", len(folds) - 1):
        others = np.delete(text.ids, slice(low, high))
        with quietly():
            ngram = estimate(Corpus(text.vocabulary, others, np.zeros(0, np.int64)))
        stop = min(high, low + _MOST_TOKENS // _FOLDS)
        batches.append(_batches(text, low, stop, sum(map(len, shards))))
        shards += _candidates(space.row_of_word, ngram, text.ids[low:stop], seed, jobs)
    factors = np.array(rates or _RATES, np.float32)
    inputs = _table(space.inputs, _INPUT_STEP)
    outputs = _table(np.sqrt(space.weights)[:, None] * space.directions, _OUTPUT_STEP)
    sharpness = _table(np.full((len(factors), 1), _SHARPNESS / len(factors)), _SHARPNESS_STEP)
    take_steps = partial(descend, space.row_of_word[text.ids], np.concatenate(shards))
    shuffled = np.random.default_rng(seed).permutation(np.concatenate(batches))
    parts = list(spans(len(shuffled), _SHARD_BATCHES))
    for span in tracked(parts, "refining the vectors", len(parts)):
        take_steps(shuffled[span], factors, inputs, outputs, sharpness)
    return replace(space, inputs=inputs.values, directions=outputs.values)
