import gzip
import json
from pathlib import Path

import pytest

import wfstlm
from wfstlm.rescore.references import References
from wfstlm.text.corpus import read_corpus
from wfstlm.text.spoken import read_spoken

TEXTS = {"clip-1": "rain fell all day", "clip-2": "we stayed in", "clip-3": "then it cleared"}


def each(pattern):
    return "".join(
        pattern.replace("ID", name).replace("WORDS", text) + "\n" for name, text in TEXTS.items()
    )


SUPERVISION = '{"id": "ID", "recording_id": "r", "start": 0, "duration": 1, "text": "WORDS"}'
WITH_IDS = {
    "data/text": each("ID WORDS"),
    "transcripts.txt": each("ID\tWORDS"),
    "pasted.txt": each("ID\xa0WORDS"),
    "a.trn": each("WORDS (ID)"),
    "nemo.json": each('{"audio_filepath": "/x/ID.wav", "duration": 2, "text": "WORDS"}'),
    "supervisions.jsonl.gz": each(SUPERVISION),
    "cuts.jsonl.gz": each(
        f'{{"id": "ID", "start": 0, "duration": 1, "supervisions": [{SUPERVISION}]}}'
    ),
    "dev.tsv": "client_id\tpath\tsentence_id\tsentence\tage\n" + each("f00\tID.mp3\t1a\tWORDS\t"),
}
SUBTITLES = {
    "a.srt": each("7\n00:00:01,000 --> 00:00:02,000\n{\\an8}<i>WORDS</i>\n"),
    "a.vtt": "WEBVTT\nKind: captions\n\nNOTE by\nsomeone\n\n"
    + each("ID\n00:01.000 --> 00:02.000 line:0\n<v Ann>WORDS\n"),
}
NIST = {"a.stm": each("ID A ann 0.0 1.5 <o,f0> WORDS")}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(
            gzip.compress(text.encode()) if name.endswith("gz") else text.encode()
        )
        return name.removesuffix("/text")

    return write


@pytest.mark.parametrize("name", WITH_IDS | SUBTITLES | NIST)
def test_only_the_words_are_training_text(write, name):
    path = write(name, (WITH_IDS | SUBTITLES | NIST)[name])
    assert read_corpus(path).sentences() == list(TEXTS.values())
    assert read_spoken(path).readings[0].sentences() == list(TEXTS.values())


@pytest.mark.parametrize("name", WITH_IDS | SUBTITLES)
def test_a_data_set_is_a_reference(write, name):
    path, heard = write(name, (WITH_IDS | SUBTITLES)[name]), TEXTS | {"clip-2": "he stayed in"}
    rate = wfstlm.word_error_rate(path, heard)
    assert (rate.errors, rate.words) == (1, 10)
    said = {name: text.split() for name, text in heard.items()}
    assert References(path).matched(said).errors(said) == 1


@pytest.mark.parametrize(
    "text",
    ["Q1 rose\nQ2 fell\n", "1 2 3\n4 5 6\n", "rain fell\nwe left\n", "b747 and a380\na380 too\n"],
)
def test_first_words_are_kept(write, text):
    assert read_corpus(write("a.txt", text)).sentences() == text.splitlines()


def test_a_data_folder_may_have_ids_of_any_form(write):
    write("data/utt2spk", "ann a\nbob b\n")
    assert read_corpus(write("data/text", "ann hi\nbob bye\n")).sentences() == ["hi", "bye"]


def test_cues_are_joined_into_sentences_and_scrolling_lines_count_once(write):
    def sentences(*cues):
        text = "WEBVTT\n\n" + "".join(f"00:01.000 --> 00:02.000\n{cue}\n\n" for cue in cues)
        return read_corpus(write("a.vtt", text)).sentences()

    assert sentences("R&amp;D rose\nby", "42", "in all.", "- No.") == [
        "R&D rose by 42 in all.",
        "No.",
    ]
    assert sentences("a<00:00:01.500><c> b</c>", "a b", "a b\nc d") == ["a b", "c d"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.jsonl", '{"text": "a"}\n{"text": \n', "a.jsonl:2: not valid JSON"),
        ("a.json", json.dumps([{"text": "a"}], indent=1), "a.json:1: not valid JSON"),
        ("a.jsonl", '{"text": "a"}\n{"txt": "b"}\n', 'a.jsonl:2: the utterance has no "text"'),
        ("a.tsv", "path\tsentence\na.mp3\n", "a.tsv:2: expected 2 fields"),
        (
            "a.srt",
            "1\n00:01,0 --> 00:02,0\na\n\n2\n00:0x --> 00:04\nb\n",
            "a.srt:6: expected times",
        ),
    ],
)
def test_damage_is_named(write, name, text, message):
    with pytest.raises(wfstlm.WfstlmError, match=message):
        read_corpus(write(name, text))
