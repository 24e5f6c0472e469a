"""Hotwords as people write them."""

import pytest

import wfstlm
from toys import TOKENS, say
from wfstlm.decode.hotwords import hotword_boosts, written_hotwords
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.token_files import read_tokens


def readings(phrase, more_tokens="", language=None):
    lexicon = Lexicon(read_tokens((*TOKENS, *more_tokens), None, False))
    return {" ".join(words) for words in hotword_boosts([phrase], 1, lexicon, language)}


@pytest.mark.parametrize(
    ("hotword", "spoken"),
    [
        ("Q4", "Q FOUR"),
        ("AT&T", "AT AND T"),
        ("AT&T", "A T AND T"),
        ("3M", "THREE M"),
        ("e-commerce", "E COMMERCE"),
        ("Zoë", "ZOE"),
    ],
)
def test_a_reading_gains_the_boost(graph, hotword, spoken, caplog):
    scores = say(f"THE {spoken} SEES A DOG", peak=20)
    low, high = (wfstlm.Decoder(graph, hotwords={hotword: b}).decode(scores) for b in (4, 7))
    assert high.text == f"THE {spoken} SEES A DOG"
    assert high.score - low.score == pytest.approx(3, abs=1e-3)
    assert "hotwords" not in caplog.text


def test_readings_depend_on_the_tokens_and_the_language():
    assert readings("Q4") == {"q four"}
    assert readings("Q4", "4") == {"Q4", "q four"}
    assert readings("Müller", "Ü") == {"Müller"}
    assert readings("Zoë", "Ë", "en") == {"Zoë", "zoe"}
    assert readings("Q4", language="de") == {"q vier"}
    assert readings("Vision 2017") >= {"Vision twenty seventeen", "Vision two thousand seventeen"}
    assert readings("чай") == {"чай"}


def test_numbers_that_cannot_be_boosts_stay_in_the_phrase(tmp_path):
    (tmp_path / "hot").write_text("S&P 500\nOffice 2019\n$1,000\nQ4 8\nBoeing 737\t5\ncat,3\n")
    found = written_hotwords(tmp_path / "hot", 1, Lexicon(read_tokens(TOKENS, None, False)))
    assert found == {
        "S&P 500": 1,
        "Office 2019": 1,
        "$1,000": 1,
        "Q4": 8,
        "Boeing 737": 5,
        "cat": 3,
    }
