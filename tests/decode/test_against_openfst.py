"""The search, with a wide beam, against OpenFst's composition and shortest path."""

import numpy as np
import pynini
import pytest

import wfstlm
from search_spaces import (
    LETTERS,
    WEIGHTS,
    WIDE,
    built,
    exact_g,
    frames_fst,
    plain_lg,
    random_scores,
    search_space,
    shortest,
    small_model,
)
from toys import all_paths, best_costs, sentence_logprob


@pytest.mark.parametrize("kind", ["letters", "pieces", "lexicon"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_on_the_fly_search_finds_the_shortest_path(tmp_path, kind, order):
    model = small_model(order, order)
    folder, width = built(tmp_path, model, kind)
    decoder, lg = wfstlm.Decoder(folder, weights=WEIGHTS, **WIDE), plain_lg(folder, exact_g(model))
    for seed in range(12):
        scores = random_scores(seed, 1 + seed, width)
        expected = shortest(search_space(folder, scores, lg), model.vocabulary, n=3)
        found = decoder.decode(scores)
        assert -found.score == pytest.approx(min(expected.values()), abs=2e-3)
        assert -found.score == pytest.approx(expected[tuple(found.text.split())], abs=2e-3)


@pytest.mark.parametrize("kind", ["letters", "pieces", "lexicon"])
def test_static_graphs_equal_openfst_s_composition(tmp_path, kind):
    model = small_model(7, 3)
    folder, width = built(tmp_path, model, kind, tlg=True)
    decoder = wfstlm.Decoder(folder, weights=WEIGHTS, **WIDE)
    lg = plain_lg(folder, pynini.Fst.read(str(folder / "G.fst")))
    for seed in range(12):
        scores = random_scores(seed, 1 + seed, width)
        expected = min(shortest(search_space(folder, scores, lg), model.vocabulary).values())
        exported = frames_fst(scores) @ pynini.Fst.read(str(folder / "TLG.fst"))
        assert -decoder.decode(scores).score == pytest.approx(expected, abs=2e-3)
        assert min(shortest(exported, model.vocabulary).values()) == pytest.approx(
            expected, abs=2e-3
        )


def test_the_topology_is_ctc_s_collapse_rule(tmp_path):
    folder, width = built(tmp_path, small_model(0, 1), "letters")
    topology, rng = pynini.Fst.read(str(folder / "T.fst")), np.random.default_rng(0)
    for _ in range(30):
        labels = rng.integers(width, size=7)
        collapsed = [LETTERS[b] for a, b in zip([0, *labels], labels, strict=False) if b and a != b]
        one_path = frames_fst(np.where(np.eye(width)[labels], 0, -np.inf))
        found = shortest(pynini.prune(one_path, weight=1) @ topology, LETTERS[1:], n=5)
        assert set(found) == {(*collapsed,), (*collapsed, "|")}


@pytest.mark.parametrize("seed", range(10))
def test_lattices_hold_the_best_sequences_with_exact_costs(tmp_path, seed):
    model = small_model(seed, 3)
    folder, width = built(tmp_path, model, "letters")
    scores = random_scores(seed, 10, width)
    lattice = wfstlm.Decoder(folder, weights=WEIGHTS, lattice_beam=4, **WIDE).lattice(scores)
    space = search_space(folder, scores, plain_lg(folder, exact_g(model)))
    expected, found = shortest(space, model.vocabulary, n=300), best_costs(lattice)
    best = min(expected.values())
    for words in sorted(expected, key=expected.get)[:3]:
        assert expected[words] > best + 4 or found[words] == pytest.approx(
            expected[words], abs=2e-3
        )
    assert all(cost > expected.get(words, 0) - 2e-3 for words, cost in found.items())
    for words, (_, lm, _) in all_paths(lattice):
        assert lm == pytest.approx(-sentence_logprob(model, words), abs=1e-3)
    assert len(wfstlm.prune_lattice(lattice, 4.001).arcs) == len(lattice.arcs)
