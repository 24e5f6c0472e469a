"""Small CTC search spaces, composed and searched by OpenFst."""

import numpy as np
import pynini

import wfstlm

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
