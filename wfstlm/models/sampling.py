"""Sampling text from any model."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from wfstlm.io.errors import require
from wfstlm.io.progress import progress
from wfstlm.io.threads import map_shards
from wfstlm.models.loading import Model, as_model
from wfstlm.text.corpus import Corpus, join_corpora
from wfstlm.text.protocol import LanguageModel
from wfstlm_kernels.jit import IntArray
from wfstlm_kernels.words import END

_STREAMS = 2048  # Many rows share each read of a word class's weights.
_STREAM_TOKENS = 512
_LONGEST_OVERRUN = 10_000  # A model that never ends a sentence is cut off here.


def sample_shard(model: LanguageModel, tokens: int, seed: int, shard: int) -> Corpus:
    """At least `tokens` tokens from parallel streams, each of which is a document.

    A stream keeps its state across sentences, and finishes the one that it is in when its share
    is reached: dropping that one would favour short sentences.
    """
    rng = np.random.default_rng([seed, shard])
    streams = min(max(tokens // _STREAM_TOKENS, 1), _STREAMS)
    share = -(-tokens // streams)
    states, active = model.start(streams), np.arange(streams)
    steps: list[IntArray] = []
    while len(active):
        words, states = model.draw(states, rng)
        if len(steps) == share + _LONGEST_OVERRUN:
            words[:] = END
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


def sample_blocks(model: Model, tokens: int, seed: int, jobs: int | None) -> Iterator[Corpus]:
    """Shards of text up to the first end of sentence at or after `tokens` tokens."""
    require(tokens >= 1, f"the number of tokens must be 1 or more, not {tokens}")
    require(seed >= 0, f"the seed must be 0 or more, not {seed}")
    teacher, left, shard = as_model(model), tokens, 0

    def work(task: tuple[int, int]) -> Corpus:
        return sample_shard(teacher, task[1], seed, task[0])

    # Each shard has a thread of its own, so the sums in a product do not depend on the job count.
    with threadpool_limits(1, "blas"), progress("sampling", tokens) as advance:
        while left > 0:  # Again only if empty sentences were dropped.
            shards = max(-(-left // (_STREAMS * _STREAM_TOKENS)), min(left // 100_000, 2))
            tasks = [(shard + index, -(-left // shards)) for index in range(shards)]
            shard += shards
            for block in map_shards(work, tasks, jobs):
                require(len(block) or shard < 100, "the model gives only empty sentences")
                if len(block) > left:
                    stop = left + int(np.argmax(block.ids[left - 1 :] == END))
                    block = Corpus(
                        block.vocabulary, block.ids[:stop], block.breaks[block.breaks < stop]
                    )
                left -= len(block)
                advance(len(block))
                yield block
                if left <= 0:
                    return


def sample(model: Model, *, tokens: int, seed: int = 0, jobs: int | None = None) -> Corpus:
    """Draw whole sentences until there are `tokens` tokens, counting `</s>`.

    The same seed gives the same text for any number of jobs.
    """
    return join_corpora(list(sample_blocks(model, tokens, seed, jobs)))
