import json
import math

import pytest

import wfstlm
from toys import all_paths, best_costs, edit_distance, random_lattice
from wfstlm.lattice.formats import native as archive

SEEDS = pytest.mark.parametrize("seed", range(10))


@SEEDS
def test_nbest_is_the_sorted_list_of_distinct_sequences(seed):
    lattice = random_lattice(seed)
    expected = sorted(best_costs(lattice).items(), key=lambda item: item[1])
    for n in (1, 7, 10_000):
        found = wfstlm.nbest(lattice, n)
        assert [tuple(each.text.split()) for each in found] == [words for words, _ in expected[:n]]
        assert [-each.score for each in found] == pytest.approx([cost for _, cost in expected[:n]])
    assert wfstlm.best_path(lattice).words == found[0].words


@SEEDS
def test_the_oracle_has_the_fewest_errors(seed):
    lattice = random_lattice(seed)
    for reference in ("", "THE YAK SEES A CAT", "DOG " * 9):
        found = wfstlm.oracle_path(lattice, reference).text.split()
        least = min(edit_distance(reference.split(), words) for words in best_costs(lattice))
        assert tuple(found) in best_costs(lattice)
        assert edit_distance(reference.split(), found) == least


@SEEDS
def test_pruning_keeps_every_path_within_the_beam(seed):
    lattice = random_lattice(seed)
    costs, pruned = best_costs(lattice), wfstlm.prune_lattice(lattice, 2)
    near = {words: cost for words, cost in costs.items() if cost < min(costs.values()) + 2}
    assert near.items() <= best_costs(pruned).items() and len(pruned.arcs) < len(lattice.arcs)
    assert len(all_paths(wfstlm.prune_lattice(lattice, 0))) == 1


@SEEDS
def test_confidence_is_the_posterior_of_the_word_at_its_middle_frame(seed):
    lattice = random_lattice(seed)

    def paths(state):
        if state == len(lattice.first_arc) - 2:
            yield [], 1.0
        for arc in lattice.arcs[lattice.first_arc[state] : lattice.first_arc[state + 1]]:
            cost = arc["acoustic"] + arc["graph"] + 0.8 * arc["lm"] - 0.5 * (arc["word"] >= 0)
            yield from (([arc, *rest], p * math.exp(-cost)) for rest, p in paths(arc["target"]))

    for word in wfstlm.best_path(lattice, confidences=True).words:
        middle, index = (
            (round((word.start + word.end) / 0.02) - 1) // 2,
            lattice.words.index(word.text),
        )
        has = [
            p
            for arcs, p in paths(0)
            if any(a["word"] == index and a["start"] <= middle < a["end"] for a in arcs)
        ]
        assert word.confidence == pytest.approx(sum(has) / sum(p for _, p in paths(0)), abs=1e-4)


def test_files_keep_everything(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_BLOCK_ARCS", 50)
    lattices = [random_lattice(seed, words=("é", "<unk>")) for seed in range(7)]
    wfstlm.write_lattices(tmp_path / "a.lat.gz", lattices)
    for before, after in zip(lattices, wfstlm.read_lattices(tmp_path / "a.lat.gz"), strict=True):
        for name, value in vars(before).items():
            assert repr(getattr(after, name)) == repr(value)


def test_a_lattice_with_a_cycle_is_refused(tmp_path):
    lattice = random_lattice(0)
    lattice.arcs["target"][5] = 0
    wfstlm.write_lattices(tmp_path / "a.lat", [lattice])
    with pytest.raises(wfstlm.WfstlmError, match="bad lattice random0"):
        list(wfstlm.read_lattices(tmp_path / "a.lat"))


def test_nbest_lists_become_lattices(tmp_path):
    (tmp_path / "a.tsv").write_text("u\t1\t-1.5\tA B\nv\t1\t-2\t\nu\t2\t-1.75\tB\nu 3 -3\n")
    one, other = wfstlm.read_lattices(tmp_path / "a.tsv")
    assert best_costs(one) == {("A", "B"): 1.5, ("B",): 1.75, (): 3} and best_costs(other) == {
        (): 2
    }
    (tmp_path / "a.tsv").write_text("u\t1\t-1.5\tA B\nu A B\n")
    with pytest.raises(wfstlm.WfstlmError, match=r"a\.tsv:2: expected"):
        wfstlm.read_lattices(tmp_path / "a.tsv")


def test_transcript_formats(tmp_path):
    words = (wfstlm.Word("é", 0.5, 1.0, 0.25), wfstlm.Word("b", 3661.0, 3661.25, 1.0))
    written = {}
    for name in ("txt", "jsonl", "ctm", "srt"):
        wfstlm.write_transcripts(tmp_path / f"a.{name}", [wfstlm.Transcript("u", words, -2.0)])
        written[name] = (tmp_path / f"a.{name}").read_text()
    assert written["txt"] == "u é b\n"
    assert written["ctm"] == "u 1 0.500 0.500 é 0.250\nu 1 3661.000 0.250 b 1.000\n"
    assert (
        written["srt"]
        == "1\n00:00:00,500 --> 00:00:01,000\né\n\n2\n01:01:01,000 --> 01:01:01,250\nb\n\n"
    )
    assert json.loads(written["jsonl"])["words"][0] == {
        "word": "é",
        "start": 0.5,
        "end": 1.0,
        "confidence": 0.25,
    }
