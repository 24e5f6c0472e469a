"""Sampling text from any model."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from wfstlm.io.container import Container, pack_strings
from wfstlm.io.streams import StrPath
from wfstlm.lm import operations
from wfstlm.lm.checkpoint import Checkpoint, checkpoint_of
from wfstlm.lm.loading import Model
from wfstlm.lm.sampler import Sampler, Sampling, Shard, sampler_of, teacher_of
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import require
from wfstlm.runtime.progress import progress
from wfstlm.text.corpus import Corpus, Text, join_corpora
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.core.word_numbering import END

_MOST_EMPTY_SHARDS = 100


def sample_shards(model: Model, tokens: int, options: Sampling, pool: Workers) -> Iterator[Corpus]:
    """Yield shards of text, up to the first end of sentence at or after `tokens` tokens."""
    require(tokens >= 1, f"the number of tokens must be 1 or more, not {tokens}")
    teacher = teacher_of(model, options)
    sampler = sampler_of(teacher, options)
    left, planned, empty = tokens, 0, 0
    # Each shard has a thread of its own, so the sums in a product do not depend on the job count.
    with threadpool_limits(1, "blas"), progress("sampling", tokens) as advance:
        checkpoint = checkpoint_of(
            teacher, sampler, options, {"tokens": int(tokens), "method": "sample"}
        )
        while left > 0:  # The loop repeats only if the shards fell short.
            count = max(-(-left // operations.shard_tokens(sampler.model)), min(left // 100_000, 2))
            shards = [Shard(planned + index, -(-left // count)) for index in range(count)]
            planned += count
            for block in _texts(sampler, shards, checkpoint, pool):
                empty = 0 if len(block) else empty + 1
                require(empty < _MOST_EMPTY_SHARDS, "the model gives only empty sentences")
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


def _texts(
    sampler: Sampler, shards: list[Shard], checkpoint: Checkpoint, pool: Workers
) -> Iterator[Corpus]:
    def draw(indices: list[int]) -> Iterator[Corpus]:
        return pool.map(Sampler.draw, sampler, map(shards.__getitem__, indices))

    return checkpoint.map(draw, shards[0].number, len(shards), _arrays_of_text, _stored_text)


def _arrays_of_text(text: Corpus) -> dict[str, Array]:
    words = pack_strings(text.vocabulary.words)
    return {"words": words, "ids": text.ids, "breaks": text.breaks.astype(np.int64)}


def _stored_text(stored: Container, _: int) -> Corpus:
    vocabulary = stored_vocabulary(stored)
    ids, breaks = stored.array("ids", np.int32), stored.array("breaks", np.int64)
    known = ids.min(initial=0) >= 0 and ids.max(initial=0) < len(vocabulary)
    stored.check(known and (ids[-1:] == END).all(), "bad words")
    stored.check(((breaks >= 0) & (breaks <= len(ids))).all(), "bad documents")
    return Corpus(vocabulary, ids.copy(), breaks.copy())  # Copies let the file close.


def sample(
    model: Model,
    *,
    tokens: int,
    temperature: float = 1.0,
    prefixes: Text | None = None,
    vocabulary: Vocabulary | None = None,
    precision: str = "auto",
    device: str = "cpu",
    checkpoint: StrPath | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Corpus:
    """Draw whole sentences from a model.

    Args:
        model: A model, or its file.
        tokens: Sentences are drawn until there are this many tokens, counting `</s>`.
        temperature: A word is drawn in proportion to its probability to the power of
            1 / `temperature`.
        prefixes: A text whose lines start the documents in turn.
        vocabulary: If it is given, words outside it become `<unk>`.
        precision: "auto", "float32", "bfloat16" or "int8", for a neural model.
        device: The torch device that a neural model runs on.
        checkpoint: A folder that keeps finished shards. A call with the same arguments resumes
            from it.
        seed: The same seed gives the same result for any `jobs` and `scheduler`.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster to do the work on.

    Returns:
        The text.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["THE CAT SAT", "THE DOG SAT"])
        >>> model = wfstlm.train_ngram(text, order=2, smoothing="witten-bell")
        >>> len(wfstlm.sample(model, tokens=50, jobs=1)) >= 50
        True
    """
    options = Sampling(seed, temperature, prefixes, vocabulary, precision, device, checkpoint)
    with workers(jobs, scheduler) as pool:
        return join_corpora(list(sample_shards(model, tokens, options, pool)))
