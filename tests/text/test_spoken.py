"""Raw prose to spoken words."""

from collections import Counter

import numpy as np
import pytest

import wfstlm
from wfstlm.text.corpus import read_corpus
from wfstlm.text.spoken import read_spoken
from wfstlm.text.spoken.tokens import bare_token, token_readings


@pytest.fixture
def saved(tmp_path):
    def save(text, name="text.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def versions(path, **options):
    return [corpus.sentences() for corpus in read_spoken(path, **options).readings]


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("$7.8 billion", "seven point eight billion dollars"),
        ("$0.25 to $0.30", "twenty five to thirty cents"),
        ("$100 million to $200 million", "one hundred to two hundred million dollars"),
        ("$1.54", "a dollar fifty four"),
        ("£3m", "three million pounds"),
        ("5% to 6%", "five to six percent"),
        ("-0.5%", "minus zero point five percent"),
        ("1,500", "fifteen hundred"),
        ("105", "a hundred and five"),
        ("21st", "twenty first"),
        ("the 1990s", "the nineteen nineties"),
        ("Feb. 2, 2005", "february second two thousand five"),
        ("1999-12-31", "december thirty first nineteen ninety nine"),
        ("10:30 a.m. Eastern", "ten thirty a m eastern"),
        ("2½ or 3/4", "two and a half or three quarters"),
        ("5 mg/kg at 37°C", "five milligrams per kilogram at thirty seven degrees celsius"),
        ("Q4 FY17 10-K 3M", "q four fy seventeen ten k three m"),
        ("AT&T and/or U.S.-based AWS", "at and t and or u s based aws"),
        ("www.example.com/ir", "w w w dot example dot com slash ir"),
        ("jo@example.org", "jo at example dot org"),
        ("Zoë\u2019s e-commerce", "zoe's e commerce"),
        ("Dr. Who vs. Mr. No", "doctor who versus mister no"),
        ("[indiscernible] <UNK> [core] (sic) <b>it</b> &amp;", "<unk> <unk> core it and"),
    ],
)
def test_english(saved, written, spoken):
    sentences = versions(saved(f"He said {written} then.\n" * 8), language="en")
    assert f"he said {spoken} then" in sentences[0]


def test_sentence_ends(saved):
    text = "See R&D. Read the \x1b[32m10-K\x1b[0m. Ask J. Doe in the U.S. Senate.\n"
    said = ["see r and d", "read the ten k", "ask j doe in the u s senate"]
    assert versions(saved(text)) == [said]


def test_a_token_seen_once_gets_its_usual_readings(saved):
    found = {sentences[0] for sentences in versions(saved("It was 2017.\n"))}
    assert {"it was twenty seventeen", "it was two thousand seventeen"} <= found


def test_each_version_has_the_right_shares(saved):
    for sentences in versions(saved("In 2017, yes.\n" * 200)):
        counts = Counter(sentence[3:-4] for sentence in sentences)
        shares = {words: count / 200 for words, count in counts.items()}
        assert shares == pytest.approx(token_readings("2017", "en"), abs=0.02)


def test_versions_share_sentences_documents_and_vocabulary(saved):
    text = read_spoken(saved("Up 100 in 2017. Fine.\n* * *\n\n--\nDown $5 million.\n"))
    assert len(text.readings) > 1
    for corpus in text.readings:
        assert corpus.vocabulary == text.readings[0].vocabulary
        assert len(corpus.sentences()) == (corpus.ids == 2).sum() == 3
        assert [(corpus.ids[:at] == 2).sum() for at in corpus.breaks] == [0, 2]
    assert len(versions(saved("Nothing here has two readings.\n"))) == 1


@pytest.mark.parametrize(
    "text",
    [
        "mr. <unk> paid $ N for a 30-year bond in the u.s.\n\nit 's N & rising\n",
        "IT WAS O'CLOCK <UNK> [NOISE]\nAND SO ON\n",
        "1 2 3\n4 5\n",
    ],
)
def test_spoken_text_passes_unchanged(saved, text):
    found, plain = read_spoken(saved(text)), read_corpus(saved(text))
    (corpus,) = found.readings
    assert not found.raw
    assert corpus.sentences() == plain.sentences()
    assert corpus.breaks.tolist() == plain.breaks.tolist()


def test_options_and_mixed_files(saved):
    raw, spoken = saved("We saw 3 cats at Amazon.\n", "raw"), saved("THE CATS RAN\n", "spoken")
    assert versions([raw, spoken]) == [["we saw three cats at amazon", "the cats ran"]]
    assert versions(wfstlm.TextFiles(raw, normalize=True)) == [["we saw 3 cats at amazon"]]
    assert versions(wfstlm.TextFiles(saved("Utt1 A B\n"), ids=True)) == [["A B"]]
    assert versions(wfstlm.TextFiles(saved("u1 Up 3%.\n"), ids=True)) == [["up three percent"]]
    assert read_spoken(corpus := read_corpus(raw)).readings == (corpus,)


def test_other_languages(saved, caplog):
    german = saved("Der Umsatz stieg für uns um 3,5 % auf 2.000 Stück.\n")
    said = "der umsatz stieg für uns um drei komma fünf prozent auf zweitausend stück"
    assert versions(german) == [[said]]
    russian = saved("Он купил 25 книг и ушёл домой.\n")
    assert "двадцать пять" in versions(russian)[0][0]
    assert versions(saved("Sono 3,5 metri.\n"), language="it") == [
        ["sono tre virgola cinque metri"]
    ]
    assert not caplog.records
    assert versions(saved("Meil on 25 raamatut.\n"), language="et") == [["meil on <unk> raamatut"]]
    assert ["no rules" in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize("language", ["en", "de", "ja", "he", "el"])
def test_any_token_becomes_words_without_digits(language):
    rng = np.random.default_rng(0)
    parts = [*"0159.,:/-$%&'€½²x٣①", "00", "2017", "Q", "th", "s", "kg", "May", "9" * 20]
    for _ in range(400):
        token = bare_token("".join(rng.choice(parts, rng.integers(1, 7))))
        readings = token_readings(token, language)
        assert sum(readings.values()) == pytest.approx(1), token
        assert not any(letter.isdigit() for words in readings for letter in words), token


def test_command(cli, saved):
    path = saved("Q4 rose 7%.\n\nThanks!\n")
    assert cli("normalize", path, "--spoken") == "q four rose seven percent\n\nthanks\n"
    assert "sieben prozent" in cli("normalize", path, "--language", "de")
    assert "language code" in cli("normalize", path, "--language", "German", fails=True)
    assert "empty" in cli("normalize", saved("\n"), "--spoken", fails=True)
