"""The variational approximation of Deoras et al. (2012).

The n-gram closest to a teacher in KL divergence is the one that gives the teacher's own samples the
highest likelihood. So sample, count and smooth.
"""

from collections.abc import Sequence

from wfstlm.defaults import ORDER, SMOOTHING
from wfstlm.io.scratch import Scratch
from wfstlm.models.loading import Model
from wfstlm.models.sampling import sample_blocks
from wfstlm.ngram.counting import check_order, count_blocks
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.smoothing import check_smoothing, estimate


def distill_ngram(
    teacher: Model,
    *,
    tokens: int,
    order: int = ORDER,
    smoothing: str = SMOOTHING,
    cutoffs: Sequence[float] = (),
    memory: int | str | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> NgramModel:
    """`train_ngram` on the text that `sample` would give, which is never held or written whole.

    The student has the teacher's vocabulary, so the cut-off of unigrams has no effect.
    """
    check_order(order)
    check_smoothing(smoothing, cutoffs)
    scratch = Scratch.within(memory, jobs)
    counts = count_blocks(sample_blocks(teacher, tokens, seed, jobs), order, scratch)
    return estimate(counts, scratch, smoothing, cutoffs)
