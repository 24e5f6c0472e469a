"""Weights and limits apply only to what they name."""

import pickle
from dataclasses import replace
from pathlib import Path

import pytest

import wfstlm
from toys import say


@pytest.fixture
def bonus(cli):
    Path("bonus.json").write_text('{"word_bonus": 1.5}')
    return wfstlm.Weights.load("bonus.json")


def test_a_decoder_keeps_the_weights_that_a_file_leaves_out(graph, bonus):
    assert bonus == wfstlm.Weights(word_bonus=1.5)
    graph.save("graph")
    untuned = pickle.loads(pickle.dumps(wfstlm.Decoder("graph", weights=bonus)))
    assert untuned.weights == bonus and not untuned._setup.has_lm_weight
    wfstlm.Weights(1.25, -1, 7).save("graph/tuned-weights.json")
    assert wfstlm.Decoder("graph", weights=bonus).weights == wfstlm.Weights(1.25, 1.5, 7)
    assert wfstlm.Decoder("graph").with_weights(bonus).weights == wfstlm.Weights(1.25, 1.5, 7)


@pytest.mark.parametrize("command", ["rescore a.lat --lm lm.wlm", "lattice best a.lat"])
def test_lattices_keep_the_weights_that_a_file_leaves_out(cli, graph, trigram, bonus, command):
    decoder = wfstlm.Decoder(graph, weights=wfstlm.Weights(1.25, -1, 7))
    wfstlm.write_lattices("a.lat", [decoder.lattice(say("THE CAT", noise=2))])
    trigram.save("lm.wlm")
    replace(decoder.weights, word_bonus=1.5).save("all.json")
    words = *command.split(), "--format", "jsonl"
    found = cli(*words, "--weights", "bonus.json")
    assert found == cli(*words, "--weights", "all.json") != cli(*words)
