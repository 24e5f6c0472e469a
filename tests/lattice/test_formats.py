"""Every format, written and read back; and the real files of other tools."""

import gzip
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from toys import all_paths, best_costs, random_lattice
from wfstlm.lattice.formats.detection import LatticeFormat
from wfstlm.lattice.paths import best_part

KALDI = ["kaldi", "kaldi-text", "kaldi-noncompact", "kaldi-noncompact-text"]
ENCODINGS = ["lat.1.gz", "lat.1.txt.gz", "lat.1.noncompact.gz"]
ODD_WORDS = ("é", "<unk>", "'EM", 'A"B\\', "X=1")


def read(tmp_path, text, name="a.slf", **options):
    (tmp_path / name).write_text(text)
    return list(wfstlm.read_lattices(tmp_path / name, **options))


def timed(transcript):
    return [(word.text, word.start, word.end) for word in transcript.words]


def copied(lattices, folder, form, **options):
    path = folder / ("copy" if form == "fst" else "copy.gz")
    wfstlm.write_lattices(path, lattices, format=form)
    return list(wfstlm.read_lattices(path, **options))


@pytest.mark.parametrize("form", list(LatticeFormat))
def test_a_round_trip_keeps_every_word_sequence_and_its_cost(tmp_path, form):
    lattices = [random_lattice(seed, ODD_WORDS, states=5) for seed in (3, 1, 2)]
    lattices = [replace(each, id=f"a/{each.id}.x", frame_seconds=0.01) for each in lattices]
    scale = 12 / 0.8 if form.startswith("kaldi") else 1
    for before, after in zip(lattices, copied(lattices, tmp_path, form), strict=True):
        expected = {words: cost * scale for words, cost in best_costs(before).items()}
        assert after.id == before.id and best_costs(after) == pytest.approx(expected, abs=2e-3)
        if form in (*KALDI[:2], "slf"):
            assert timed(wfstlm.best_path(after)) == timed(wfstlm.best_path(before))
        if form in (*KALDI, "slf"):
            pair = [x if form == "slf" else wfstlm.determinize_lattice(x) for x in (before, after)]
            lm = [sorted(costs[1] for _, costs in all_paths(each)) for each in pair]
            assert lm[1] == pytest.approx(lm[0], abs=1e-5)


@pytest.mark.parametrize("form", ["kaldi", "kaldi-text", "slf"])
def test_pauses_around_words_survive(tmp_path, form):
    lattice = replace(random_lattice(4), frame_seconds=0.01)
    lattice.arcs["start"] += 1
    lattice.arcs["end"] -= np.arange(len(lattice.arcs), dtype=np.int32) % 3
    (after,) = copied([lattice], tmp_path, form)
    assert list(map(timed, wfstlm.nbest(after, 30))) == list(map(timed, wfstlm.nbest(lattice, 30)))


@pytest.mark.parametrize("name", ENCODINGS)
def test_kaldis_best_paths(cli, data, name):
    folder = data / "formats/kaldi-digits"
    expected = [line.split() for line in (folder / "kaldi-best-path.txt").read_text().splitlines()]
    found = cli("lattice", "best", f"ark:{folder / name}")
    assert [line.split() for line in found.splitlines()] == expected
    assert cli("lattice", "best", folder / name, "--acoustic-scale", 0.001) != found
    described = json.loads(cli("info", folder / name, "--json"))
    assert (described["utterances"], described["lm_weight"]) == (len(expected), 12)


def test_kaldi_to_kaldi_keeps_ids_costs_and_frames(cli, data):
    def entries(text):
        for entry in text.strip().split("\n\n"):
            rows = [line.split() for line in entry.splitlines()[1:]]
            weights = [(row[2:-1], *row[-1].split(",")) for row in rows if "," in row[-1]]
            yield sorted(
                (label, np.float32(graph), np.float32(acoustic), len(ids.replace("_", " ").split()))
                for label, graph, acoustic, ids in weights
                if label or ids or float(graph) or float(acoustic)
            )

    source = data / "formats/kaldi-digits/lat.1.txt.gz"
    cli("lattice", "convert", source, "-o", "a.ark")
    cli("lattice", "convert", "a.ark", "-o", "ark,t:b.txt")
    original = gzip.decompress(source.read_bytes()).decode()
    assert list(entries(Path("b.txt").read_text())) == list(entries(original))


@pytest.mark.parametrize("form", [*KALDI, "slf", "fst", "wfstlm"])
def test_real_files_survive_a_round_trip(tmp_path, data, form):
    paths = [data / "formats/kaldi-digits" / name for name in ENCODINGS]
    lattices = [
        next(wfstlm.read_lattices(path)) for path in [*paths, *(data / "formats/slf").iterdir()]
    ]
    lattices = [replace(each, id=f"u{index}") for index, each in enumerate(lattices)]
    if form in KALDI:  # One of them is so dense that determinising would prune it.
        lattices = [best_part(each, 500) for each in lattices]
    copies = copied(lattices, tmp_path, form, hmm=paths[0].parent)
    for before, after in zip(lattices, copies, strict=True):
        scale = 12 / before.weights.lm_weight if form in KALDI else 1
        one, other = wfstlm.nbest(before, 5), wfstlm.nbest(after, 5)
        assert [x.score for x in other] == pytest.approx([x.score * scale for x in one], rel=1e-6)
        if one[0].score != one[1].score:
            assert other[0].text == one[0].text
            slack = 0.011 * (form in KALDI)  # A word of no length is given a frame.
            times = [np.ravel([word[1:] for word in timed(x[0])]) for x in (other, one)]
            assert form == "fst" or times[0] == pytest.approx(times[1], abs=slack)


def test_each_writers_times_and_scales(data):
    found = {each.id: each for each in wfstlm.read_lattices(data / "formats/slf")}
    assert len(found) == 7 and found["utterance_123"].weights == wfstlm.Weights(12.3, 0.7)
    assert timed(wfstlm.best_path(found["utterance_123"]))[-1] == ("elaborate", 1.33, 2.09)
    assert timed(wfstlm.best_path(found["sphinx4"]))[-1] == ("middle", 1.27, 1.53)
    assert wfstlm.best_path(found["AMI-3E0501_u3005_134168_134318"]).words[-1].end == 1.43
    assert "'EM" in found["AMI-3E0501_u3005_128188_128447"].words
    assert not [word for each in found.values() for word in each.words if word[0] in "!<["]


NODES = """NODES=5 LINKS=5
I=9 time=0.5 WORD=</s>
I=0 t=0.0 W=!NULL
I=1 t=0.2 W="read(2)" v=2
I=2 t=0.2 W=caf\\303\\251
I=3 t=0.3 W=[NOISE]  # a comment
J=0 START=0 END=1 acoustic=-1 language=-2 r=-4
J=1 S=0 E=2 a=-8 l=-2
J=2 S=1 E=3 a=-1
J=3 S=2 E=9
J=4 S=3 E=9 l=-1
"""


def test_slf_scales_and_the_penalty_of_fillers(tmp_path):
    (lattice,) = read(tmp_path, "base=10 lmscale=3 acscale=0.5 prscale=2 wdpenalty=-0.25\n" + NODES)
    expected = {("read",): 0.5 * 2 + 3 * 3 + 2 * 4 + 3 * 0.25, ("café",): 4 + 6 + 2 * 0.25}
    assert best_costs(lattice) == pytest.approx({k: v * math.log(10) for k, v in expected.items()})
    (lattice,) = read(
        tmp_path, "base=0\nI=0\nI=1\nJ=0 S=0 E=1 W=a a=0.5 l=0.25\nJ=1 S=0 E=1 W=b a=0"
    )
    assert best_costs(lattice) == pytest.approx({("a",): math.log(8)})


def test_a_nodes_time_ends_its_word_except_in_sphinx(tmp_path):
    assert timed(wfstlm.best_path(*read(tmp_path, NODES))) == [("read", 0, 0.2)]
    sphinx = read(tmp_path, "# Lattice generated by PocketSphinx\n" + NODES)
    assert timed(wfstlm.best_path(*sphinx)) == [("read", 0.2, 0.3)]


def test_kaldi_text_with_default_weights_words_and_frame_by_frame_arcs(tmp_path):
    (tmp_path / "words.txt").write_text("<eps> 0\n<SIL> 1\nONE(2) 2\n")
    text = "a\n0 1 1\n1 2 2 1,2,7_7\n2\n\nb\n5 1 9 2 1,2\n1 0 9 0 0,3\n0 2 9 1\n2 1,0\n\nc\n0 1 TWO\n1\n\n"
    a, b, c = read(tmp_path, text, "lat.txt")
    assert [best_costs(x) for x in (a, b, c)] == [{("ONE",): 14}, {("ONE",): 29}, {("TWO",): 0}]
    assert timed(wfstlm.best_path(a)) == timed(wfstlm.best_path(b)) == [("ONE", 0, 0.02)]


def test_openfst_reads_our_files_and_we_read_its(tmp_path):
    pynini = pytest.importorskip("pynini")
    lattice = random_lattice(0)
    wfstlm.write_lattices(tmp_path / "u.fst", [lattice])
    fst = pynini.Fst.read(str(tmp_path / "u.fst"))
    assert fst.verify()
    pynini.arcmap(pynini.reverse(pynini.reverse(fst.rmepsilon())), map_type="to_log").write(
        str(tmp_path / "v.fst")
    )
    (after,) = wfstlm.read_lattices(tmp_path / "v.fst")
    assert after.id == "v" and best_costs(after) == pytest.approx(best_costs(lattice), abs=1e-4)
    with pytest.raises(wfstlm.WfstlmError, match="holds one lattice"):
        wfstlm.write_lattices(tmp_path / "u.fst", [lattice, lattice])


def test_a_second_archive_leaves_the_folders_table_alone(tmp_path):
    wfstlm.write_lattices(tmp_path / "a.ark", [random_lattice(0, ("A", "B"))])
    table = (tmp_path / "words.txt").read_text()
    wfstlm.write_lattices(tmp_path / "b.ark", [random_lattice(0, ("C", "A"))])
    assert (tmp_path / "words.txt").read_text() == table
    assert [set(each.words) for each in wfstlm.read_lattices(tmp_path)] == [{"A", "B"}, {"A", "C"}]
    with pytest.raises(wfstlm.WfstlmError, match="lacks 'C', a word of random0"):
        wfstlm.write_lattices(
            tmp_path / "c.ark", [random_lattice(0, ("C",))], words=tmp_path / "words.txt"
        )


def test_writing_a_folder_again_removes_its_old_lattices(tmp_path):
    for seeds in ((1, 2), (3, 2)):
        wfstlm.write_lattices(tmp_path / "out", map(random_lattice, seeds), format="slf")
    assert [each.id for each in wfstlm.read_lattices(tmp_path / "out")] == ["random3", "random2"]


def test_kaldi_nbest_lists(tmp_path):
    (lattice,) = read(tmp_path, "u-7-1 A <SIL> B\nu-7-2\n", "text")
    assert lattice.id == "u-7" and best_costs(lattice) == {("A", "B"): 0, (): 1}
    (tmp_path / "words.txt").write_text("A 1\nB 2\n")
    (tmp_path / "ac_cost").write_text("u-2 1\nu-1 20\n")
    (tmp_path / "lm_cost").write_text("u-1 1\nu-2 2\n")
    assert best_costs(*read(tmp_path, "u-1 1 2\nu-2 2\n", "text")) == {("A", "B"): 32, ("B",): 25}
    with pytest.raises(wfstlm.WfstlmError, match="text:2: the ac_cost beside this file lacks u-3"):
        read(tmp_path, "u-1 A\nu-3 B\n", "text")


def test_commands_on_foreign_lattices(cli):
    wfstlm.write_lattices("a.ark", [random_lattice(0), random_lattice(1)])
    best = cli("lattice", "best", "a.ark")
    Path("ref").write_text(best)
    Path("words.txt").rename("table")
    assert "--words" in cli("lattice", "best", "a.ark", fails=True)
    assert json.loads(cli("info", "a.ark", "--json"))["utterances"] == 2
    source = ("a.ark", "--words", "table")
    assert json.loads(cli("lattice", "oracle", *source, "ref", "--json"))["errors"] == 0
    for command, output, *options in [
        ("prune", "p.slf", "--beam", 0),
        ("determinize", "d.lat"),
        ("convert", "out/", "--format", "slf"),
        ("nbest", "n.jsonl"),
        ("nbest", "lists/text", "--format", "kaldi"),
    ]:
        cli("lattice", command, *source, "-o", output, *options)
        assert cli("lattice", "best", output) == best
        assert json.loads(cli("info", output, "--json"))["utterances"] == 2
    assert cli("lattice", "best", *source, "--mbr", "--posterior-scale", 100) == best
    network = json.loads(cli("lattice", "consensus", *source).splitlines()[0])
    sums = [sum(word["posterior"] for word in slot) for slot in network["slots"]]
    assert sums and sums == pytest.approx([1] * len(sums), abs=1e-2)
