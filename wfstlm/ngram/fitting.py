"""Fitting the model with a given set of n-grams to another, by minimising their KL divergence.

The method is that of Suresh, Roark, Riley and Schogol (2021): find how often the source's own text
has each n-gram, and then the probabilities under which those counts are likeliest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wfstlm.io.scratch import spans
from wfstlm.ngram.tables import Links, Table, normalise
from wfstlm.runtime.progress import tracked
from wfstlm_kernels.core.jit import BoolArray, DoubleArray, FloatArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO
from wfstlm_kernels.ngram.segment_sums import sum_across, sum_by

_MIXING_STEPS = 4
_FITTING_STEPS = 10
_SPAN = 1 << 15


@dataclass(frozen=True)
class Frequencies:
    """Relative frequencies of the n-grams of one order.

    `ngram` is the share of tokens that end each n-gram, and `context` the share that follow it.
    """

    ngram: DoubleArray
    context: DoubleArray  # empty at the top order

    def only(self, keep: BoolArray) -> "Frequencies":
        return Frequencies(self.ngram[keep], self.context[keep[: len(self.context)]])


def frequencies(tables: Sequence[Table]) -> list[Frequencies]:
    """Estimate the frequencies in text that the model itself would generate. O(n-grams).

    The chain rule alone would be wrong, since lower orders are not marginals, above all under
    Kneser-Ney. It gives a first guess, which a few steps of the model's Markov chain then settle.
    """
    ngrams = [np.exp(tables[0].logprob, dtype=np.float64)]
    ends = [np.arange(len(ngrams[0])) == END]
    for table in tables[1:-1]:
        ends.append(ends[-1][table.links.suffix])
    ngrams[0][START] = ngrams[0][END]
    for table in tables[1:-1]:
        ngrams.append(ngrams[-1][table.links.parent] * np.exp(table.logprob))
    for _ in tracked(range(_MIXING_STEPS), "passes over the model", _MIXING_STEPS):
        ngrams[0][START] = ngrams[0][END]  # Sentences start as often as they end.
        total = ngrams[0].sum() - ngrams[0][END]
        contexts = [
            np.where(end, 0, share / total) for share, end in zip(ngrams, ends, strict=False)
        ]
        ngrams = _next_token(tables, contexts)
    return list(map(Frequencies, ngrams, [*contexts, np.zeros(0)]))


def _next_token(tables: Sequence[Table], contexts: list[DoubleArray]) -> list[DoubleArray]:
    """Return how often each n-gram is completed, given how often a history ends in each context.

    The weight that reaches a context is that of the histories whose longest context it is, plus
    what longer contexts pass down by backing off. What they pass down for a word that they list
    themselves does not count.
    """
    ngrams: list[DoubleArray] = []
    reaching = contexts[-1]
    taken, longer = np.zeros(1), np.zeros(1)
    for level in range(len(tables) - 1, 0, -1):
        links, below = tables[level].links, tables[level - 1]
        size = len(below.links)
        ngrams.append(_emitted(reaching[links.parent], taken, tables[level], longer))
        passed = reaching * np.exp(below.backoff)
        taken = sum_across(links.suffix, links.parent, passed, size)
        longer = sum_by(links.suffix, ngrams[-1], size)
        if level > 1:
            shorter = contexts[level - 2]
            lost = sum_by(below.links.suffix, contexts[level - 1] - passed, len(shorter))
            reaching = shorter - lost
    ngrams.append(_emitted(np.full(len(taken), passed.sum()), taken, tables[0], longer))
    return ngrams[::-1]


def _emitted(
    reaching: DoubleArray, taken: DoubleArray, table: Table, longer: DoubleArray
) -> DoubleArray:
    """Return `max(reaching - taken, 0) * probability + longer` for each n-gram, in `reaching`.

    `taken` is the weight of the longer contexts that list the word themselves, and `longer` is how
    often they complete the n-gram.
    """
    reaching -= taken
    np.maximum(reaching, 0, out=reaching)
    reaching *= np.exp(table.logprob)
    reaching += longer
    return reaching


def fit(links: Sequence[Links], shares: Sequence[Frequencies]) -> list[Table]:
    """Return the model with these n-grams that is closest to the source of the frequencies.

    An n-gram predicts only the tokens that no longer one does, and its context's back-off takes
    the tokens that it does not list. Each order is a problem of its own. The tokens that back off
    from a longer context are drawn from this order without the words listed there, so EM fills in
    the draws that were rejected. It starts from the marginals.
    """
    backed_off, logprobs = _backed_off(links, shares), []
    for level, level_links in enumerate(links):
        counts, size = shares[level].ngram, len(level_links)
        probs = _shares_of_context(level_links, counts, backed_off[level])
        if level + 1 < len(links):
            above = links[level + 1]
            counts = _unexplained(counts, above, shares[level + 1].ngram)
            for _ in range(_FITTING_STEPS):
                accepted = np.maximum(1 - sum_across(above.parent, above.suffix, probs, size), 1e-6)
                draws = sum_across(
                    above.suffix, above.parent, backed_off[level + 1] / accepted, size
                )
                probs = _shares_of_context(level_links, counts + probs * draws, backed_off[level])
        logprobs.append(np.maximum(np.log(probs + 1e-300), LOG_ZERO).astype(np.float32))
    return normalise(links, logprobs)


def removal_losses(tables: Sequence[Table], shares: Sequence[Frequencies]) -> list[FloatArray]:
    """Return for each order above the first the rise in KL divergence if an n-gram is removed.

    Stolcke's loss holds the suffix's probability fixed. Here the suffix is refitted: it takes over
    the tokens of the n-gram, which costs little if few others reach it. `tables` are from `fit`.

    Let the n-gram have the frequency c, and let e back off from its context, to words that have
    the mass M one order down. Its suffix has the probability q, and predicts r in r / q draws.
    Without the n-gram, c + e back off, which takes (c + e) / (M + q) draws more. The new q is
    c + r over all the draws, and the loss is that of both contexts.
    """
    backed_off, losses = _backed_off([table.links for table in tables], shares), []
    for level, (below, table) in enumerate(pairwise(tables), 1):
        links, lower = table.links, np.exp(below.logprob, dtype=float)
        unlisted = 1 - sum_across(links.parent, links.suffix, lower, len(lower))
        predicted = _unexplained(shares[level - 1].ngram, links, shares[level].ngram)
        losses.append(np.empty(len(links), np.float32))
        for span in spans(len(links), _SPAN):
            parent, suffix = links.parent[span], links.suffix[span]
            c, e, r = shares[level].ngram[span], backed_off[level][parent], predicted[suffix]
            c, e, r, q = (np.maximum(each, 1e-40) for each in (c, e, r, lower[suffix]))
            mass, new = np.maximum(unlisted[parent], 1e-6), q
            for _ in range(3):
                new = (c + r) / ((c + e) / (mass + new) + r / q)
            draws = (c + e) / (mass + new)
            loss = c * np.log(c / (draws * new)) + e * np.log(e / (draws * mass))
            losses[-1][span] = np.maximum(loss + r * (np.log(q / new) - 1 + new / q), 0)
    return losses


def _backed_off(links: Sequence[Links], shares: Sequence[Frequencies]) -> list[DoubleArray]:
    """Return for each order the share of tokens that follow each context, which lacks them."""
    backed_off = [np.zeros(1)]
    for listing, (below, longer) in zip(links[1:], pairwise(shares), strict=True):
        listed = sum_by(listing.parent, longer.ngram, len(below.context))
        backed_off.append(np.maximum(below.context - listed, 1e-7 * below.context))
    return backed_off


def _unexplained(counts: DoubleArray, above: Links, longer: DoubleArray) -> DoubleArray:
    """Return the part of each n-gram's frequency that no longer n-gram predicts."""
    return np.maximum(counts - sum_by(above.suffix, longer, len(counts)), 1e-4 * counts)


def _shares_of_context(links: Links, counts: DoubleArray, backed_off: DoubleArray) -> DoubleArray:
    totals = sum_by(links.parent, counts, len(backed_off)) + backed_off
    return counts / np.maximum(totals, 1e-300)[links.parent]
