"""N-grams over letters and pieces."""

import numpy as np
import pytest

import wfstlm
from toys import TOKENS, say, sentence_logprob, toy_sentences

PIECES = ("<blk>", "▁THE", *(f"▁{letter}" for letter in "ABCDHNOSY"), *TOKENS[2:])
NOTATIONS = {
    "letters": (TOKENS, str),
    "another gap": (TOKENS, lambda token: token.lower().replace("|", "<space>")),
    "pieces": (PIECES, str),
    "nemo": (PIECES, lambda token: chr(PIECES.index(token) + 100)),
    "ids": (PIECES, lambda token: str(PIECES.index(token))),
}


def split(text, tokens):
    if tokens is TOKENS:
        return list(text.replace(" ", "|"))
    return [p for w in text.split() for p in (["▁THE"] if w == "THE" else [f"▁{w[0]}", *w[1:]])]


def token_lm(tokens, write):
    lines = [" ".join(map(write, split(line, tokens))) for line in toy_sentences(300, 0)]
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(lines), order=4)


@pytest.mark.parametrize("notation", NOTATIONS)
def test_the_lm_scores_tokens_and_the_result_has_words(notation, trigram, tmp_path):
    tokens, write = NOTATIONS[notation]
    lm, said = token_lm(tokens, write), "THE DOG SEES A CAT"
    wfstlm.build_graph(lm, tokens=tokens).save(tmp_path / "graph")
    scores = say(split(said, tokens), tokens, peak=15)
    right, wrong = tokens.index("O"), tokens.index("U")
    frames = scores.argmax(axis=1) == right
    scores[frames, right], scores[frames, wrong] = -0.8, -0.6
    swapped = wfstlm.Decoder(wfstlm.build_graph(trigram, tokens=tokens), lm=lm)
    for decoder in (wfstlm.Decoder(tmp_path / "graph"), swapped):
        found = decoder.decode(scores)
        assert found.text.upper() == said
        expected = scores.max(axis=1).sum() - 0.2 * frames.sum()
        expected += 0.6 * sentence_logprob(lm, list(map(write, split(said, tokens))))
        assert found.score == pytest.approx(expected, abs=0.02)
        assert (np.diff([t for word in found.words for t in (word.start, word.end)]) >= 0).all()
        stream = decoder.stream()
        stream.feed(scores)
        assert stream.partial(stable=False).upper() == said
        assert said.split()[: len(stable := stream.partial().upper().split())] == stable


@pytest.mark.parametrize("tokens", [TOKENS, PIECES])
def test_lattices_hold_words_and_keep_the_best_path(tokens):
    graph = wfstlm.build_graph(token_lm(tokens, str), tokens=tokens)
    decoder = wfstlm.Decoder(graph, weights=wfstlm.Weights(0.6, 0.7))
    for seed, line in enumerate(toy_sentences(8, 3)):
        scores = say(split(line, tokens), tokens, noise=1.5, seed=seed, peak=7)
        best, paths = decoder.decode(scores), wfstlm.nbest(decoder.lattice(scores), 5)
        assert (paths[0].text, paths[0].score) == (best.text, pytest.approx(best.score, abs=1e-3))
        assert len(paths) > 1 and not any(set("|▁") & set(path.text) for path in paths)
    assert decoder.decode(say([], tokens, peak=30)).text == ""


@pytest.mark.parametrize("tokens", [TOKENS, PIECES])
def test_a_hotword_gains_its_boost_only_as_whole_words(tokens):
    graph = wfstlm.build_graph(token_lm(tokens, str), tokens=tokens)
    plain, hot = (
        wfstlm.Decoder(graph, beam=25),
        wfstlm.Decoder(graph, hotwords={"a car": 4}, beam=25),
    )
    for said, count in (("A CAR HITS A CAR", 2), ("A CART HITS THE CAR", 0)):
        scores = say(split(said, tokens), tokens, peak=25)
        assert hot.decode(scores).score - plain.decode(scores).score == pytest.approx(
            4 * count, abs=1e-3
        )


def test_a_static_graph_is_refused():
    with pytest.raises(wfstlm.WfstlmError, match="over tokens"):
        wfstlm.build_graph(token_lm(TOKENS, str), tokens=TOKENS, static=True)
