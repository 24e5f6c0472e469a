"""Tuning on references that are written text for a whole recording."""

import logging
import random
from itertools import chain

import pytest

import wfstlm
from toys import edit_distance, say, toy_sentences
from wfstlm.rescore.references import References, cut_reference


@pytest.fixture(scope="module")
def call(graph):
    texts = {f"call-{n}": line for n, line in enumerate(toy_sentences(20, seed=11))}
    scores = {k: say(v, noise=1.8, seed=n, peak=4.5) for n, (k, v) in enumerate(texts.items())}
    bad = wfstlm.Weights(lm_weight=0.1, word_bonus=2)
    decoder = wfstlm.Decoder(graph, weights=bad, beam=6, max_active=30, closed_vocabulary=True)
    return texts, scores, decoder


@pytest.fixture
def prose(call, tmp_path):
    words = " ".join(f"{text.capitalize()}." for text in call[0].values()).split()
    path = tmp_path / "call.txt"
    path.write_text("\n".join(" ".join(words[at : at + 11]) for at in range(0, len(words), 11)))
    return path


def test_cutting_keeps_every_word_and_adds_no_error():
    rng = random.Random(0)
    for _ in range(200):
        reference = rng.choices("abc", k=rng.randrange(12))
        heard = [rng.choices("abc", k=rng.randrange(4)) for _ in range(rng.randrange(1, 5))]
        parts = cut_reference(reference, heard, "call")
        assert list(chain(*parts)) == reference
        assert sum(map(edit_distance, parts, heard)) == edit_distance(reference, [*chain(*heard)])


def test_digits_match_spoken_numbers_and_spoken_references_stay_as_they_are():
    said = {"a-1": ["IN", "TWENTY", "SEVENTEEN"], "a-2": ["THE", "CAT'S", "HAT"]}
    assert References({"a": "In 2017, the cat's mat."}).matched(said).errors(said) == 1
    spoken = References({"a": "in twenty seventeen the cat's mat"}).matched(said)
    assert spoken.by_clip["a-1"] == ["in", "twenty", "seventeen"]


def test_the_first_pass_is_tuned_on_prose(call, prose, caplog):
    _, scores, decoder = call
    caplog.set_level(logging.INFO, "wfstlm")
    tuned = decoder.with_weights(wfstlm.tune_decoder(decoder, scores, prose))
    before, after = (
        wfstlm.word_error_rate(
            prose, wfstlm.decode_speech(each, scores), normalize="english"
        ).errors
        for each in (decoder, tuned)
    )
    assert after < 0.8 * before and f"{before} at the start, {after} tuned" in caplog.text


def test_rescoring_gains_as_much_from_prose_as_from_a_reference_for_each_clip(call, prose, trigram):
    texts, scores, decoder = call
    lattices = wfstlm.decode_speech(decoder, scores)

    def errors(references):
        weights = wfstlm.tune_rescoring(lattices, trigram, references)
        rescored = wfstlm.rescore_lattices(lattices, trigram, weights=weights)
        return wfstlm.word_error_rate(texts, rescored).errors

    assert errors(prose) <= errors(texts) + 2 < wfstlm.word_error_rate(texts, lattices).errors
