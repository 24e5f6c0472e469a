"""Expected-count distillation: an n-gram from the counts that a teacher's sample would have.

The objective. Variational approximation (Deoras et al., 2012, eq. 1) looks for the n-gram Q that
is closest to the teacher P in KL divergence. Let x be a whole history, P(x) the share of tokens
that follow it, and h(x) its last n - 1 words, which are its context. Per token,

    D(P || Q) = sum_x P(x) sum_w P(w | x) log(P(w | x) / Q(w | h(x))).

Only the denominator depends on Q. Grouping the histories by their context shows that minimising D
is maximising the expected log-likelihood of a sample of N tokens,

    L(Q) = sum_h c(h) sum_w m(w | h) log Q(w | h),                                           (1)
    c(h) = N sum_{x: h(x) = h} P(x),                                                         (2)
    m(w | h) = sum_{x: h(x) = h} P(x | h) P(w | x).                                          (3)

Here c(h) is the expected count of the context, and m is the mean of the teacher's distributions
after the histories that end in it. Q = m maximises (1). The paper estimates c and m by counting in
a sample, which keeps one word of each distribution. This module uses the whole distributions.

The expected counts. By (2) and (3), the counts of one order follow from those of the order below:

    c(w) = N m(w),    c(h w) = c(h) m(w | h).                                                (4)

So the model grows an order at a time, with the estimate p of (6) in place of m. A listed n-gram
with c >= CONTEXT_COUNT becomes a context of the next order, unless it ends a sentence.

The mean distribution. A history that ends in h is some earlier history y followed by h, and by
Bayes' rule its weight in (3) is in proportion to P(y) P(h | y). `histories.Histories` estimates
this by importance sampling from a pool of the teacher's states. It gives one typical history, which
counts as k samples, and d drawn histories, with weights a_i that sum to 1:

    m(w | h) ~ sum_i a_i P(w | x_i).                                                         (5)

An error in m costs in proportion to c(h), and its variance falls as 1 / d. For a fixed number of
draws in all, the cost is least with d in proportion to the root of c(h), so d is
sqrt(c(h) / DRAW_COUNT), within limits. The sum leaves out terms with c(h) P(w | x_i) < FLOOR_COUNT.

The interpolation. A mean of few histories is noisy. So it is shrunk toward q(w) = p(w | h'), where
h' is h without its first word, as if that were the mean of PRIOR_COUNT more histories:

    p(w | h) = t m(w | h) + (1 - t) q(w),    t = (k + d) / (k + d + PRIOR_COUNT).            (6)

The selection rule. A back-off model lists a set S of words after h, at Q(w | h) = p(w | h), and
gives each other word b q(w). The distribution sums to 1 if the back-off weight is

    b = R / R',    R = 1 - sum_{w in S} p(w | h),    R' = 1 - sum_{w in S} q(w).             (7)

Write p and q for one word's values. Adding that word to S raises its term of (1) by
c(h) p log(p / (b q)). It also changes b to b' = (R - p) / (R' - q), which adds
c(h) (R - p) log(b' / b) for the other words. To first order in p and q that is c(h) (b q - p), so

    gain(h, w) = c(h) (p log(p / (b q)) - p + b q).                                          (8)

The gain is never negative, and it also favours a word that is much rarer after h than after h'. It
is the criterion of relative-entropy pruning (Stolcke, 1998), applied before an n-gram is stored. A
word is listed if its gain reaches LEAST_GAIN, or if c(h) p >= CONTEXT_COUNT, so that it can be a
context. Only words that h' lists are candidates. S and b depend on each other, so the kernel
`select_words`, which computes (5) to (8), alternates between them three times from b = 1. Last, it
scales the listed probabilities down if they leave less than the (1 - t) R' that (6) owes the rest.

For a given size. N is then at most `sizing.tokens_for(size)`, so memory follows the size,
and a larger sample only draws more histories. The n-grams of a `Guide` are listed whatever their
gain, and c is no less than their count there.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from wfstlm.distill.guide import Chosen, Guide, places_in, wanted_after, with_wanted
from wfstlm.distill.histories import MOST_DRAWN, Histories, likely_words, mean_probabilities
from wfstlm.distill.sizing import tokens_for
from wfstlm.io.container import Container
from wfstlm.lm.checkpoint import Checkpoint, checkpoint_of
from wfstlm.lm.protocol import LanguageModel
from wfstlm.lm.sampler import Sampling, sampler_of
from wfstlm.lm.tempered import Tempered
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, assemble, check_size, normalise, unigram_links
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.progress import progress
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO
from wfstlm_kernels.ngram.ngram_selection import Contexts, select_words

# These were chosen on the validation text of the Penn Treebank.
CONTEXT_COUNT = 1.0  # An n-gram that is expected this often is a context.
LEAST_GAIN = 0.1  # An n-gram must add this much to the sample's log-likelihood.
FLOOR_COUNT = 0.05  # Rarer n-grams are not looked at.
DRAW_COUNT = 100.0  # A context of count c gets sqrt(c / DRAW_COUNT) drawn histories.
PRIOR_COUNT = 0.7  # The suffix's distribution counts as this many histories.
GUIDE_COUNT = 0.3  # A baseline's n-gram that is expected this often is listed.

_SPARE_HISTORIES = 1 << 17  # An order with few contexts shares out this many drawn histories.
_BATCH = 2048
_BATCH_WORDS = 1 << 21
_SHARD_BATCHES = 24
_SHARDS_OF_ORDER = 10**7  # The shards of each order are numbered from a multiple of this.


@dataclass(frozen=True)
class Level:
    """The n-grams of one order: the links, last word, probability and expected count of each."""

    links: Links
    word: IntArray
    prob: FloatArray
    count: FloatArray


@dataclass(frozen=True)
class _Shard:
    """Contexts sorted by their suffix, with the words that those suffixes list.

    The first four fields are by context: its words, its expected count, its number of drawn
    histories and its suffix. Suffix s lists the items `first_word[s]:first_word[s + 1]` of `word`
    and `prob`. The guide's n-grams are in `wanted`, as a context and an index of `word`.
    """

    rows: IntArray
    count: FloatArray
    drawn: IntArray
    suffix: IntArray
    first_word: IntArray
    word: IntArray
    prob: FloatArray
    wanted: Links


def expected_student(
    teacher: LanguageModel,
    tokens: int,
    order: int,
    options: Sampling,
    pool: Workers,
    size: int | None = None,
    baseline: NgramModel | None = None,
) -> NgramModel:
    """Distil the n-grams that matter in a sample of `tokens` tokens, as the module describes.

    With `size`, they are the candidates for a mix of that size with any `baseline`.
    """
    run: dict[str, object] = {"tokens": int(tokens), "method": "expected"}
    counted = tokens if size is None else min(tokens, tokens_for(size))
    guide = Guide([], [], np.zeros(0, np.int32))
    if size is not None:
        if baseline is not None:
            guide = Guide.of(baseline, teacher.vocabulary, counted, GUIDE_COUNT)
        run |= {"method": "expected, to a size", "size": int(size), "baseline": guide.digest()}
    sampler = sampler_of(teacher, options)
    model = (
        sampler.model if options.temperature == 1 else Tempered(sampler.model, options.temperature)
    )
    with threadpool_limits(1, "blas"):
        checkpoint = checkpoint_of(teacher, sampler, options, run)
        histories = Histories(model, min(max(tokens // 1000, 256), 4096), options.seed)
        prob = histories.unigram.copy()
        prob[START] = 0
        prob /= prob.sum(dtype=float)
        count = prob * np.float32(counted)
        count[START], prob[START] = count[END], 1e-37
        levels = [
            Level(unigram_links(len(prob)), np.arange(len(prob), dtype=np.int32), prob, count)
        ]
        nodes, draw_count = guide.words, DRAW_COUNT * counted / tokens
        while len(levels) < order:
            wanted, least = guide.ngrams(len(levels), nodes)
            level = _next_level(levels, wanted, draw_count, histories, checkpoint, pool)
            nodes = places_in(level.links, wanted)
            level.count[nodes] = np.maximum(level.count[nodes], least)
            levels.append(level)
    return model_of(teacher.vocabulary, levels)


def model_of(vocabulary: Vocabulary, levels: list[Level]) -> NgramModel:
    """Build the normalised back-off model. This empties `levels`, to free their memory."""
    links, logprobs = [level.links for level in levels], [np.log(level.prob) for level in levels]
    levels.clear()
    logprobs[0][START] = LOG_ZERO
    return assemble(vocabulary, normalise(links, logprobs))


def _batch_bounds(count: FloatArray, drawn: IntArray, words: int, batches: int) -> LongArray:
    """Return the bounds that cut contexts into runs of about `batches` batches of work."""
    likely_count = np.minimum(count / FLOOR_COUNT / 4, words)
    work = np.cumsum((1 + drawn) * np.maximum(1 / _BATCH, likely_count / _BATCH_WORDS), dtype=float)
    return np.unique(np.append(np.searchsorted(work, np.arange(0, work[-1], batches)), len(count)))


def _next_level(
    levels: list[Level],
    wanted: Links,
    draw_count: float,
    histories: Histories,
    checkpoint: Checkpoint,
    pool: Workers,
) -> Level:
    """Choose the contexts among the highest order's n-grams, and return the n-grams they list."""
    top = levels[-1]
    is_context = (top.count >= CONTEXT_COUNT) & (top.word != END)
    is_context[wanted.parent] = True
    nodes = np.flatnonzero(is_context)
    below = len(levels[-2].word) if len(levels) > 1 else 1
    first_word = np.append(0, np.cumsum(np.bincount(top.links.parent, minlength=below)))
    nodes = nodes[np.diff(first_word)[top.links.suffix[nodes]] > 0]
    nodes = nodes[np.argsort(top.links.suffix[nodes], kind="stable")]
    count, least = top.count[nodes], min(_SPARE_HISTORIES // max(len(nodes), 1), MOST_DRAWN)
    count = np.maximum(count, FLOOR_COUNT)
    drawn = np.sqrt(count / draw_count).clip(least, MOST_DRAWN).astype(np.int32)
    cuts = _batch_bounds(count, drawn, len(levels[0].word), _SHARD_BATCHES) if len(nodes) else [0]
    parts = [nodes[start:stop] for start, stop in pairwise(cuts)]

    def shard(index: int) -> _Shard:
        part = parts[index]
        suffix = top.links.suffix[part]
        first = first_word[suffix[0] : suffix[-1] + 2]
        listed, local = slice(first[0], first[-1]), (first - first[0]).astype(np.int32)
        rows, local_suffix = _rows(levels, part), suffix - suffix[0]
        span = slice(cuts[index], cuts[index + 1])
        return _Shard(
            rows, count[span], drawn[span], local_suffix, local, top.word[listed], top.prob[listed],
            wanted_after(wanted, part, first[0]),
        )  # fmt: skip

    done = checkpoint.map(
        lambda indices: pool.map(_choose, histories, map(shard, indices)),
        _SHARDS_OF_ORDER * len(levels),
        len(parts),
        Chosen._asdict,
        lambda stored, index: _stored_choice(stored, shard(index)),
    )
    results, sizes = [], np.zeros(len(top.word), np.int32)
    with progress(f"contexts of {len(levels) + 1}-grams", len(nodes)) as advance:
        for part, result in zip(parts, done, strict=True):
            sizes[part] = result.size
            results.append(result)
            advance(len(part))
    first = np.append(0, np.cumsum(sizes))
    check_size(first[-1] + sum(len(level.word) for level in levels))
    suffix, prob = np.empty(first[-1], np.int32), np.empty(first[-1], np.float32)
    while results:
        part, (size, chosen, probs) = parts.pop(), results.pop()
        place = (first[part] - np.cumsum(size) + size).repeat(size) + np.arange(len(chosen))
        suffix[place], prob[place] = chosen + first_word[top.links.suffix[part[0]]], probs
    parent = np.arange(len(sizes), dtype=np.int32).repeat(sizes)
    return Level(Links(parent, suffix), top.word[suffix], prob, top.count[parent] * prob)


def _rows(levels: list[Level], nodes: Array) -> IntArray:
    """Return the words of n-grams of the highest order, as nodes x order."""
    rows = np.empty((len(nodes), len(levels)), np.int32)
    for column, level in reversed(list(enumerate(levels))):
        rows[:, column], nodes = level.word[nodes], level.links.parent[nodes]
    return rows


def _choose(histories: Histories, shard: _Shard) -> Chosen:
    """Apply equations (5) to (8) to the contexts of a shard, a batch at a time."""
    teacher, parts = histories.teacher, []
    words = len(teacher.vocabulary)
    for start, stop in pairwise(_batch_bounds(shard.count, shard.drawn, words, 1)):
        count = shard.count[start:stop]
        drawn, floor = shard.drawn[start:stop], np.float32(FLOOR_COUNT) / count
        states, weight = histories.ending_in(shard.rows[start:stop], drawn)
        likely, members = likely_words(teacher, states, floor.repeat(1 + drawn))
        first = np.append(0, np.cumsum(1 + drawn) * len(members)).astype(np.int32)
        share = np.outer(weight, members).ravel()
        listed = (shard.first_word, shard.word, shard.prob)
        contexts = Contexts(count, floor, first, shard.suffix[start:stop], *listed)
        mean_weight = (1 - PRIOR_COUNT / (PRIOR_COUNT + histories.worth + drawn)).astype(np.float32)
        chosen = Chosen(
            *select_words(contexts, likely, share, mean_weight, words, LEAST_GAIN, CONTEXT_COUNT)
        )
        span = slice(*np.searchsorted(shard.wanted.parent, np.array([start, stop], np.int32)))
        if span.stop > span.start:
            wanted = Links(shard.wanted.parent[span] - np.int32(start), shard.wanted.suffix[span])
            means = partial(mean_probabilities, teacher, states, weight, drawn)
            chosen = with_wanted(chosen, wanted, shard.word, shard.prob, mean_weight, means)
        parts.append(chosen)
    return Chosen(*map(np.concatenate, zip(*parts, strict=True)))


def _stored_choice(stored: Container, shard: _Shard) -> Chosen:
    """Read a shard's result from a checkpoint, and check that it fits the shard."""
    size, place = (stored.array(name, np.int32).copy() for name in ("size", "place"))
    prob = stored.array("prob", np.float32).copy()
    fits = len(size) == len(shard.count) and size.min() >= 0
    stored.check(fits and size.sum() == len(place) == len(prob), "bad sizes")
    suffix = shard.suffix.repeat(size)
    listed = (shard.first_word[suffix] <= place) & (place < shard.first_word[suffix + 1])
    stored.check((listed & (prob > 0) & (prob <= 1)).all(), "bad n-grams")
    return Chosen(size, place, prob)
