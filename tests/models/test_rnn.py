import os
import subprocess
import sys

import numpy as np
import pytest
import torch

import wfstlm
from wfstlm import LanguageModel
from wfstlm.models.rnn import trainer
from wfstlm.models.rnn.calibration import calibrate
from wfstlm.models.rnn.model import RnnModel
from wfstlm.models.rnn.network import RnnModule
from wfstlm.models.rnn.on_device import TorchBackend

SMALL = {"hidden": 8, "epochs": 3, "jobs": 1}


def full_softmax_loss(network, inputs, targets):
    """The same model, the obvious way."""
    hidden = network.recurrence(network.embedding[network.row[inputs]])[0].flatten(0, 1)
    rows = network.row[targets.flatten()]
    classes = network.row_class[rows]
    logits = hidden @ network.embedding.T + network.word_bias
    logits = logits.masked_fill(network.row_class != classes[:, None], -torch.inf)
    loss = torch.nn.CrossEntropyLoss(reduction="sum")
    return loss(logits, rows) + loss(network.classes(hidden), classes)


@pytest.fixture(params=["lstm", "gru", "elman"])
def network(request):
    torch.manual_seed(0)
    word_class = np.array([0, 3, 1, 1, 2, 0, 1, 0, 1], np.int32)
    network = RnnModule(
        word_class, np.arange(1, 10) / 45, request.param, size=6, layers=2, dropout=0
    )
    for parameter in network.parameters():
        parameter.data.normal_()
    return network, word_class


def test_the_hand_written_gradient_equals_autograd(network):
    network, (inputs, targets) = network[0], torch.randint(2, 9, (2, 5, 3))
    expected = full_softmax_loss(network, inputs, targets)
    gradients = torch.autograd.grad(expected, list(network.parameters()))
    for _ in range(2):  # Gradients must not pile up.
        loss, _ = network(inputs, targets, torch.zeros(1 + (network.cell == "lstm"), 2, 3, 6))
    assert loss == pytest.approx(expected.item(), rel=1e-5)
    for parameter, gradient in zip(network.parameters(), gradients, strict=True):
        assert torch.allclose(parameter.grad, gradient, atol=1e-4)


def test_kernels_run_the_model_that_torch_trained(network):
    network, word_class = network
    corpus = wfstlm.Corpus.from_sentences(["a b c", "d e f a"] * 3)
    model = RnnModel(corpus.vocabulary, word_class, network.export(), 0.0)
    ids = torch.tensor(corpus.ids).long()[:, None]
    expected = full_softmax_loss(network, ids.roll(1), ids).item()
    assert -model.score(corpus).sum() == pytest.approx(expected, rel=1e-4)
    assert -LanguageModel.score(model, corpus).sum() == pytest.approx(expected, rel=1e-4)
    backend = TorchBackend(word_class, network.export(), "float32", "cpu")
    on_device = RnnModel(corpus.vocabulary, word_class, network.export(), 0.0, backend)
    assert -LanguageModel.score(on_device, corpus).sum() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("precision", ["float32", "bfloat16", "int8"])
def test_every_precision_keeps_the_distribution(rnn, precision):
    states, rng = rnn.start(37), np.random.default_rng(0)
    for _ in range(3):
        _, states = rnn.draw(states, rng)
    expected, fast = LanguageModel.probabilities(rnn, states), rnn.on_device(precision, "cpu")
    probs = fast.probabilities(states)
    assert np.abs(probs - expected).sum(axis=1).max() < (1e-4 if precision == "float32" else 0.05)
    floors = rng.random(37, np.float32) ** 4
    starts, stops, listed, listed_probs, _ = fast.likely_words(states, floors)
    for row, floor, start, stop in zip(probs, floors, starts, stops, strict=True):
        assert sorted(listed[start:stop]) == list(np.flatnonzero(row >= floor))
        assert listed_probs[start:stop] == pytest.approx(row[listed[start:stop]])
    words, after = fast.draw(states[:1].repeat(20_000, axis=0), rng)
    deviation = np.bincount(words, minlength=probs.shape[1]) - 20_000 * probs[0]
    assert (np.abs(deviation) < 4.5 * np.sqrt(20_000 * probs[0]) + 1).all()
    assert after[:9] == pytest.approx(rnn.step(states[[0] * 9], words[:9])[1], abs=0.1)


_PRODUCT = """
import numpy as np
from wfstlm_kernels.neural.recurrent_cells import project_layer
from wfstlm_kernels.neural.packed_matmul import _LARGEST_WEIGHT as most, pack
rng = np.random.default_rng(0)
weight, vectors = rng.integers(-most, most + 1, (45, 23)), rng.integers(-127, 128, (41, 1, 1, 23))
weight[:, 0] = weight[0] = most
vectors[0] = 127
matrix = pack(weight.astype("f4"), np.ones(45, "f4"), np.arange(45), True)
product = project_layer(matrix, (vectors / 127).astype("f4"), 0, 45)
assert np.abs(product - 1 - vectors[:, 0, 0] @ weight.T / 127).max() < 2e-3
"""


@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}])
def test_int8_products_are_exact_on_any_processor(processor):
    subprocess.run([sys.executable, "-c", _PRODUCT], env=os.environ | processor, check=True)


def test_training_learns_more_than_unigrams(rnn, corpus, held_out):
    unigram = wfstlm.perplexity(wfstlm.train_ngram(corpus, order=1), held_out).perplexity
    assert wfstlm.perplexity(rnn, held_out).perplexity < unigram / 2


def test_a_resumed_run_equals_an_unbroken_one(held_out, tmp_path, monkeypatch):
    options = {**SMALL, "valid": held_out, "checkpoint": tmp_path / "checkpoint"}
    expected = wfstlm.train_rnn(held_out, **options | {"checkpoint": None}).score(held_out)
    forward, calls = RnnModule.forward, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 90:
            raise KeyboardInterrupt
        return forward(*arguments)

    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(RnnModule, "forward", interrupted)
    with pytest.raises(KeyboardInterrupt):
        wfstlm.train_rnn(held_out, **options)
    with pytest.raises(wfstlm.WfstlmError, match="other seed"):
        wfstlm.train_rnn(held_out, **options, seed=1)
    assert np.array_equal(wfstlm.train_rnn(held_out, **options).score(held_out), expected)
    assert len(calls) < 90 + 150  # It did not start again.


def test_early_stopping_returns_the_best_epoch(held_out, caplog):
    caplog.set_level("INFO", "wfstlm")
    backwards = [" ".join(line.split()[::-1]) for line in held_out.sentences()]
    valid = wfstlm.Corpus.from_sentences(backwards)
    model = wfstlm.train_rnn(held_out, valid=valid, **SMALL | {"epochs": 30}, patience=2)
    seen = [float(line.split()[-1]) for line in caplog.messages if "validation" in line]
    assert len(seen) == np.argmin(seen) + 3 < 30
    assert wfstlm.perplexity(model, valid).perplexity < min(seen) + 0.02


def test_calibrating_gives_the_models_text_the_wanted_frequencies(rnn, corpus):
    counts = np.bincount(corpus.ids, minlength=len(rnn.vocabulary)).astype(float)
    word = rnn.vocabulary.encode(["BELL"])[0]
    counts[word] *= 2

    def share(model):
        return (
            np.mean(wfstlm.sample(model, tokens=60_000).ids == word) * counts.sum() / counts[word]
        )

    assert share(rnn) < 0.65 and 0.8 < share(calibrate(rnn, counts, None, 0)) < 1.1
    misled = calibrate(rnn, counts[::-1].copy(), corpus, 0)  # The text shows that this is no gain.
    assert np.array_equal(misled.score(corpus), rnn.score(corpus))


def test_a_missing_device_is_named(held_out):
    with pytest.raises(wfstlm.WfstlmError, match="device 'cuda:99' is not available"):
        wfstlm.train_rnn(held_out, device="cuda:99")
