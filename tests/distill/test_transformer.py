"""Adapting and distilling a transformer, on a tiny one with a known language."""

import pickle

import numpy as np
import pytest
import torch

import wfstlm
from clusters import cluster  # noqa: F401
from hf_models import PIECES, saved, tiny
from wfstlm.distill import soft_counts
from wfstlm.distill.soft_counts import NO_WORD, Predictions, estimate_from_distributions
from wfstlm.models.hf import lora
from wfstlm.models.hf.draws import DRAWS, WARM_UP, Batch, Drawer
from wfstlm.models.hf.layers import FrozenLinear, Layers
from wfstlm.models.hf.model import open_hf
from wfstlm.models.hf.network import Transformer
from wfstlm.models.hf.windows import Windows
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.neural.class_softmax import Likely

LLAMA = {"hidden_size": 16, "intermediate_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2, "max_position_embeddings": 24}  # fmt: skip


def text(count, seed, nouns=("cat", "dog", "cats", "dogs")):
    rng = np.random.default_rng(seed)
    return wfstlm.Corpus.from_sentences(f"the {rng.choice(nouns)} sat" for _ in range(count))


@pytest.fixture(scope="module", params=["gpt2", "llama"])
def base(request, tmp_path_factory):
    module = tiny() if request.param == "gpt2" else tiny("llama", **LLAMA)
    return wfstlm.load(saved(tmp_path_factory.mktemp("base"), module))


@pytest.fixture(scope="module")
def teacher(tmp_path_factory):
    folder = tmp_path_factory.mktemp("teacher")
    origin = wfstlm.load(saved(folder, tiny())).origin
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lora, "LEARNING_RATE", 0.02)
        open_hf(lora.adapt_transformer(origin, text(5000, 0), 600, "cpu", 1, 0)).save(folder / "t")
    return folder / "t"


@pytest.mark.parametrize("shape", [(1, 5, 3), (7, 33, 70), (130, 64, 32)])
def test_int8_layers_and_their_gradients_are_near_float32(shape):
    rows, inputs, outputs = shape
    rng = torch.Generator().manual_seed(rows)
    weight, bias = (torch.randn(size, generator=rng) for size in ((outputs, inputs), (outputs,)))
    x = torch.randn(rows, inputs, generator=rng)
    x[:, 0] += 300  # Transformers have such channels.
    moments = np.where(np.arange(inputs), 0, 300).astype("f4"), np.full(inputs, 3, "f4")
    upstream, results = torch.randn(rows, outputs, generator=rng), []
    for precision in ("int8", "float32"):
        out = FrozenLinear(weight, bias, moments, precision)(x.requires_grad_())
        results.append((out.detach() - 300 * weight[:, 0], *torch.autograd.grad(out, x, upstream)))
    for found, exact in zip(*results, strict=True):
        assert 0 < (found - exact).norm() < 0.03 * exact.norm()


def test_a_layer_in_training_keeps_the_first_position_out_of_int8():
    weight, x = torch.randn(8, 40), torch.randn(1, 3, 40).repeat(2, 1, 1)
    frozen = FrozenLinear(weight, None, (np.zeros(40, "f4"), np.ones(40, "f4")), "int8")
    error = (lora._LowRank(frozen, np.random.default_rng(0))(x) - x @ weight.T).abs().amax((0, 2))
    assert error[0] < 1e-4 < error[1:].min()


def test_adapting_learns_the_text_whatever_the_jobs(base):
    one, two = (
        open_hf(lora.adapt_transformer(base.origin, text(1500, 0), 600, "cpu", jobs, 0))
        for jobs in (1, 2)
    )
    before, after = (wfstlm.perplexity(model, text(20, 1)).perplexity for model in (base, one))
    assert after < before / 2
    np.testing.assert_array_equal(one.score(text(5, 1)), two.score(text(5, 1)))


def test_a_descent_whose_loss_rises_goes_back_and_slows_down():
    weight = torch.nn.Parameter(torch.zeros(1))
    descent, reached = lora._Descent([weight], 1.0), []
    for loss in 4.0, 3.0, 3.2, 7.0, 3.0:
        for _ in range(lora._CHECKED_STEPS):
            weight.grad = -torch.ones(1)
            descent.step(loss, 1.0)
        reached.append(weight.item() / lora._CHECKED_STEPS)
    assert reached == pytest.approx([1, 2, 3, 1, 1.5])


def test_draws_are_the_distribution_over_the_pieces_that_open_a_word(base):
    network = Transformer(base.origin)
    rows = Windows(network, text(50, 0)).sample(3)
    opens = np.array([piece[0] in " ." for piece in PIECES])
    outputs = np.append(np.flatnonzero(opens), np.flatnonzero(~opens))
    drawer = Drawer(base.origin, rows, outputs, int(opens.sum()), "float32", "cpu")
    drawn = drawer.draw(Batch(rows, True, (0,)))
    written = np.column_stack([rows[:, 0], drawn.pieces.reshape(3, -1)])
    assert (written[:, : WARM_UP + 1] == rows[:, : WARM_UP + 1]).all() and (written != rows).any()
    logits = network.module(torch.tensor(written)).logits[:, WARM_UP:-1][..., opens]
    exact = logits.softmax(dim=-1).numpy()[opens[written[:, WARM_UP + 1 :]]]
    counts = [np.bincount(row, minlength=opens.sum()) for row in drawn.draws.reshape(-1, DRAWS)]
    assert np.abs(counts - DRAWS * exact).max() < 1.01
    again = pickle.loads(pickle.dumps(drawer)).draw(Batch(rows, True, (0,)))
    np.testing.assert_array_equal(again.draws, drawn.draws)


def test_a_network_in_int8_predicts_nearly_the_same(base):
    network = Transformer(base.origin)
    rows = Windows(network, text(50, 0)).sample(4)
    exact = network.module(torch.tensor(rows)).logits.log_softmax(dim=-1)
    Layers(network, rows, "int8").cut_output(np.arange(len(PIECES)))
    found = network.module(torch.tensor(rows)).logits.log_softmax(dim=-1)
    assert 0 < (exact.exp() * (exact - found)).sum(dim=-1).mean() < 0.01


def test_the_estimate_follows_its_formula(monkeypatch):
    for name, value in {"LEAST_GAIN": 0.0, "DAMPING": 0.5}.items():
        monkeypatch.setattr(soft_counts, name, value)
    rng, vocabulary = np.random.default_rng(0), wfstlm.Vocabulary("abc")
    words = np.append(NO_WORD, rng.integers(END, 6, 60)).astype(np.int32)
    probs, at = rng.dirichlet(np.full(4, 20.0), 58).astype(np.float32), np.arange(3, 61)
    first = np.arange(58) * 4
    likely = Likely(first, first + 4, np.tile(np.arange(END, 6, dtype="i4"), 58), probs.ravel())
    model = estimate_from_distributions(Predictions(vocabulary, words, at, likely), 3)
    state = model.start()
    unigram = np.exp([wfstlm.ngram.model.unigram_costs(model)[word] * -1 for word in range(END, 6)])
    for word in (3, 4):
        state = model.step(state, np.array([word]))[1]
    short = words[at - 1] == 4
    long = short & (words[at - 2] == 3)
    share = (
        np.array([(words[at - 2][short] == word).sum() for word in words[at - 2][short]]) ** -0.5
    )
    expected = unigram
    for rows, weights in (short, share), (long, np.ones(long.sum())):
        trust = rows.sum() / (rows.sum() + soft_counts.PRIOR_COUNT)
        expected = trust * weights @ probs[rows] / weights.sum() + (1 - trust) * expected
    np.testing.assert_allclose(model.probabilities(state)[0, END:], expected, rtol=2e-2)
    assert model.probabilities(state).sum() == pytest.approx(1, abs=1e-4)


def student(teacher, seen, **options):
    return wfstlm.distill_ngram(teacher, tokens=6000, method="expected", prefixes=seen, **options)


def test_the_student_has_the_teachers_words_and_chances(teacher):
    model = student(teacher, text(40, 2, nouns=["cat"]), jobs=1)
    assert {"cats", "sat"} <= set(model.vocabulary)
    held_out = text(30, 3, nouns=["cat", "cats"])
    # The teacher's text had four nouns in sentences of four tokens.
    assert 4**0.25 < wfstlm.perplexity(model, held_out).perplexity < 2.5


def test_jobs_a_cluster_and_a_checkpoint_give_the_same_student(teacher, cluster, tmp_path):  # noqa: F811
    cluster.fill()
    seen = text(900, 2)
    expected = student(teacher, seen, jobs=1, checkpoint=tmp_path / "shards").score(seen)
    (tmp_path / "shards/000001.shard").unlink()
    for options in {"jobs": 2}, {"scheduler": cluster.address}, {"checkpoint": tmp_path / "shards"}:
        np.testing.assert_array_equal(student(teacher, seen, **options).score(seen), expected)


def test_expected_counts_need_a_text(teacher):
    with pytest.raises(wfstlm.WfstlmError, match="needs --prefixes"):
        wfstlm.distill_ngram(teacher, tokens=100, method="expected")
