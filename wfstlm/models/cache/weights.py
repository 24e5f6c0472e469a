"""The weights of the words in a cache, by age and frequency, and their training."""

from dataclasses import dataclass

import numpy as np

from wfstlm.lm.held_out import most_likely
from wfstlm.models.retrieval.documents import histories
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import BoolArray, ByteArray, DoubleArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.models.cache_matching import tally

# The relative frequencies that separate the groups of words.
_FREQUENCIES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
GROUPS = len(_FREQUENCIES) + 3  # `<unk>` and `</s>` have their own.


@dataclass(frozen=True, eq=False)
class CacheWeights:
    """The parameters of the caches.

    A cache whose words have the total weight m is mixed with the base model in the ratio m ** power
    to 1.
    """

    window: int
    group: ByteArray  # by word
    weights: DoubleArray  # orders x bands x groups
    powers: DoubleArray  # by order


def age_bands(window: int) -> ByteArray:
    """Give the band of each age. The bands are octaves.

    >>> age_bands(9).tolist()
    [0, 1, 2, 2, 3, 3, 3, 3, 4]
    """
    return np.frexp(np.arange(window))[1].astype(np.uint8)


def band_count(window: int) -> int:
    return (window - 1).bit_length() + 1


def frequency_groups(corpus: Corpus) -> ByteArray:
    shares = np.bincount(corpus.ids, minlength=len(corpus.vocabulary)) / len(corpus)
    group = np.searchsorted(_FREQUENCIES, shares).astype(np.uint8)
    group[[UNKNOWN, END]] = GROUPS - 2, GROUPS - 1
    return group


def scales_of(total: DoubleArray, powers: DoubleArray) -> DoubleArray:
    """Give the factor from a weight to its part of total ** power, or 0 in an empty cache."""
    return np.power(total, powers - 1, out=np.zeros_like(total), where=total > 0)


def learn_weights(
    text: Corpus,
    counted: BoolArray,
    base: DoubleArray,
    partner: DoubleArray | None,
    group: ByteArray,
    order: int,
    window: int,
) -> CacheWeights:
    """Fit the weights to the `counted` tokens of `text`, whose base probabilities are `base`.

    If `partner` has another model's probabilities, the weights are fitted to the best linear mix
    with that model. A weight is the product of a factor for the order and band, and one for the
    order and group.
    """
    bands, words, base = band_count(window), text.ids[counted], base[counted]
    starts, stops = (each[counted] for each in histories(text, window))
    shape = order, bands, GROUPS
    hits, seen = tally(text.ids, starts, stops, words, age_bands(window), group, shape)
    seen = seen.reshape(order, len(words), bands * GROUPS)
    of_group = np.eye(GROUPS, dtype=np.float32)[group[words]]
    other = np.zeros(len(words)) if partner is None else partner[counted]

    def unpacked(parameters: DoubleArray) -> tuple[DoubleArray, DoubleArray, float]:
        by_band, by_group, odds = np.split(parameters[:-1].reshape(order, -1), [bands, -1], axis=1)
        share = 1.0 if partner is None else 1 / (1 + np.exp(-parameters[-1]))
        return np.exp(by_band[:, :, None] + by_group[:, None]), 1 / (1 + np.exp(-odds)), share

    def likelihood(parameters: DoubleArray) -> tuple[float, DoubleArray]:
        weights, powers, share = unpacked(parameters)
        single = weights.astype(np.float32)
        matching = ((hits @ single) * of_group).sum(axis=2, dtype=float)
        total = (seen @ single.reshape(order, -1, 1))[:, :, 0].astype(float)
        scales = scales_of(total, powers)
        whole = 1 + (scales * total).sum(axis=0)
        cached = (base + (scales * matching).sum(axis=0)) / whole
        mixed = share * cached + (1 - share) * other + 1e-30
        by_matching, safe_total = scales * (share / (mixed * whole)), np.where(total > 0, total, 1)
        by_total = by_matching * ((powers - 1) * matching / safe_total - powers * cached)
        by_power = (by_matching * (matching - cached * total) * np.log(safe_total)).sum(
            axis=1, keepdims=True
        )
        by_log = weights * (
            hits.transpose(0, 2, 1) @ (by_matching.astype(np.float32)[:, :, None] * of_group)
            + (by_total.astype(np.float32)[:, None] @ seen).reshape(shape)
        )
        rows = np.hstack([by_log.sum(axis=2), by_log.sum(axis=1), by_power * powers * (1 - powers)])
        by_share = ((cached - other) / mixed).sum() * share * (1 - share)
        return np.log(mixed).sum(), np.append(rows, by_share)

    prior = np.zeros((order, bands + GROUPS + 1))
    prior[:, :bands] = -0.7 * np.maximum(np.arange(bands) - 4, 0) - (6 if partner is None else 2)
    prior[1:, :bands] += 2
    prior[:, -1] = 1
    weights, powers, _ = unpacked(most_likely(likelihood, np.append(prior, -1.5), reach=8.0))
    return CacheWeights(window, group, weights, powers[:, 0])
