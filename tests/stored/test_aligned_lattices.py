"""A file of lattices with Kaldi's alignments, which is version 2. Never write it again."""

from pathlib import Path

import wfstlm


def test_alignments_and_fillers_are_written_for_kaldi(tmp_path):
    (tmp_path / "words.txt").write_text("<eps> 0\nA 1\nTHE 2\n[NOISE] 3\n")
    (lattice,) = wfstlm.read_lattices(Path(__file__).parent / "v4/aligned.lat")
    assert wfstlm.best_path(lattice).text == "THE"
    wfstlm.write_lattices(f"ark,t:{tmp_path}/lat.txt", [lattice])
    rows = {" ".join(line.split()) for line in (tmp_path / "lat.txt").read_text().splitlines()}
    assert {"0 1 2 1.0,2.0,5_6", "0 1 1 3.0,2.0,4_4", "1 2 3 0.5,1.0,8"} <= rows
