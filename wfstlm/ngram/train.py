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

    Args:
        text: Text files with a sentence on each line, count files, a `Corpus`, or `NgramCounts`.
        order: The length of the longest n-grams, from 1 to 9. By default it is the lowest order of
            the count files, or 3.
        vocabulary: The words to keep, or how many of the most frequent. All others count as
            `<unk>`. By default every word is kept.
        sentence_weights: How many times each sentence counts, from 0 to a million: as numbers, or
            as a file with a weight at the end of each line.
        memory: A limit in bytes, or such as "2G". What does not fit goes to disk, with the same
            result.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster. Its workers count, and this machine adds up.

    Returns:
        The counts of every order up to `order`.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["the cat sat", "the cat ran"])
        >>> wfstlm.count_ngrams(text, order=2).counts  # Unigrams include <unk>, <s> and </s>.
        (7, 6)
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

    Args:
        text: Text files with a sentence on each line, count files, a `Corpus`, or `NgramCounts`.
        order: The length of the longest n-grams, from 1 to 9. By default it is the lowest order of
            the count files, or 3.
        smoothing: "kneser-ney" (interpolated and modified), "katz" (with Good-Turing discounts) or
            "witten-bell", which is the only one that takes fractional weights.
        cutoffs: An n-gram is dropped if its count is no more than the cut-off of its order. The
            first is for unigrams, whose dropped words become `<unk>`, and the last serves all
            higher orders. They must not fall with the order.
        vocabulary: The words to keep, or how many of the most frequent, as in `count_ngrams`.
        sentence_weights: How many times each sentence counts, as in `count_ngrams`.
        memory: A limit in bytes, or such as "2G". What does not fit goes to disk.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster, on which to count.

    Returns:
        The model.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["the cat sat", "the cat ran"])
        >>> model = wfstlm.train_ngram(text, order=3, smoothing="witten-bell")
        >>> model.order, model.counts
        (3, (7, 6, 5))
    """
    check_smoothing(smoothing, cutoffs)
    scratch, rare = Scratch.within(memory, jobs), cutoffs[0] if len(cutoffs) else 0
    with workers(jobs, scheduler) as pool:
        counts = gather_counts(text, order, vocabulary, sentence_weights, rare, scratch, pool)
    return estimate(counts, scratch, smoothing, cutoffs)
