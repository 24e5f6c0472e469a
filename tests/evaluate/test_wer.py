import numpy as np
import pytest

import wfstlm
from toys import edit_distance


def test_errors_are_the_edit_distance():
    rng = np.random.default_rng(0)
    for _ in range(200):
        a, b = (list(rng.choice(list("abc"), rng.integers(low, 9))) for low in (1, 0))
        rate = wfstlm.word_error_rate({"u": " ".join(a)}, {"u": " ".join(b)})
        assert (
            rate.errors
            == edit_distance(a, b)
            == rate.substitutions + rate.deletions + rate.insertions
        )
        assert rate.insertions - rate.deletions == len(b) - len(a)


def test_missing_and_surplus_ids_are_reported(caplog):
    rate = wfstlm.word_error_rate(
        {"a": "x y", "b": "z z"}, {"a": "X y", "c": "z"}, ignore_case=True
    )
    assert (rate.wer, rate.deletions) == (50, 2)
    assert "no hypothesis: b" in caplog.text and "no reference: c" in caplog.text


def test_a_repeated_id_is_an_error(tmp_path):
    (tmp_path / "ref").write_text("a x\nb y\na z\n")
    with pytest.raises(wfstlm.WfstlmError, match="ref:3: the id a is repeated"):
        wfstlm.word_error_rate(tmp_path / "ref", {"a": "x"})
