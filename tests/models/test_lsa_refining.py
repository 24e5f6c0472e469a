"""Refining LSA's vectors: the gradient against torch's, and what the training finds."""

from pathlib import Path

import numpy as np
import pytest
import torch

import wfstlm
from wfstlm.models.lsa import refining
from wfstlm_kernels.models.lsa_refining import descend


def ordered(documents, seed, noise=0.2):
    """Every document has the same words, so the SVD finds nothing. Yet x1 foretells y1."""
    rng, lines = np.random.default_rng(seed), []
    for _ in range(documents):
        words = np.array([f"a x{n} of the y{n}".split() for n in rng.permutation(12)])
        lost = rng.random(words.shape) < noise
        words[lost] = rng.choice(words.ravel(), lost.sum())
        lines += [*map(" ".join, words), ""]
    return lines


@pytest.mark.parametrize("seed", range(3))
def test_a_step_follows_the_gradient(seed):
    rng, rates = np.random.default_rng(seed), np.array([0.6, 0.95], np.float32)
    rows = rng.integers(7, size=30, dtype=np.int32)
    candidates = rng.integers(7, size=(25, 4), dtype=np.int32)
    given = [rng.normal(size=shape).astype(np.float32) for shape in ((7, 5), (7, 5), (2, 1))]
    tables = [refining._table(each, 0.1) for each in given]
    descend(rows, candidates, np.array([[2, 9, 28, 3]]), rates, *tables)

    inputs, outputs, sharpness = weights = [torch.tensor(e, requires_grad=True) for e in given]
    loss, sums = 0, torch.zeros(2, 5)
    for at in range(2, 28):
        if at >= 9:
            topic = (sharpness * sums / (sums.square().sum(1, keepdim=True) + 4).sqrt()).sum(0)
            loss -= (outputs[candidates[at - 6].tolist()] @ topic).log_softmax(0)[0]
        sums = torch.tensor(rates)[:, None] * sums + inputs[rows[at]]
    loss.backward()
    for table, weight, kept in zip(tables, weights, (1, 1, 0), strict=True):
        step = 0.1 * weight.grad / (1 + weight.grad.square().sum(1, keepdim=True)).sqrt()
        step[:kept] = 0
        assert np.allclose(table.values, (weight - step).detach(), atol=1e-5)


def test_refined_vectors_learn_what_the_svd_cannot_whatever_the_jobs(cli):
    Path("text").write_text("\n".join(ordered(900, 0)))
    test = wfstlm.Corpus.from_sentences(ordered(20, 1))
    for name, flags in {"1": ("--jobs", 1), "2": ("--jobs", 2), "svd": ("--no-refine",)}.items():
        cli("train", "lsa", "text", "--forgetting", "0.5", *flags, "-o", name)
    assert Path("1").read_bytes() == Path("2").read_bytes()
    refined, plain = (wfstlm.perplexity(name, test).perplexity for name in ("1", "svd"))
    assert refined < 0.9 * plain
    model = wfstlm.load("1")
    assert model.probabilities(model.observe(model.start(), ["x1"])).sum() == pytest.approx(1, 1e-4)


def test_vectors_that_overrate_words_which_are_never_drawn_are_dropped(caplog):
    caplog.set_level("INFO", "wfstlm")
    text = wfstlm.Corpus.from_sentences(ordered(900, 0, noise=0))
    plain, model = (wfstlm.train_lsa(text, forgetting=0.5, refine=each) for each in (False, True))
    assert np.array_equal(model.score(text), plain.score(text)) and "gave no gain" in caplog.text
