"""Scores in unusual forms, and the warning when they do not fit the graph."""

import numpy as np
import pytest

import wfstlm
from toys import TOKENS, say, toy_sentences

SPEECH = {f"u{i}": say(line, noise=1.5, seed=i) for i, line in enumerate(toy_sentences(12, 5))}


def texts(graph, inputs):
    return [wfstlm.best_path(each).text for each in wfstlm.decode_speech(graph, inputs, jobs=1)]


@pytest.mark.parametrize("fill", [0, -100, -np.inf, 1 / len(TOKENS)])
@pytest.mark.parametrize("form", [np.exp, np.copy, lambda scores: scores + 3])
def test_padding_changes_nothing(graph, fill, form):
    decoder = wfstlm.Decoder(graph, weights=wfstlm.Weights(0.5, 3))
    scores = form(SPEECH["u0"]).astype(np.float32)
    padded = decoder.decode(np.pad(scores, ((0, 80), (0, 0)), constant_values=fill))
    clean = decoder.decode(scores)
    assert (padded.words, padded.score) == (clean.words, pytest.approx(clean.score))


def test_a_padded_batch_in_one_file(graph, tmp_path):
    batch = [np.pad(each, ((0, 120 - len(each)), (0, 0))) for each in SPEECH.values()]
    np.save(tmp_path / "batch.npy", batch)
    assert texts(graph, tmp_path / "batch.npy") == texts(graph, SPEECH)


@pytest.mark.parametrize("kind", [np.int8, np.uint8, np.int64])
def test_integers(graph, kind):
    scores, decoder = SPEECH["u1"].round() + 50, wfstlm.Decoder(graph)
    assert decoder.decode(scores.astype(kind)) == decoder.decode(scores)


@pytest.mark.parametrize(
    ("tokens", "options", "cause"),
    [
        (TOKENS, {}, None),
        ((*TOKENS[:2], *TOKENS[:1:-1]), {}, "knows few of the words"),
        (("<pad>", "<boundary>", *TOKENS[2:-1], "|"), {}, "'<boundary>', which spells nothing"),
        (("<pad>", "/", *TOKENS[2:-1], "|"), {}, "does not part words"),
        (TOKENS, {"weights": wfstlm.Weights(40, -100)}, "far from the model's own best path"),
    ],
)
def test_a_mismatch_is_reported_once_with_its_cause(trigram, caplog, tokens, options, cause):
    decoder = wfstlm.Decoder(wfstlm.build_graph(trigram, tokens=tokens), **options)
    for _ in range(2):
        wfstlm.decode_speech(decoder, SPEECH, choose_weight=True, jobs=1)
    said = [line for line in caplog.messages if "does not seem to fit" in line]
    assert len(said) == (cause is not None) and all(cause in line for line in said)
