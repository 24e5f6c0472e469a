"""Weights and limits apply only to what they name."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from hmm_models import say_phones, write_kaldi
from toys import say
from wfstlm import defaults
from wfstlm.acoustic.inputs import Utterance
from wfstlm.decode import group
from wfstlm.decode.decoder import decode_utterances
from wfstlm.runtime.cluster import Threads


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


def test_only_adapted_recordings_get_the_lower_token_limit(tmp_path, monkeypatch):
    scores = say_phones("K A", write_kaldi(tmp_path / "model"))
    (tmp_path / "lexicon").write_text("KA K A\n")
    lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["KA", "KA KA"]), order=2)
    graph = wfstlm.build_graph(lm, hmm=tmp_path / "model", lexicon=tmp_path / "lexicon")
    monkeypatch.setattr("wfstlm.decode.hmm.space.can_adapt", lambda model: True)
    limits, stream = [], group.Stream

    def noted(search, *rest):
        limits.append(search.graph.settings["max_active"][0])
        return stream(search, *rest)

    monkeypatch.setattr(group, "Stream", noted)
    monkeypatch.setattr("wfstlm.decode.decoder.Stream", noted)
    both = [Utterance(str(audio), "", [scores].copy, 0.01, audio) for audio in (False, True)]
    for options in ({}, {"adapt_speaker": False}, {"max_active": 500}):
        decoder = wfstlm.Decoder(graph, **options)
        decoder.decode(np.array(scores))
        list(decode_utterances(decoder, both, False, Threads(1), None))
    usual, fewer = defaults.KALDI_SEARCH["max_active"], defaults.ADAPTED_SEARCH["max_active"]
    assert limits == [usual, usual, fewer, *[usual] * 3, *[500] * 3]
