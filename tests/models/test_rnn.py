import numpy as np
import pytest
import torch

import wfstlm
from wfstlm.models.rnn import trainer
from wfstlm.models.rnn.model import RnnModel
from wfstlm.models.rnn.network import Network

SMALL = {"hidden": 8, "epochs": 3, "jobs": 1}


def full_softmax_loss(network, inputs, targets):
    """The same model, the obvious way."""
    hidden = network.lstm(network.embedding[network.row[inputs]])[0].flatten(0, 1)
    rows = network.row[targets.flatten()]
    classes = network.row_class[rows]
    logits = hidden @ network.embedding.T + network.word_bias
    logits = logits.masked_fill(network.row_class != classes[:, None], -torch.inf)
    loss = torch.nn.CrossEntropyLoss(reduction="sum")
    return loss(logits, rows) + loss(network.classes(hidden), classes)


@pytest.fixture
def network():
    torch.manual_seed(0)
    word_class = np.array([0, 3, 1, 1, 2, 0, 1, 0, 1], np.int32)
    network = Network(word_class, np.arange(1, 10) / 45, size=6, layers=2, dropout=0)
    for parameter in network.parameters():
        parameter.data.normal_()
    return network, word_class


def test_the_hand_written_gradient_equals_autograd(network):
    network, (inputs, targets) = network[0], torch.randint(2, 9, (2, 5, 3))
    expected = full_softmax_loss(network, inputs, targets)
    gradients = torch.autograd.grad(expected, list(network.parameters()))
    for _ in range(2):  # Gradients must not pile up.
        loss, _ = network(inputs, targets, torch.zeros(2, 2, 3, 6))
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


def test_training_learns_more_than_unigrams(rnn, corpus, held_out):
    unigram = wfstlm.perplexity(wfstlm.train_ngram(corpus, order=1), held_out).perplexity
    assert wfstlm.perplexity(rnn, held_out).perplexity < unigram / 2


def test_a_resumed_run_equals_an_unbroken_one(held_out, tmp_path, monkeypatch):
    options = {**SMALL, "valid": held_out, "checkpoint": tmp_path / "checkpoint"}
    expected = wfstlm.train_rnn(held_out, **options | {"checkpoint": None}).score(held_out)
    forward, calls = Network.forward, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 90:
            raise KeyboardInterrupt
        return forward(*arguments)

    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(Network, "forward", interrupted)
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
    assert wfstlm.perplexity(model, valid).perplexity == pytest.approx(min(seen), abs=0.02)


def test_a_missing_device_is_named(held_out):
    with pytest.raises(wfstlm.WfstlmError, match="device 'cuda:99' is not available"):
        wfstlm.train_rnn(held_out, device="cuda:99")
