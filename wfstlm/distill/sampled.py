"""The n-gram counts of a teacher's samples."""

from wfstlm.io.cluster import Workers
from wfstlm.io.scratch import Scratch
from wfstlm.models.loading import Model
from wfstlm.models.sampler import Sampling
from wfstlm.models.sampling import sample_shards
from wfstlm.ngram.counting import check_order, count_blocks
from wfstlm.ngram.counts import NgramCounts


def count_samples(
    model: Model, tokens: int, order: int, scratch: Scratch, options: Sampling, pool: Workers
) -> NgramCounts:
    """The counts of the text that `sample` would give, which is never held whole."""
    check_order(order)
    return count_blocks(sample_shards(model, tokens, options, pool), order, scratch, pool=pool)
