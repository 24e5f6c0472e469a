"""Shifting a trained network's biases so that its own text has the right word frequencies.

A network trained with dropout is overconfident without it, and generates rare words a third too
seldom. An n-gram distilled from it would inherit the fault.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from wfstlm.io.scratch import spans
from wfstlm.models.rnn.model import RnnModel, backend_of
from wfstlm.runtime.errors import log
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import DoubleArray
from wfstlm_kernels.core.word_numbering import END, START

_ROUNDS = 2
_DAMPING = 0.6  # A word that is drawn more often also makes itself likelier later on.
_SNAPSHOTS, _STEPS_BETWEEN = 24, 8
_ADDED_COUNTS = (0.0, 2.0)


def calibrate(model: RnnModel, counts: DoubleArray, valid: Corpus | None, seed: int) -> RnnModel:
    """Move the model's word frequencies toward `counts`. With `valid`, only gains are kept."""
    rng, streams = np.random.default_rng(seed), int(np.clip(counts.sum() // 500, 64, 1024))
    with threadpool_limits(1, "blas"):
        best = np.inf if valid is None else _loss(model, valid)
        for _ in range(_ROUNDS):
            frequencies = _frequencies(model, streams, rng)
            if valid is None:
                model = _shifted(model, frequencies, counts)
                continue
            for trial in [_shifted(model, frequencies, counts + added) for added in _ADDED_COUNTS]:
                if (loss := _loss(trial, valid)) < best:
                    model, best = trial, loss
    if valid is not None:
        log.info("calibrated: perplexity %.2f", np.exp(min(best, 700)))
    return model


def _loss(model: RnnModel, valid: Corpus) -> float:
    """Give the cross-entropy of `valid`, cut into streams, which score faster than one document."""
    ends = np.flatnonzero(valid.ids == END) + 1
    cut = Corpus(valid.vocabulary, valid.ids, np.union1d(valid.breaks, ends[99::100]))
    return -float(model.score(cut).mean(dtype=float))


def _frequencies(model: RnnModel, streams: int, rng: np.random.Generator) -> DoubleArray:
    fast, total = model.on_device("auto", "cpu"), np.full(len(model.vocabulary), 1e-30)
    states = fast.start(streams)
    for step in range(1, (_SNAPSHOTS + 2) * _STEPS_BETWEEN + 1):
        _, states = fast.draw(states, rng)
        if step > 2 * _STEPS_BETWEEN and step % _STEPS_BETWEEN == 0:
            for span in spans(streams, 32):
                total += fast.probabilities(states[span]).sum(axis=0)
    return total / total.sum()


def _shifted(model: RnnModel, frequencies: DoubleArray, counts: DoubleArray) -> RnnModel:
    wanted = np.maximum(counts, 0.1)
    shift = _DAMPING * np.log(wanted / wanted.sum() / frequencies).clip(-3, 3)
    shift[START] = 0
    network = backend_of(model)
    of_class = np.log(
        np.bincount(network.word_class, frequencies * np.exp(shift))
        / np.bincount(network.word_class, frequencies)
    )
    weights = network.weights | {
        "word_bias": (network.weights["word_bias"] + shift[network.word_of_row]).astype(np.float32),
        "class_bias": (network.weights["class_bias"] + of_class).astype(np.float32),
    }
    return RnnModel(model.vocabulary, network.word_class, weights, model.unknown_logprob)
