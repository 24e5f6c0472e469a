"""The search, with a wide beam, against OpenFst's composition and shortest path."""

import numpy as np
import pynini
import pytest

import wfstlm
from toys import all_paths, best_costs, sentence_logprob

WORDS = ["A", "AA", "AB", "B", "BAB", "BB", "CAB", "C"]
LETTERS = ("<pad>", "|", "A", "B", "C")
PIECES = ("<pad>", "▁", "A", "B", "C", "▁A", "▁BA", "AB", "BB")
LEXICON = "A A\nAA A\nAB A B\nB B\nBAB B A B\nBAB(2) C B |\nBB B B\nCAB C A B\nC C |\n"
WIDE = {"beam": 1000, "max_active": 10**6, "closed_vocabulary": True}
WEIGHTS = wfstlm.Weights(lm_weight=1.0, word_bonus=0.0)


def small_model(seed, order):
    rng = np.random.default_rng(seed)
    lines = [" ".join(rng.choice(WORDS, rng.integers(1, 5))) for _ in range(25)]
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences([*lines, " ".join(WORDS)]), order=order)


def random_scores(seed, frames, width):
    logits = 2.5 * np.random.default_rng(seed).standard_normal((frames, width))
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def frames_fst(scores):
    fst = pynini.Fst()
    fst.add_states(len(scores) + 1)
    for frame, row in enumerate(scores):
        for label, score in enumerate(row, 1):
            fst.add_arc(frame, pynini.Arc(label, label, -score, frame + 1))
    return fst.set_start(0).set_final(len(scores))


def exact_g(model):
    """Every word from every state, so that no back-off path exists."""
    fst, size, states = pynini.Fst(), len(model.vocabulary), [int(model.start()[0])]
    fst.set_start(fst.add_state())
    for number, state in enumerate(states):
        logprobs, after = model.step(np.full(size, state), np.arange(size))
        fst.set_final(number, -float(logprobs[2]))
        for word in range(3, size):
            if after[word] not in states:
                states.append(int(after[word]))
                fst.add_state()
            fst.add_arc(
                number,
                pynini.Arc(word + 1, word + 1, -float(logprobs[word]), states.index(after[word])),
            )
    return fst


def plain_lg(folder, g):
    """The exported L, composed by OpenFst, with its disambiguation symbols removed."""
    lg = pynini.compose(pynini.Fst.read(str(folder / "L.fst")), g.arcsort("ilabel"))
    units = pynini.SymbolTable.read_text(str(folder / "units.txt"))
    return lg.relabel_pairs(ipairs=[(label, 0) for label, name in units if name[0] == "#"])


def search_space(folder, scores, lg):
    return frames_fst(scores) @ pynini.Fst.read(str(folder / "T.fst")) @ lg


def shortest(fst, vocabulary, n=1):
    distinct = pynini.project(fst, "output").rmepsilon()
    paths, found = pynini.shortestpath(distinct, nshortest=n, unique=True).paths(), {}
    while not paths.done():
        found[tuple(vocabulary[label - 1] for label in paths.olabels() if label)] = float(
            paths.weight()
        )
        paths.next()
    return found


def built(tmp_path, model, kind, **options):
    (tmp_path / "lexicon").write_text(LEXICON)
    lexicon = tmp_path / "lexicon" if kind == "lexicon" else None
    tokens = PIECES if kind == "pieces" else LETTERS
    wfstlm.build_graph(model, tokens=tokens, lexicon=lexicon, **options).save(tmp_path / "graph")
    return tmp_path / "graph", len(tokens)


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
