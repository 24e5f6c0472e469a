"""From text to counts and to an n-gram model: the public functions."""

from collections.abc import Sequence

from wfstlm.defaults import SMOOTHING
from wfstlm.io.scratch import Scratch
from wfstlm.ngram.counts import NgramCounts
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.smoothing import check_smoothing, estimate
from wfstlm.ngram.sources import Countable, SentenceWeights, gather_counts
from wfstlm.runtime.cluster import workers
from wfstlm.text.vocabulary import Vocabulary


def count_ngrams(
    text: Countable,
    *,
    order: int | None = None,
    vocabulary: Vocabulary | int | None = None,
    sentence_weights: SentenceWeights | None = None,
    memory: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> NgramCounts:
    """Count the n-grams of texts, and add the counts in any count files among them.

    `order` is by default that of the count files, or 3. `vocabulary` is the words to keep, or how
    many of the most frequent; all others count as `<unk>`. A sentence counts as often as its
    weight. With `memory`, such as "2G", what does not fit goes to disk, with the same result.
    With `scheduler`, the workers of that Dask cluster count, and this machine adds up.
    """
    scratch = Scratch.within(memory, jobs)
    with workers(jobs, scheduler) as pool:
        return gather_counts(text, order, vocabulary, sentence_weights, 0, scratch, pool)


def train_ngram(
    text: Countable,
    *,
    order: int | None = None,
    smoothing: str = SMOOTHING,
    cutoffs: Sequence[float] = (),
    vocabulary: Vocabulary | int | None = None,
    sentence_weights: SentenceWeights | None = None,
    memory: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> NgramModel:
    """Count as `count_ngrams` does, and estimate a back-off model.

    `smoothing` is "kneser-ney" (interpolated and modified), "katz" (with Good-Turing discounts) or
    "witten-bell", the only one for fractional weights. An n-gram is dropped if its count is no
    more than the cut-off of its order. Cut-offs start with unigrams, and the last one repeats.
    """
    check_smoothing(smoothing, cutoffs)
    scratch, rare = Scratch.within(memory, jobs), cutoffs[0] if len(cutoffs) else 0
    with workers(jobs, scheduler) as pool:
        counts = gather_counts(text, order, vocabulary, sentence_weights, rare, scratch, pool)
    return estimate(counts, scratch, smoothing, cutoffs)
