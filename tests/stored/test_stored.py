"""Files that earlier releases wrote, from the toy language. Never write them again."""

import json
from pathlib import Path

import numpy as np
import pytest

import wfstlm

TEXT = wfstlm.Corpus.from_sentences(["THE CAT SEES A YACHT", "A DOG HITS THE BALL"])


def release(name):
    folder = Path(__file__).parent / name
    return folder, json.loads((folder / "expected.json").read_text())


@pytest.fixture
def stored():
    return release("v1")


@pytest.mark.parametrize("name", ["v1", "v2"])
def test_models(name):
    folder, expected = release(name)
    found = {
        name: wfstlm.perplexity(folder / name, TEXT).perplexity for name in expected["perplexity"]
    }
    assert found == pytest.approx(expected["perplexity"], abs=2e-3)


def test_counts(stored):
    folder, expected = stored
    from_counts = wfstlm.perplexity(wfstlm.train_ngram(folder / "text.counts"), TEXT)
    assert from_counts.perplexity == pytest.approx(expected["perplexity"]["ngram.wlm"], abs=2e-3)


def test_graphs_and_weights(stored):
    folder, expected = stored
    weights, scores = wfstlm.Weights.load(folder / "weights.json"), np.load(folder / "scores.npy")
    for name, (text, score) in expected["best"].items():
        found = wfstlm.Decoder(folder / name, weights=weights, beam=10).decode(scores)
        assert (found.text, found.score) == (text, pytest.approx(score, abs=2e-3))


def test_lattices(stored):
    folder, expected = stored
    (lattice,) = wfstlm.read_lattices(folder / "first.lat")
    found = [
        [each.text, round(each.score, 3), each.words[-1].end] for each in wfstlm.nbest(lattice, 3)
    ]
    assert found == expected["nbest"]
