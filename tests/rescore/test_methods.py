"""Pruned expansion, iterative decoding and context, against scoring every sentence."""

from dataclasses import replace

import pytest

import wfstlm
from toys import all_paths, best_costs, random_lattice, say, sentence_logprob, toy_sentences
from wfstlm_kernels.lattice.shortest_path import is_well_formed

WEIGHTS = wfstlm.Weights(0.4, 0.5, model_weights=(0.7,))


def exact(lattice, model):
    plain = best_costs(replace(lattice, weights=wfstlm.Weights(0.4, 0.5)))
    return {words: cost - 0.7 * sentence_logprob(model, words) for words, cost in plain.items()}


def test_expansion_with_a_wide_beam_and_a_long_history_is_exact(rnn, trigram, monkeypatch):
    monkeypatch.setattr("wfstlm.rescore.pruned._MOST_HISTORIES", 1000)
    lattices = [random_lattice(seed, states=6) for seed in range(5)]
    for model in (rnn, wfstlm.mix([rnn, trigram], weights=[1, 1])):
        found = wfstlm.rescore_lattices(
            lattices, model, method="expand", beam=999, history=7, weights=WEIGHTS
        )
        for lattice, new in zip(lattices, found, strict=True):
            assert best_costs(new) == pytest.approx(exact(lattice, model), abs=1e-3)


@pytest.mark.parametrize("beam", [0, 3])
def test_a_pruned_expansion_is_a_lattice_whose_best_path_has_its_true_score(rnn, beam):
    lattices = [random_lattice(seed) for seed in range(8)]
    found = wfstlm.rescore_lattices(
        lattices, rnn, method="expand", beam=beam, history=1, weights=WEIGHTS
    )
    for lattice, new in zip(lattices, found, strict=True):
        assert is_well_formed(new.first_arc, new.arcs, len(new.words))
        best = wfstlm.best_path(new)
        words = tuple(best.text.split())
        own = [
            a + g + 0.4 * lm - 0.5 * len(w) for w, (a, lm, g) in all_paths(lattice) if w == words
        ]
        assert (
            min(abs(cost - 0.7 * sentence_logprob(rnn, words) + best.score) for cost in own) < 1e-3
        )


def test_iterative_decoding_climbs_to_the_best_sentence_with_few_tries(graph, rnn):
    scores = {
        f"u{n}": say(line, noise=1.8, seed=n, peak=4.5)
        for n, line in enumerate(toy_sentences(20, 3))
    }
    lattices = wfstlm.decode_speech(
        wfstlm.Decoder(graph, weights=wfstlm.Weights(0.1), closed_vocabulary=True), scores
    )
    weights = wfstlm.Weights(0.1, model_weights=(1.5,))
    listed = wfstlm.rescore_lattices(lattices, rnn, n=5000, weights=weights)
    climbed = wfstlm.rescore_lattices(lattices, rnn, method="iterative", beam=80, weights=weights)
    for whole, part in zip(listed, climbed, strict=True):
        every = best_costs(whole)
        assert all(
            every[words] == pytest.approx(cost, abs=1e-3)
            for words, cost in best_costs(part).items()
        )
    first, best, found = (
        [wfstlm.best_path(each).text for each in own] for own in (lattices, listed, climbed)
    )
    assert sum(map(str.__eq__, best, found)) >= 18 > sum(map(str.__eq__, best, first))
    assert sum(len(all_paths(each)) for each in climbed) < sum(
        len(all_paths(each)) for each in listed
    )


@pytest.mark.parametrize("method", ["nbest", "expand", "iterative"])
def test_context_comes_from_the_documents_earlier_best_paths(method, rnn):
    ids = ["a-1", "b-1", "a-2", "a-3"]
    lattices = [replace(random_lattice(seed, states=6), id=name) for seed, name in enumerate(ids)]
    said = [wfstlm.best_path(each).text for each in lattices]
    options = {"method": method, "weights": wfstlm.Weights(0, model_weights=(1,))}
    by_map = {"documents": dict(zip(ids, "xxyx", strict=True))}
    for more, histories in (
        ({"context": True}, [[], [], [0], [0, 2]]),
        (by_map, [[], [0], [], [0, 1]]),
        ({}, [[]] * 4),
    ):
        for new, earlier in zip(
            wfstlm.rescore_lattices(lattices, rnn, **options, **more), histories, strict=True
        ):
            words, (_, cost, _) = min(all_paths(new), key=lambda path: path[1].sum())
            before = " ".join(f"{said[index]} </s>" for index in earlier if said[index]).split()
            history = sentence_logprob(rnn, before[:-1]) if before else 0
            assert -cost == pytest.approx(
                sentence_logprob(rnn, [*before, *words]) - history, abs=1e-3
            )


def test_a_long_history_keeps_all_different_histories_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("wfstlm.rescore.pruned._MOST_HISTORIES", 1000)
    words = [f"w{n}" for n in range(600)]  # More than 63 bits could tell apart over 7 words.
    corpus = wfstlm.Corpus.from_sentences([f"{word} {word}" for word in words] + ["w0 w1"] * 9)
    bigram = wfstlm.train_ngram(corpus, order=2)
    model = wfstlm.mix([bigram, bigram], weights=[1, 1], static=False)
    rows = [f"0 1 {n + 1} {n / 1000},0," for n in range(600)] + ["1 2 2 0,0,", "2"]
    (tmp_path / "lat").write_text("u\n" + "\n".join(rows) + "\n\n")
    (tmp_path / "words.txt").write_text("".join(f"{w} {n + 1}\n" for n, w in enumerate(words)))
    (lattice,) = wfstlm.read_lattices(tmp_path / "lat")
    (found,) = wfstlm.rescore_lattices(
        lattice, model, method="expand", beam=999, history=7, weights=WEIGHTS
    )
    assert len(found.first_arc) > len(words)
    assert (found.arcs["word"] >= 0).sum() == 2 * len(words)
    assert best_costs(found) == pytest.approx(exact(lattice, model), abs=1e-3)
