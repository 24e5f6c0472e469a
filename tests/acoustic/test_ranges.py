"""Ranges of rows and columns in Kaldi's scripts of matrices."""

import numpy as np
import pytest

import wfstlm
from wfstlm.acoustic.archives import script_entries
from wfstlm.io.streams import open_input

MATRIX = np.arange(12).reshape(4, 3)


def read(folder, ranges):
    (folder / "a.ark").write_text("u [\n0 1 2\n3 4 5\n6 7 8\n9 10 11 ]\n")
    (folder / "a.scp").write_text(f"u a.ark:2{ranges}\n")
    with open_input(folder / "a.scp") as source:
        ((_, load),) = script_entries(source)
    return load()[0]


@pytest.mark.parametrize(
    ("ranges", "part"),
    [
        ("[1:2]", np.s_[1:3]),
        ("[1:6,0:1]", np.s_[1:, :2]),
        ("[:,2:2]", np.s_[:, 2:]),
        ("", np.s_[:]),
    ],
)
def test_both_ends_are_included(tmp_path, ranges, part):
    assert np.array_equal(read(tmp_path, ranges), MATRIX[part])


@pytest.mark.parametrize("ranges", ["[2:1]", "[0:7]", "[4:5]", "[0:1,0:3]", "[1]", "[-1:2]"])
def test_a_range_that_does_not_fit_is_refused(tmp_path, ranges):
    with pytest.raises(wfstlm.WfstlmError, match="range"):
        read(tmp_path, ranges)
