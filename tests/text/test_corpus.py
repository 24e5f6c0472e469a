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


@pytest.mark.parametrize(
    ("raw", "sentences"),
    [
        (
            "Mr. J. Smith left. \u201cDon\u2019t!\u201d she said. So did I. Yes",
            ["mr j smith left", "don't she said", "so did i", "yes"],
        ),
        (
            "— Кто-то там? — спросил он… Тишина.\n* * *\nГлава 2",
            ["кто-то там спросил он", "тишина", "глава 2"],
        ),
        ("你好。ABC很好\uff01", ["你 好", "abc 很 好"]),
        ("all small. is it? yes", ["all small", "is it", "yes"]),
        ("Это Я. Жил в г. Москве. See No. 5", ["это я", "жил в г москве", "see no 5"]),
        ('Τι; צה"ל', ["τι", 'צה"ל']),
        ("यह घर है। वह आया।", ["यह घर है", "वह आया"]),
        ("هل أنت هنا؟ نعم", ["هل أنت هنا", "نعم"]),
        (
            "This paragraph was wrapped to a width, and so\nHolmes goes on.",
            ["this paragraph was wrapped to a width and so holmes goes on"],
        ),
    ],
)
def test_raw_prose_becomes_sentences(tmp_path, raw, sentences):
    (tmp_path / "a").write_text(f"{raw}\n\n{raw}")
    corpus = wfstlm.read_corpus(wfstlm.TextFiles(tmp_path / "a", normalize=True))
    assert corpus.sentences() == sentences * 2
    assert len(document_bounds(corpus)) == 3


def test_ids_and_code_pages(tmp_path):
    (tmp_path / "a").write_bytes("u1 да нет\nu2\n u3\tда\n".encode("cp1251"))
    corpus = wfstlm.read_corpus(wfstlm.TextFiles(tmp_path / "a", "cp1251", ids=True))
    assert corpus.sentences() == ["да нет", "да"] and len(document_bounds(corpus)) == 2
    assert corpus.vocabulary.words[3:] == ("да", "нет")
    with pytest.raises(wfstlm.WfstlmError, match="unknown encoding"):
        wfstlm.read_corpus(wfstlm.TextFiles(tmp_path / "a", "klingon"))
