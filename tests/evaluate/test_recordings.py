"""Written references, and references that cover a whole recording."""

import gzip
import json
import random
import runpy
import tracemalloc
from pathlib import Path

import pytest

import wfstlm
from toys import edit_distance, random_lattice

PROSE = "The year 2017 was good.\n\nThe R&D budget grew 5%, and\nit\u2019s growing.\n"
CLIPS = (
    "call-10 AND IT IS GROWING\n"
    "call-1 THE YEAR TWENTY SEVENTEEN WAS GOOD THE\n"
    "call-2 R AND D BUDGET GLUE FIVE PERCENT\n"
)


def scored(reference, hypothesis=CLIPS, normalize="english"):
    Path("ref").write_text(reference)
    Path("hyp").write_text(hypothesis)
    rate = wfstlm.word_error_rate("ref", "hyp", normalize=normalize)
    return rate.errors, rate.words


@pytest.fixture(autouse=True)
def in_an_empty_folder(cli):
    pass


def test_every_form_of_a_recording_s_reference_gives_the_same_counts():
    line = " ".join(PROSE.split())
    record = json.dumps({"id": "call", "text": line})
    for reference in PROSE, line, f"call {line}", f"{line} (call)", record:
        assert scored(reference) == (1, 16)


def test_the_commands_take_the_normaliser(cli):
    scored(PROSE)
    result = json.loads(cli("wer", "ref", "hyp", "--normalize", "english", "--cer", "--json"))
    assert (result["errors"], result["words"], result["character_errors"]) == (1, 16, 3)
    cli("report", "ref", "hyp", "--normalize", "english", "-o", "page.html")
    assert '["S","grew","glue"]' in Path("page.html").read_text()
    cli("wer", "ref", "hyp")
    assert "--normalize english overlooks" in cli.err
    assert "english or basic" in cli("wer", "ref", "hyp", "--normalize", "french", fails=True)
    with pytest.raises(wfstlm.WfstlmError, match="a reference for each utterance"):
        wfstlm.write_report("page.html", "ref", "hyp", lattices=[random_lattice(0)])


def test_other_languages_lose_only_case_and_punctuation():
    assert scored("a Ça va, Zoë?", "a ça va zoe", "basic") == (1, 3)


def test_nist_notation_survives_the_normaliser():
    assert scored("{ Twenty one / x } cats (Well) { um / y } sat. (a)", "a 21 cats sat") == (0, 4)


def test_clips_go_with_the_longest_name_and_others_are_reported():
    references = {"a": "one", "a-b": "two three", "c": "four", "d": "five"}
    clips = {"a-1": "one", "a-b-2": "three", "a-b-1": "two", "c": "four", "c-1": "x", "d-x": "y"}
    scoring = wfstlm.score_transcripts(references, clips)
    assert (scoring.total.errors, scoring.missing, scoring.surplus) == (1, ["d"], ["c-1", "d-x"])


@pytest.mark.parametrize(
    ("reference", "hypothesis", "words"),
    [
        ("Amazon sold books", "Amazon-1 Amazon sold\nAmazon-2 books", 3),
        ("Amazon Amazon sold books", "Amazon-1 Amazon sold\nAmazon-2 books", 3),
        ("Amazon sold books", "Amazon-1 sold\nAmazon-2 books", 2),
        ("welcome to all\nwe are here", "welcome welcome to all we are here", 6),
        ("we are\nwelcome here\nall of us", "welcome we are welcome here all of us", 7),
        ("we are\nwe were", "call we are we were", 4),
    ],
)
def test_a_first_word_is_an_id_only_if_it_was_not_said(reference, hypothesis, words):
    assert scored(reference, hypothesis, None) == (0, words)


@pytest.mark.parametrize("said", ["Q TWO", "Q2"])
def test_a_short_text_may_start_with_a_word_that_looks_like_an_id(said):
    assert scored("Q2 sales rose.", f"call {said} sales rose") == (0, 4)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "message"),
    [
        ("other-1 the year\nother-2 was good", CLIPS, "no id is both"),
        ("anna the year\nbob was good", CLIPS, "no id is both"),
        ("1 the year\n2 was 1 or 2", CLIPS, "no id is both"),
        ("other the year was good", CLIPS, "no id is both"),
        ("call the year\ncall was good", CLIPS, "ref:2: the id call is repeated"),
        (PROSE, "THE YEAR WAS GOOD THE\nBUDGET GREW", "look like words"),
        (PROSE, "THE YEAR WAS GOOD THE BUDGET GREW", "look like words"),
    ],
)
def test_wrong_ids_are_refused_and_not_scored_as_text(reference, hypothesis, message):
    with pytest.raises(wfstlm.WfstlmError, match=message):
        scored(reference, hypothesis)


def test_doubtful_pairings_get_a_warning(caplog):
    scored(PROSE, CLIPS + "talk-1 THE\ntalk-2 END\n")
    assert "cover the recordings call, talk" in caplog.text
    text = "the cat sat\nwe saw the dog\nand we ran and ran\n"
    scored(text, text)
    assert "look like words" in caplog.text


def garbled(words, share, rng):
    changes = (rng.choice([[], ["x"], [word, "y"]]) for word in words)
    pairs = zip(words, changes, strict=True)
    return [each for word, other in pairs for each in (other if rng.random() < share else [word])]


def test_alignments_across_checkpoints_are_cheapest():
    rng = random.Random(0)
    for _ in range(100):
        wanted, found = (rng.choices("abc", k=rng.randrange(low, 40)) for low in (1, 0))
        (each,) = wfstlm.score_transcripts(
            {"u": " ".join(wanted)}, {"u": " ".join(found)}
        ).alignments
        kinds = [step.kind for step in each.steps]
        assert tuple(map(kinds.count, "CSDI")) == each.counts
        assert sum(each.counts[1:]) == edit_distance(wanted, found)
        assert [step.hypothesis for step in each.steps if step.kind != "D"] == found


def test_one_long_reference_is_tested_as_its_sentences_would_be():
    rng = random.Random(1)
    sentences = {f"a-{n}": [f"w{rng.randrange(999)}" for _ in range(20)] for n in range(200)}
    texts = {name: " ".join(words) for name, words in sentences.items()}
    first, second = (
        {name: " ".join(garbled(words, share, rng)) for name, words in sentences.items()}
        for share in (0.2, 0.15)
    )
    apart = wfstlm.compare_systems(texts, first, second)
    tracemalloc.start()
    whole = wfstlm.compare_systems({"a": " ".join(texts.values())}, first, second)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert whole.significant and whole.z == pytest.approx(apart.z, rel=0.1)
    assert whole.interval == pytest.approx(apart.interval, abs=0.5)
    assert peak < 20e6  # The whole table of edits would take 128 MB.


def test_counts_are_those_of_the_data_s_own_script(data):
    pytest.importorskip("jiwer")
    script = runpy.run_path(str(data / "earnings/score.py"))
    reference, rng = data / "earnings/dev.txt", random.Random(2)
    other = gzip.decompress((data / "earnings/calls-valid.txt.gz").read_bytes()).decode()
    words = garbled((reference.read_text() + other[:2000]).upper().split(), 0.2, rng)
    clips = [f"a-{at:05} {' '.join(words[at : at + 17])}\n" for at in range(0, len(words), 17)]
    rng.shuffle(clips)
    Path("hyp").write_text("".join(clips))
    expected = script["score"](reference.read_text().splitlines(), script["read_hypotheses"]("hyp"))
    rate = wfstlm.word_error_rate(reference, "hyp", normalize="english")
    assert (rate.errors, rate.words) == (expected["errors"], expected["words"])
