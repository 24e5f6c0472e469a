"""A bad lattice is named, and the rest are read."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from recipes.fuzz.lattices import KINDS, exercise, seeds
from toys import random_lattice

GOOD = {
    "kaldi": "{}\n0 1 1 1,2,1_1\n1\n\n",
    "slf": "VERSION=1.0\nU={}\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 W=A\n",
    "tsv": "{}\t1\t-1\tA\n",
    "jsonl": '{{"id": "{}", "score": -1, "text": "A"}}\n',
}
HEAD = "VERSION=1.0\nU=bad\n"
NODES = HEAD + "I=0\nI=1\nI=2\nJ=0 S=0 E=1\n"


@pytest.mark.parametrize(
    ("form", "text", "message"),
    [
        ("kaldi", "bad \n\n", "5: bad: the lattice is empty"),
        ("kaldi", "bad\n0 1 1\n1 0 1\n1\n\n", "5: bad: the lattice has a cycle"),
        ("kaldi", "bad\n0 1 1\n\n", "5: bad: no path reaches the end"),
        ("kaldi", "bad\n0 1 1\n2\n\n", "5: bad: no path reaches the end"),
        ("kaldi", "bad\n0 1 77\n1\n\n", "5: bad: the table of words has no id 77"),
        ("kaldi", "bad\n0 1 1 nan,0,\n1\n\n", "5: bad: a score is not a finite number"),
        ("kaldi", "bad\n0 1 1\n1 x\n\n", "7: bad: expected an arc or a final state"),
        ("slf", HEAD + "N=0 L=0\n", "7: bad: the lattice is empty"),
        ("slf", HEAD + "N=2 L=1\nI=0\nI=1\n", "7: bad: has 0 links .* cut off"),
        ("slf", NODES + "J=1 S=1 E=2\nJ=2 S=1 E=1\n", "7: bad: the lattice has a cycle"),
        ("slf", "start=0 end=2\n" + NODES.replace("VERSION", "x"), "7: bad: no path reaches"),
        ("slf", NODES + "J=1 S=1 E=7\n", "13: bad: expected the number of a node after E="),
        ("slf", NODES + "J=1 S=1 E=2 a=1,5\n", "13: bad: expected a number after a="),
        ("tsv", "bad\t1\t-1\tA\nbad\t2\tnan\tA\n", "3: expected .* the list of bad is left out"),
        ("jsonl", '{"id": "bad", "text": "A"}\n', "2: expected .* the list of bad is left out"),
    ],
)
def test_the_others_are_still_processed(cli, form, text, message):
    Path("words.txt").write_text("<eps> 0\nA 1\n")
    Path("in").write_text(GOOD[form].format("one") + text + GOOD[form].format("two"))
    assert re.search(f"in:{message}", cli("lattice", "best", "in", "-o", "hyp", fails=True))
    assert Path("hyp").read_text() == "one A\ntwo A\n"
    with pytest.raises(wfstlm.WfstlmError, match=message):
        list(wfstlm.read_lattices("in"))


def test_with_no_sound_lattice_the_output_stays(cli):
    Path("in").write_text(HEAD)
    Path("hyp").write_text("old")
    assert "bad: the lattice is empty" in cli("lattice", "best", "in", "-o", "hyp", fails=True)
    assert Path("hyp").read_text() == "old"


@pytest.mark.parametrize("form", ["kaldi", "kaldi-text", "kaldi-noncompact", "slf"])
def test_a_cut_off_archive_names_its_last_utterance(tmp_path, form):
    path, errors = tmp_path / "a.out", []
    wfstlm.write_lattices(path, map(random_lattice, range(3)), format=form)
    path.write_bytes(path.read_bytes()[:-300])
    found = wfstlm.read_lattices(path, on_error=errors.append)
    assert [each.id for each in found] == ["random0", "random1"]
    assert len(errors) == 1 and re.search("random2: .*cut off", str(errors[0]))


@pytest.mark.parametrize("form", ["kaldi", "kaldi-text", "slf"])
def test_cut_off_compression_keeps_what_came_before(tmp_path, form):
    path, errors = tmp_path / "a.out", []
    lattices = (wfstlm.prune_lattice(random_lattice(n, states=200), 0.5) for n in range(20))
    wfstlm.write_lattices(path, lattices, format=form)
    path.write_bytes(gzip.compress(path.read_bytes(), 1)[:-100])
    count = len(list(wfstlm.read_lattices(path, on_error=errors.append)))
    assert count == 19 and len(errors) == 1
    assert re.search(f"random{count}: the compressed data is cut off", str(errors[0]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_changed_file_works_or_is_refused(tmp_path, kind):
    rng, opened = np.random.default_rng(0), []
    for seed in seeds(tmp_path)[kind]:
        assert exercise(seed, tmp_path)
        for _ in range(30):
            data = bytearray(seed)
            for at in rng.integers(len(data), size=rng.integers(1, 4)):
                data[at] = rng.choice([*b"\n -9e\\=,", data[at] ^ 1, data[at - 1], 255])
            opened.append(exercise(bytes(data), tmp_path))
    assert 0.02 < np.mean(opened) < 0.98
