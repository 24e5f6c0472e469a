"""Determinisation, posteriors and consensus, against every path."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import wfstlm
from toys import all_paths, best_costs, edit_distance, random_lattice
from wfstlm.lattice.consensus import confusion_network, mbr_path
from wfstlm.lattice.determinize import determinize_lattice
from wfstlm_kernels.lattice.shortest_path import is_well_formed


def weighted(lattice):
    return [
        (words, a + g + 0.8 * lm - 0.5 * len(words), (a, lm, g))
        for words, (a, lm, g) in all_paths(lattice)
    ]


@pytest.mark.parametrize("seed", range(10))
def test_determinising_keeps_the_three_costs_of_each_sentences_best_path(seed):
    lattice = random_lattice(seed, words=("A", "B"))
    result, best = determinize_lattice(lattice), best_costs(lattice)
    assert is_well_formed(result.first_arc, result.arcs, 2) and len(all_paths(result)) == len(best)
    parts = {
        words: separate for words, cost, separate in weighted(lattice) if cost < best[words] + 1e-9
    }
    for words, _, separate in weighted(result):
        assert separate == pytest.approx(parts[words], abs=5e-3)


@pytest.mark.parametrize("most", [1, 60])
def test_a_size_bound_keeps_the_best_path(most, caplog):
    lattice = random_lattice(0, states=40)
    result = determinize_lattice(lattice, max_arcs=most)
    assert (
        len(result.arcs) <= max(most, 40)
        and f"random0: pruned to stay within {most} arcs" in caplog.text
    )
    assert wfstlm.best_path(result).score == pytest.approx(
        wfstlm.best_path(lattice).score, abs=1e-4
    )


def test_minimum_risk_paths_have_fewer_expected_errors_than_best_paths():
    gains = []
    for seed in range(25):
        lattice, posterior = random_lattice(seed, states=7), defaultdict(float)
        for words, cost, _ in weighted(lattice):
            posterior[words] += np.exp(-0.3 * cost)
        total, chosen = sum(posterior.values()), mbr_path(lattice, 0.3)
        best, least = (
            sum(p * edit_distance(words, path.text.split()) for words, p in posterior.items())
            / total
            for path in (wfstlm.best_path(lattice), chosen)
        )
        assert least <= -chosen.score + 1e-6  # The recursion gives an upper bound.
        gains.append(best - least)
        for slot in confusion_network(lattice, 0.3):
            assert sum(word.confidence for word in slot) == pytest.approx(1, abs=1e-3)
    assert np.mean(gains) > 0.05


def test_consensus_can_choose_a_sentence_that_no_path_has(tmp_path):
    lines = [(0.4, "a x y"), (0.3, "b c y z"), (0.3, "b x w")]
    (tmp_path / "list").write_text(
        "".join(f"u {k} {np.log(p)} {text}\n" for k, (p, text) in enumerate(lines, 1))
    )
    (lattice,) = wfstlm.read_lattices(tmp_path / "list")
    found = mbr_path(replace(lattice, frame_seconds=1.0))
    assert found.text == "b x y" and [w.start for w in found.words] == [0, 1, 2]
    assert [w.confidence for w in found.words] == pytest.approx([0.6, 0.7, 0.7])
