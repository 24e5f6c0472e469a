"""The variational approximation of Deoras et al. (2012).

The n-gram closest to a teacher in KL divergence is the one that gives the teacher's own samples the
highest likelihood. So sample, count and smooth.
"""

from wfstlm.defaults import ORDER
from wfstlm.io.scratch import Scratch
from wfstlm.models.loading import Model
from wfstlm.models.sampling import sample_blocks
from wfstlm.ngram.counting import check_order, count_blocks
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.smoothing import estimate


def distill_ngram(
    teacher: Model, *, tokens: int, order: int = ORDER, seed: int = 0, jobs: int | None = None
) -> NgramModel:
    """Estimate an n-gram from the text that `sample` would give, without keeping that text."""
    check_order(order)
    scratch = Scratch(jobs=jobs)
    return estimate(
        count_blocks(sample_blocks(teacher, tokens, seed, jobs), order, scratch), scratch
    )
