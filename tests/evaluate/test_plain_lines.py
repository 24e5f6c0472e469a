import pytest

import wfstlm
from wfstlm.rescore.references import folded_words


@pytest.fixture
def score(tmp_path):
    def score(reference, hypothesis):
        (tmp_path / "ref.txt").write_text(reference)
        (tmp_path / "hyp.txt").write_text(hypothesis)
        rate = wfstlm.word_error_rate(tmp_path / "ref.txt", tmp_path / "hyp.txt")
        return rate.errors, rate.words

    return score


@pytest.mark.parametrize(
    ("reference", "hypothesis", "counts"),
    [
        ("hello big world\n", "hello pig world\n", (1, 3)),
        ("the cat\nthe dog\n", "the cat\nthe fog\n", (1, 4)),
        ("rain fell\nsnow came\nwind blew\n", "rain fell\nslow came\nwind blew\n", (1, 6)),
        ("we left\nit rained\nso what\n", "we left\n\nso what\n", (2, 6)),
        (
            "zwei Hunde\nein Haus\nvier Tage\ndrei Uhr\n",
            "zwei Hunde\nein Maus\nvier Tage\ndrei Uhr\n",
            (1, 8),
        ),
        ("anna we left\nbob it rained\n", "bob it rained\nanna he left\n", (1, 4)),
    ],
)
def test_the_first_word_of_a_plain_line_counts(score, reference, hypothesis, counts):
    assert score(reference, hypothesis) == counts


def test_plain_files_of_different_lengths_are_refused(score):
    with pytest.raises(wfstlm.WfstlmError, match="2 lines cannot be paired with 3"):
        score("we left\nit rained\nso what\n", "we left\nso what\n")


@pytest.mark.parametrize(
    "variant", ["it\u2019s a-ok fine", "it\u02bcs a\u2011ok \ufb01ne", "it\xb4s \uff41-ok fi\xadne"]
)
def test_unicode_variants_are_no_errors(score, variant):
    assert score(f"u1 {variant}", "u1 it's a-ok fine") == (0, 3)
    assert score("u1 its a-ok fine", f"u1 {variant}") == (1, 3)
    assert folded_words(variant) == ["it's", "a-ok", "fine"]
