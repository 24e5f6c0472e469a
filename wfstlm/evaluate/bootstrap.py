"""Confidence intervals from resampling utterances, or blocks of words of long ones."""

from collections.abc import Callable, Sequence

import numpy as np

from wfstlm.evaluate.alignment import Alignment
from wfstlm.runtime.errors import require
from wfstlm.text.markup import first_reading
from wfstlm_kernels.core.jit import DoubleArray, LongArray

_REPLICATES = 2000
_ENOUGH_UTTERANCES = 20
_BLOCK_WORDS = 50  # This is a few sentences, so that errors which come together stay together.


def errors_and_words(alignments: Sequence[Alignment]) -> LongArray:
    """Return the units to resample, as rows of errors and reference words.

    They are the utterances. If those are too few to resample, each long one is cut into blocks.
    The rows depend on the references alone, so two systems' rows can be paired.
    """
    rows: list[Sequence[int]] = []
    for each in alignments:
        few = len(alignments) < _ENOUGH_UTTERANCES
        blocks = sum(1 for _ in first_reading(each.reference)) // _BLOCK_WORDS if few else 1
        whole = sum(each.counts[1:]), sum(each.counts[:3])
        rows += _by_block(each, blocks) if blocks > 1 else [whole]
    return np.array(rows, np.int64).reshape(-1, 2)


def _by_block(alignment: Alignment, blocks: int) -> list[tuple[int, int]]:
    """Count errors and words in equal parts of the reference. An insertion joins the next word."""
    kinds = np.array([step.kind for step in alignment.steps])
    is_word = kinds != "I"
    before = is_word.cumsum() - is_word
    block = np.minimum(before * blocks // max(is_word.sum(), 1), blocks - 1)
    errors, words = (np.bincount(block[mask], minlength=blocks) for mask in (kinds != "C", is_word))
    return list(zip(errors.tolist(), words.tolist(), strict=True))


def bootstrap_interval(
    counts: LongArray, statistic: Callable[[LongArray], DoubleArray], seed: int
) -> tuple[float, float]:
    """Return the 95% percentile bootstrap interval of a statistic of the column sums of `counts`.

    Each row of `counts` is a unit to resample. `statistic` gets a row of sums for each replicate.
    """
    require(seed >= 0, f"the seed must be 0 or more, not {seed}")
    rng, size = np.random.default_rng(seed), len(counts)
    drawn = (np.bincount(rng.integers(size, size=size), minlength=size) for _ in range(_REPLICATES))
    sums = np.array([times @ counts for times in drawn])
    low, high = np.percentile(statistic(sums), [2.5, 97.5]).tolist()
    return low, high


def percent(sums: LongArray) -> DoubleArray:
    """Turn rows of errors and words into error rates."""
    return 100.0 * sums[:, 0] / np.maximum(sums[:, 1], 1)
