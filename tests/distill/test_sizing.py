"""Distilling to a size: the candidates, the corrections of the mix, and the fit."""

import numpy as np
import pytest
from scipy.optimize import minimize

import wfstlm
from toys import TOKENS, distribution
from wfstlm.distill import calibration, sizing
from wfstlm.distill.expected import expected_student
from wfstlm.distill.soft_counts import NO_WORD, Predictions, estimate_from_distributions
from wfstlm.io.scratch import Scratch
from wfstlm.lm.sampler import Sampling
from wfstlm.ngram import fitting
from wfstlm.ngram.merging import merge_models
from wfstlm.ngram.tables import subset, tables_of
from wfstlm.pipelines import build, teachers
from wfstlm.runtime.cluster import workers
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.neural.class_softmax import Likely


def ppl(model, text):
    return wfstlm.perplexity(model, text).perplexity


def ngrams_of(tables):
    """For each order, the n-grams as tuples of ids."""
    rows = [[(word,) for word in range(len(tables[0].links))]]
    for table in tables[1:]:
        pairs = zip(table.links.parent, table.links.suffix, strict=True)
        rows.append([(*rows[-1][parent], rows[-1][suffix][-1]) for parent, suffix in pairs])
    return rows


class BruteForce:
    """A tiny trigram as a Markov chain over its histories, and its divergence from any other."""

    def __init__(self):
        rng = np.random.default_rng(0)
        lines = [" ".join(rng.choice(list("AAABBC"), rng.integers(1, 5))) for _ in range(14)]
        text = wfstlm.Corpus.from_sentences(lines)
        self.tables = tables_of(wfstlm.train_ngram(text, order=3, smoothing="witten-bell"))
        self.words = len(self.tables[0].links)
        inner = [word for word in range(self.words) if word not in (START, END)]
        self.histories = [(START,), *((a, b) for a in [START, *inner] for b in inner)]
        probs = self.distributions(self.listed(self.tables))
        chain = np.zeros((len(probs), len(probs)))
        for row, history in enumerate(self.histories):
            chain[row, 0] = probs[row, END]
            for word in inner:
                chain[row, self.histories.index((history[-1], word))] = probs[row, word]
        self.joint = np.linalg.matrix_power(chain, 300)[0][:, None] * probs

    def listed(self, tables):
        listed = {}
        for rows, table in zip(ngrams_of(tables), tables, strict=True):
            for row, logprob in zip(rows, table.logprob, strict=True):
                listed.setdefault(row[:-1], {})[row[-1]] = np.exp(float(logprob))
        return listed

    def distributions(self, listed):
        def after(history):
            probs, own = after(history[1:]) if history else np.zeros(self.words), listed.get(history, {})  # fmt: skip
            probs[list(own)] = 0
            probs *= max(1 - sum(own.values()), 0) / max(probs.sum(), 1e-30)
            probs[list(own)] = list(own.values())
            return probs

        return np.array([after(history) for history in self.histories])

    def cross_entropy(self, listed):
        return -(self.joint * np.log(self.distributions(listed) + 1e-30)).sum()

    def optimum(self, listed):
        """The least cross-entropy of any model with these n-grams, by a general optimiser."""

        def loss(logits):
            weights, trial = iter(np.exp(logits)), {}
            for context, own in listed.items():
                row = np.array([next(weights) for _ in own])
                trial[context] = dict(zip(own, row / (row.sum() + bool(context)), strict=True))
            return self.cross_entropy(trial)

        start = np.zeros(sum(map(len, listed.values())))
        return minimize(loss, start, method="L-BFGS-B", bounds=[(-15, 15)] * len(start)).fun

    def fitted(self, keep):
        shares = fitting.frequencies(self.tables)
        shares = [share.only(mask) for share, mask in zip(shares, keep, strict=True)]
        links = [table.links for table in subset(self.tables, keep, Scratch())]
        return fitting.fit(links, shares), shares


@pytest.fixture
def tiny(monkeypatch):
    monkeypatch.setattr(fitting, "_MIXING_STEPS", 40)
    return BruteForce()


def test_the_fit_is_the_optimum_that_brute_force_finds(tiny):
    keep = [np.ones(len(table.links), bool) for table in tiny.tables]
    keep[2][::2] = False
    listed = tiny.listed(tiny.fitted(keep)[0])
    unfitted = tiny.listed(subset(tiny.tables, keep, Scratch()))
    best = tiny.optimum(listed)
    assert tiny.cross_entropy(listed) == pytest.approx(best, abs=2e-4)
    assert tiny.cross_entropy(unfitted) > best + 2e-3


def test_removal_losses_are_those_of_removing_and_refitting(tiny):
    keep = [np.ones(len(table.links), bool) for table in tiny.tables]
    keep[2][::2] = False
    tables, shares = tiny.fitted(keep)
    before, exact = tiny.cross_entropy(tiny.listed(tables)), []
    for node in np.flatnonzero(keep[2]):
        fewer = [*keep[:2], keep[2] & (np.arange(len(keep[2])) != node)]
        exact.append(tiny.cross_entropy(tiny.listed(tiny.fitted(fewer)[0])) - before)
    estimate = fitting.removal_losses(tables, shares)[1]
    # The estimate refits only the suffix, and among so few words the others matter too.
    assert np.corrcoef(estimate, exact)[0, 1] > 0.9
    assert sum(exact) < estimate.sum() < 1.5 * sum(exact)


def test_a_restricted_model_scores_its_text_alike(corpus, held_out):
    model = wfstlm.train_ngram(corpus, order=4)
    text = wfstlm.Corpus.from_sentences([*held_out.sentences()[:3], "THE UNHEARD CAT"])
    small = calibration.restricted(model, text)
    assert sum(small.counts) < sum(model.counts) / 2
    assert np.array_equal(small.score(text), model.score(text))


def test_corrections_help_on_other_text_and_keep_the_sums(rnn, corpus, held_out):
    student = wfstlm.distill_ngram(rnn, tokens=20_000, order=3, temperature=1.5)
    baseline = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(corpus.sentences()[:20]), order=4)
    linear = merge_models([student, baseline], [0.5, 0.5])
    plain = calibration.corrected_mix(student, baseline, 0.5, [])
    assert plain.score(held_out) == pytest.approx(linear.score(held_out), abs=1e-3)
    tuning = wfstlm.Corpus.from_sentences(corpus.sentences()[20:])
    corrections = calibration.fit_corrections(student, baseline, 0.5, tuning)
    corrected = calibration.corrected_mix(student, baseline, 0.5, corrections)
    assert corrected.counts == linear.counts
    assert ppl(corrected, held_out) < 0.97 * ppl(linear, held_out)
    assert distribution(corrected, ["THE", "CAT"]).sum() == pytest.approx(1, abs=1e-4)


def test_candidates_follow_the_size_and_include_the_baselines(rnn, monkeypatch, tmp_path):
    monkeypatch.setattr(sizing, "_FEWEST_TOKENS", 1)
    lines = ["CAT CAT THE THE", "THE UNHEARD CAT"] * 5
    baseline = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(lines), smoothing="witten-bell", order=4)  # fmt: skip
    odd = tuple(rnn.vocabulary.encode(lines[0].split()))
    with workers(1, None) as pool:
        whole, small = (
            expected_student(rnn, 200_000, 4, Sampling(), pool, size) for size in (None, 200)
        )
        guided, resumed = (
            expected_student(rnn, 200_000, 4, Sampling(checkpoint=tmp_path), pool, 200, baseline)
            for _ in range(2)
        )
        with pytest.raises(wfstlm.WfstlmError, match="differs in its baseline"):
            expected_student(rnn, 200_000, 4, Sampling(checkpoint=tmp_path), pool, 200)
    assert sum(small.counts) < min(8 * 200, sum(whole.counts) / 4)
    assert odd in ngrams_of(tables_of(guided))[3] and odd not in ngrams_of(tables_of(small))[3]
    assert guided.counts == resumed.counts
    probs = distribution(guided, ["CAT", "CAT", "THE"])
    assert probs.sum() == pytest.approx(1, abs=1e-4)
    assert np.abs(probs - distribution(rnn, ["THE", "CAT", "CAT", "THE"])).sum() < 0.5


@pytest.mark.parametrize("has_valid", [True, False])
def test_build_compares_at_the_size(has_valid, rnn, corpus, held_out, tmp_path, monkeypatch):
    monkeypatch.setattr(teachers, "_MOST_TOKENS", 20_000)
    pruned, stages = [], {}
    monkeypatch.setattr(
        build, "prune", lambda lm, **options: pruned.append(lm) or wfstlm.prune(lm, **options)
    )
    rnn.save(tmp_path / "t.rnn")
    little = wfstlm.Corpus.from_sentences(corpus.sentences()[:40])
    wfstlm.build_from_text(
        little, tmp_path / "graph", valid=held_out if has_valid else None, tokens=TOKENS,
        teacher=tmp_path / "t.rnn", size=200, seconds=60, on_perplexity=stages.__setitem__,
    )  # fmt: skip
    lm, plain = wfstlm.load(tmp_path / "graph/lm.wlm"), wfstlm.train_ngram(little, order=4)
    assert sum(lm.counts) == 200
    assert stages["pruned mix"].perplexity_known < stages["pruned n-gram"].perplexity_known
    # Without `valid`, the two that are compared lack the held-out text, so the result is a third.
    assert len(pruned) == (2 if has_valid else 3)
    assert ppl(lm, held_out) < ppl(wfstlm.prune(plain, size=200, refit=True), held_out)


def test_a_transformers_candidates_follow_the_size(monkeypatch):
    monkeypatch.setattr(sizing, "_FEWEST_TOKENS", 1)
    rng, vocabulary = np.random.default_rng(0), wfstlm.Vocabulary("abcdefghij")
    words = np.append(NO_WORD, rng.integers(END, 13, 2002)).astype(np.int32)
    probs, first = rng.dirichlet(np.full(11, 0.3), 2000).astype(np.float32), np.arange(2000) * 11
    likely = Likely(first, first + 11, np.tile(np.arange(END, 13, dtype="i4"), 2000), probs.ravel())
    predictions = Predictions(vocabulary, words, np.arange(3, 2003), likely)
    whole, roomy, small = (
        estimate_from_distributions(predictions, 4, size) for size in (None, 10**6, 100)
    )
    assert whole.counts == roomy.counts and 100 < sum(small.counts) < 800 < sum(whole.counts) / 4
    assert distribution(small, ["a", "b"]).sum() == pytest.approx(1, abs=1e-4)
