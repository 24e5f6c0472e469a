"""Lattices against brute force: OpenFst lists every word sequence of the whole search space."""

import numpy as np
import pynini
import pytest

import wfstlm
from hmm_models import SENTENCES, write_kaldi
from search_spaces import (
    WEIGHTS,
    WIDE,
    built,
    exact_g,
    plain_lg,
    random_scores,
    search_space,
    shortest,
    small_model,
)
from wfstlm.graph.graph import data_of

BEAM = 5


def assert_exact(lattice, space, vocabulary):
    """Returns the number of word sequences within the beam."""
    expected = shortest(pynini.prune(space, weight=BEAM + 0.1), vocabulary, n=3000)
    limit = min(expected.values()) + BEAM - 0.01
    wanted = {words: cost for words, cost in expected.items() if cost < limit}
    assert len(wanted) < 3000
    found = {tuple(each.text.split()): -each.score for each in wfstlm.nbest(lattice, len(wanted))}
    assert found == pytest.approx(wanted, abs=3e-3)
    return len(wanted)


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("kind", ["letters", "pieces", "lexicon"])
def test_ctc_lattices_have_every_sequence_at_its_best_cost(tmp_path, kind, static):
    model = small_model(1, 2)
    folder, width = built(tmp_path, model, kind, static=static)
    lg = plain_lg(folder, pynini.Fst.read(str(folder / "G.fst")) if static else exact_g(model))
    decoder, count = wfstlm.Decoder(folder, weights=WEIGHTS, lattice_beam=BEAM, **WIDE), 0
    for seed in range(6):
        scores = random_scores(seed, 16, width) / 2
        scores -= np.logaddexp.reduce(scores, axis=1, keepdims=True)
        space = search_space(folder, scores, lg)
        count += assert_exact(decoder.lattice(scores), space, model.vocabulary)
    assert count > 200


def frames_of(scores, columns):
    frames = pynini.Fst()
    frames.add_states(len(scores) + 1)
    for frame, row in enumerate(scores):
        for label in np.flatnonzero(columns >= 0).tolist():
            frames.add_arc(frame, pynini.Arc(label, label, float(-row[columns[label]]), frame + 1))
    return frames.set_start(0).set_final(len(scores))


@pytest.fixture(params=[("bakis", False), ("chain", True), ("silent-state", False)])
def system(request, tmp_path):
    lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(SENTENCES), order=2)
    pdfs = write_kaldi(tmp_path, request.param[0], positions=request.param[1])
    wfstlm.build_graph(lm, hmm=tmp_path, static=True).save(tmp_path / "static")
    wfstlm.build_graph(lm, hmm=tmp_path).save(tmp_path / "composed")
    frames = 9 if request.param[0] == "chain" else 20
    scores = np.random.default_rng(0).standard_normal((3, frames, pdfs)).astype(np.float32)
    return tmp_path, lm, scores - scores.max(axis=2, keepdims=True)


@pytest.mark.parametrize("kind", ["static", "composed"])
def test_hmm_lattices_have_every_sequence_at_its_best_cost(system, kind):
    folder, lm, utterances = system
    if kind == "static":
        graph = pynini.Fst.read(str(folder / "static/HCLG.fst"))
    else:
        graph = pynini.Fst.read(str(folder / "composed/HCL.fst")) @ exact_g(lm).arcsort("ilabel")
    decoder = wfstlm.Decoder(folder / kind, beam=1000, lattice_beam=BEAM, acoustic_scale=1)
    columns, count = data_of(decoder.graph).hmm.transitions.column, 0
    for scores in utterances:
        space = frames_of(scores, columns) @ graph.arcsort("ilabel")
        count += assert_exact(decoder.lattice(scores), space, lm.vocabulary)
    assert count > 30


def test_each_arc_s_transitions_give_its_acoustic_cost(system):
    folder, _, utterances = system
    decoder = wfstlm.Decoder(folder / "composed", beam=1000, lattice_beam=BEAM, acoustic_scale=1)
    columns, scores = data_of(decoder.graph).hmm.transitions.column, utterances[0]
    lattice = decoder.lattice(scores)
    first, transitions = lattice.alignments.first_transition, lattice.alignments.transitions
    frame, sources = (
        {0: 0},
        np.repeat(np.arange(len(lattice.first_arc) - 1), np.diff(lattice.first_arc)),
    )
    for index, (source, arc) in enumerate(zip(sources, lattice.arcs, strict=True)):
        own, start = transitions[first[index] : first[index + 1]], frame[source]
        assert frame.setdefault(arc["target"], start + len(own)) == start + len(own)
        cost = -scores[np.arange(start, start + len(own)), columns[own]].sum()
        assert arc["acoustic"] == pytest.approx(cost, abs=1e-3)
    assert frame[len(lattice.first_arc) - 2] == len(scores)


def test_an_hmm_search_loses_nothing_when_its_arrays_are_small(system):
    folder, _, utterances = system
    decoder = wfstlm.Decoder(folder / "composed", beam=30, lattice_beam=2, acoustic_scale=1)
    scores, small, said = np.concatenate(utterances), decoder.stream(), [""]
    small._buffers = small._buffers._replace(records=small._buffers.records[:2].copy())
    for row in scores:
        small.feed(row[None])
        said.append(small.partial())
        assert said[-1].startswith(said[-2])
    assert small.finish().text.startswith(said[-1])
    whole = wfstlm.nbest(decoder.lattice(scores), 20)
    assert [each.score for each in wfstlm.nbest(small.lattice(), 20)] == pytest.approx(
        [each.score for each in whole]
    )
