import numpy as np
import pytest

import wfstlm
from wfstlm.text.corpus import document_bounds, write_corpus


def test_words_match_python_s_split():
    rng = np.random.default_rng(0)
    stems = ["a", "é", "abcdefg", "abcdefgh", "longer-than-a-key-", "слово"]
    lines = [
        " ".join(rng.choice(stems) + str(rng.integers(9000)) for _ in range(9)) for _ in range(9000)
    ]
    corpus = wfstlm.Corpus.from_sentences(lines)
    assert corpus.sentences() == lines
    assert set(corpus.vocabulary.words[3:]) == set(" ".join(lines).split())


def test_markers_spaces_and_accents_are_normalised():
    corpus = wfstlm.Corpus.from_sentences(
        ["<s> cafe\u0301\u00a0<UNK>\t</s>", "<S> a </S> <s> b </s>"]
    )
    assert corpus.sentences() == ["café <unk>", "a", "b"]


def test_blank_lines_and_files_start_documents(tmp_path):
    (tmp_path / "a").write_text("\na b\n\n \nc\nd")
    (tmp_path / "b").write_text("e\n\n")
    corpus = wfstlm.read_corpus([tmp_path / "a", tmp_path / "b"])
    assert document_bounds(corpus).tolist() == [0, 3, 7, 9]
    write_corpus(tmp_path / "c", [corpus])
    assert document_bounds(wfstlm.read_corpus(tmp_path / "c")).tolist() == [0, 3, 7, 9]


@pytest.mark.parametrize("text", ["", "\n \n", "<s> </s>\n"])
def test_an_empty_text_is_refused(tmp_path, text):
    (tmp_path / "a").write_text(text)
    with pytest.raises(wfstlm.WfstlmError, match="a: the text is empty"):
        wfstlm.read_corpus(tmp_path / "a")
