"""Spoken words to text as people read it."""

import numpy as np
import pytest
from num2words import num2words

from wfstlm import Transcript, WfstlmError, Word
from wfstlm.text.spoken import WrittenForms, load_written_forms, read_spoken
from wfstlm.text.spoken.tokens import token_readings

TEXT = """\
We told Zoë that AT&T sells the iPhone by e-commerce, as our non-GAAP 10-K and the CEO say.
It is a long-term plan for the long term, in the long term, and one of two things.
The new office in New York is new, and New York is a new market with new people.
See slide 7 and slide 7 for seven days, seven weeks and seven years of 5 mg doses.
"""


def learnt_from(text, folder, **options):
    (folder / "text").write_text(text, encoding="utf-8")
    return read_spoken(folder / "text", **options).written


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    return learnt_from(TEXT, tmp_path_factory.mktemp("written"))


@pytest.mark.parametrize(
    ("spoken", "written"),
    [
        ("Q TWO REVENUE WAS SEVEN POINT EIGHT BILLION DOLLARS", "Q2 revenue was $7.8 billion"),
        ("one of the two things i said", "One of the two things I said"),
        ("q four twenty sixteen", "Q4 2016"),
        ("on february second two thousand seventeen", "On February 2, 2017"),
        ("we may first ask at this point two things", "We may first ask at this point two things"),
        ("five to six percent", "5% to 6%"),
        ("one hundred to two hundred million dollars", "$100 million to $200 million"),
        ("from twenty fifteen to five million dollars", "From 2015 to $5 million"),
        ("between one hundred and two hundred people", "Between 100 and 200 people"),
        ("five million twenty percent more", "5 million 20% more"),
        ("a dollar fifty four or nine cents", "$1.54 or $0.09"),
        ("at ten thirty a m in the nineteen nineties", "At 10:30 a.m. in the 1990s"),
        ("the twenty first of a million", "The 21st of a million"),
        ("see example dot com", "See example.com"),
        ("", ""),
    ],
)
def test_rules(spoken, written):
    assert WrittenForms().write(spoken) == written


def test_numbers_come_back_from_their_names():
    rng, forms = np.random.default_rng(0), WrittenForms()
    for number in (10 ** rng.uniform(1, 6, 150)).astype(int).tolist():
        name = num2words(number).replace(",", "").replace("-", " ")
        assert forms.write(f"{name} dollars") == f"${number:,}"
        for token in (f"{number % 1000}.{number % 7}%", str(1901 + number % 99)):
            assert {forms.write(words) for words in token_readings(token, "en")} == {token}


@pytest.mark.parametrize(
    ("spoken", "written"),
    [
        ("so zoe saw at and t's non gaap ten k", "So Zoë saw AT&T's non-GAAP 10-K"),
        ("iphone e commerce and the c e o", "iPhone e-commerce and the CEO"),
        ("the long term", "The long term"),
        ("a new new york", "A new New York"),
        ("slide seven has seven of twelve milligrams", "Slide 7 has seven of 12 mg"),
    ],
)
def test_learnt_spellings(learnt, spoken, written):
    assert learnt.write(spoken) == written


def test_style_follows_the_text(tmp_path):
    forms = learnt_from("On May 3rd, twelve of the men took 5 percent of this.\n", tmp_path)
    said = "june fourth had sixty people and nine percent"
    assert forms.write(said) == "June 4th had sixty people and 9 percent"


def test_a_currency_that_was_not_said_is_not_written(tmp_path):
    forms = learnt_from("This is the EUR5 million and the $6 million of our plan.\n", tmp_path)
    assert forms.write("five million or six million") == "5 million or 6 million"


def test_another_language_never_writes_half_a_number(tmp_path):
    forms = learnt_from("Il y a 20 chats à Paris.\n", tmp_path, language="fr")
    assert forms.write("i vingt chats à paris et vingt deux") == "I 20 chats à Paris et vingt deux"


def test_times_and_confidences():
    said = ["IN", "Q", "TWO", "ONE", "TO", "TWO", "POINT", "FIVE", "BILLION", "DOLLARS"]
    words = tuple(Word(text, n, n + 0.5, 1 - n / 16) for n, text in enumerate(said))
    assert WrittenForms().apply(Transcript("a", words, -1.0)) == Transcript(
        "a",
        (
            Word("In", 0, 0.5, 1.0),
            Word("Q2", 1, 2.5, 1 - 2 / 16),
            Word("$1", 3, 3.25, 1 - 3 / 16),
            Word("billion", 3.25, 3.5, 1 - 3 / 16),
            Word("to", 4, 4.5, 1 - 4 / 16),
            Word("$2.5", 5, 7.5, 1 - 7 / 16),
            Word("billion", 8, 9.5, 1 - 9 / 16),
        ),
        -1.0,
    )


def test_any_words_keep_their_order_and_span(learnt):
    rng = np.random.default_rng(0)
    pool = "a one two ten twenty hundred million point oh and to half dollars cents percent may m"
    pool += " dot com w first q k at t nineties milligrams zero per cent dollar thousand"
    for _ in range(500):
        said = rng.choice(pool.split(), rng.integers(1, 9)).tolist()
        spoken = Transcript("a", tuple(Word(w, n, n + 1) for n, w in enumerate(said)), 0.0)
        words = learnt.apply(spoken).words
        assert [word.start for word in words] == [0, *(word.end for word in words[:-1])], said
        assert words[-1].end == len(said)
        assert all(word.start < word.end and len(word.text.split()) == 1 for word in words), said


def test_phrases_and_files(learnt, tmp_path):
    forms = learnt.with_phrases(["3M", "José Olsavsky", "Boeing 737 MAX", "iphone"])
    said = "so three m jose olsavsky boeing seven thirty seven max iphone"
    assert forms.write(said) == "So 3M José Olsavsky Boeing 737 MAX iPhone"
    forms.save(tmp_path / "forms")
    assert load_written_forms(tmp_path / "forms") == forms
    (tmp_path / "forms").write_bytes((tmp_path / "forms").read_bytes()[:-9])
    with pytest.raises(WfstlmError, match="cut off"):
        load_written_forms(tmp_path / "forms")
