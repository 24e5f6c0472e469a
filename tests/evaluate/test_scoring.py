import json
import random
from pathlib import Path

import pytest

import wfstlm
from toys import random_lattice
from wfstlm import Transcript, Word

STM = """;; a comment
call A anna 0.0 2.0 <o,f> { Hello / hi } there;tag (uh)
call A gap 2.0 3.0 IGNORE_TIME_SEGMENT_IN_SCORING
call A bob 3.0 5.0 good { @ / old } morning
"""
SAID = [("HI", 0.1), ("there", 1.0), ("cough", 2.2), ("good", 3.1), ("mourning", 4.0)]


def write(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text)


@pytest.mark.parametrize("name", ["hyp.ctm", "hyp.jsonl", "hyp.ctm.gz"])
@pytest.mark.parametrize("by_content", [False, True])
def test_our_outputs_score_against_every_kind_of_reference(cli, name, by_content):
    said = Transcript("call", tuple(Word(word, at, at + 0.4, 0.9) for word, at in SAID), 0.0)
    wfstlm.write_transcripts(name, [said])
    name = Path(name).rename("hyp") if by_content else name
    write(stm=STM, trn="hi there { good / @ } morning (CALL)\n", kaldi="call hi there good morning")
    keys = ("correct", "substitutions", "deletions", "insertions")
    for reference, counts in ("stm", [4, 1, 0, 0]), ("trn", [3, 1, 0, 1]), ("kaldi", [2, 2, 0, 1]):
        result = json.loads(cli("wer", reference, name, "--json"))
        assert [result[key] for key in keys] == counts
    assert wfstlm.word_error_rate("stm", [said]).errors == 1


@pytest.mark.parametrize(
    "text",
    ["a 1 2 3 4\nb 5 6 7 8\n", "a yes (laughs)\nb no (laughs)\n", "a { X / y } @ (uh) b;c\nb x\n"],
)
def test_kaldi_text_is_not_taken_for_a_nist_format(cli, text):
    write(ref=text)
    rate = wfstlm.word_error_rate("ref", dict(line.split(" ", 1) for line in text.splitlines()))
    assert (rate.errors, rate.words) == (0, len(text.split()) - 2)


def test_only_nist_references_get_the_weighted_alignment(cli):
    write(trn="a b c d e (u)\n", kaldi="u a b c d e\n", hyp="u x y z a b\n")
    assert [wfstlm.word_error_rate(name, "hyp").errors for name in ("kaldi", "trn")] == [5, 6]


def test_ctm_may_be_unsorted_have_alternatives_or_lack_a_channel(cli, caplog):
    marks = ["* * <ALT_BEGIN>", "0.5 0.1 x", "* * <ALT>", "0.5 0.1 b", "* * <ALT_END>"]
    ctm = "".join(f"r A {line}\n" for line in ["1.5 0.1 c", "0.1 0.1 a", *marks])
    write(hyp=ctm, stm="r A s 1.0 2.0 c\nr A s 0.0 1.0 a b\nr B t 0.0 1.0 d\n", kaldi="r a b c\n")
    scoring = wfstlm.score_transcripts("stm", "hyp")
    assert (scoring.total.errors, scoring.total.deletions, scoring.missing) == (1, 1, ["r-b"])
    assert "no hypothesis: r-b" in caplog.text
    assert wfstlm.word_error_rate("kaldi", "hyp").errors == 0


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.trn", "a (u)\nb (u)\n", "x.trn:2: the id u is repeated"),
        ("x.trn", "a (u)\nb (U)\n", "x.trn: the id U is repeated"),
        ("x", "a (u)\na (v)\na b\n", "x:3: expected trn"),
        ("x.trn", "{ a / b (u)\n", "x.trn:1: a { has no }"),
        ("x.trn", "{ a / } (u)\n", "x.trn:1: an alternative is empty"),
        ("x.trn", "{ " * 2000 + "(u)\n", "x.trn:1: braces are nested"),
        ("x.stm", "u 1 s 2.0 1.0 a\n", "x.stm:1: the segment ends at 1.0"),
        ("x.stm", "u 1 s 0 1 a\nu 1 s 0 1 b\n", "x.stm:2: this segment of u is repeated"),
        ("x.ctm", "u 1 0,5 1 a\n", "x.ctm:1: expected seconds"),
        ("x.ctm", "u 1 0 1 two words\n", "x.ctm:1: expected CTM"),
        ("x.ctm", "u 1 * * <ALT_BEGIN>\nu 1 0 1 a\n", "x.ctm:1: an <ALT_BEGIN> has no"),
        ("x.ctm", ";; nothing\n", "x.ctm: the file has no transcripts"),
        ("x.jsonl", '{"id": "u", "text": "a"}\n{"id": "v"', "x.jsonl:2: not valid JSON"),
        ("x.jsonl", '{"id": "u"}\n', "x.jsonl:1: expected an object"),
        ("x", "call hi there\n", "x: call has no word times"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_named(cli, name, text, message):
    write(ref=STM)
    Path(name).write_text(text)
    assert message in cli("wer", "ref", name, fails=True)


def test_damaged_files_raise_only_our_error(cli):
    samples = {
        "x.stm": STM,
        "x.trn": "a { b / { c / @ } } (d) (call)\ne (two)\n",
        "x.ctm": "call A 0.1 0.2 a\ncall A * * <ALT_BEGIN>\ncall A 1 1 b 0.5\ncall A * * <ALT>\ncall A * * <ALT_END>\n",
        "x.jsonl": '{"id": "call", "text": "a", "words": [{"start": 0.1, "end": 1}]}\n',
    }
    write(good_stm=STM)
    rng, outcomes = random.Random(0), set()
    for name, sample in list(samples.items()) * 150:
        start = rng.randrange(len(sample))
        noise = rng.choice([*'{}/@()*;-"[ \n', "1e999", "nan", ""])
        Path(name).write_text(sample[:start] + noise + sample[start + rng.choice([0, 1, 9]) :])
        try:
            wfstlm.word_error_rate(rng.choice([name, "good.stm"]), name)
            outcomes.add("read")
        except wfstlm.WfstlmError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_characters_speakers_and_alignments(cli):
    write(ref="a-1 the cat\na-2 sat\nb-1 on it\n", hyp="a-1 the hat\na-2 sat up\nb-1 it\n")
    assert cli("wer", "ref", "hyp").splitlines() == [
        "WER 60.00% (3 errors in 5 words: 1 substitutions, 1 deletions, 1 insertions)"
    ]
    result = json.loads(cli("wer", "ref", "hyp", "--cer", "--speakers", "--alignments", "--json"))
    assert (result["character_errors"], result["characters"]) == (5, 13)
    assert {name: each["errors"] for name, each in result["speakers"].items()} == {"a": 2, "b": 1}
    assert result["alignments"][2]["steps"] == [["D", "on", ""], ["C", "it", "it"]]
    assert "a-2\nref  sat  *\nhyp  sat  up\n          I\n" in cli(
        "wer", "ref", "hyp", "--alignments"
    )
    write(who="a-1 x\na-2 y\nb-1 y\n", few="a-1 x\n")
    assert ["y", "2", "3", "2", "0", "1", "1", "66.67"] in map(
        str.split, cli("wer", "ref", "hyp", "--utt2spk", "who").splitlines()
    )
    assert "few: no speaker is given for a-2" in cli(
        "wer", "ref", "hyp", "--utt2spk", "few", fails=True
    )


def test_intervals_have_the_width_that_theory_gives():
    references = {str(number): "a" for number in range(400)}
    first, second = ({k: "ab"[int(k) < wrong] for k in references} for wrong in (100, 80))
    interval = wfstlm.score_transcripts(references, first).interval()
    assert interval == pytest.approx((25 - 4.24, 25 + 4.24), abs=0.5)
    result = wfstlm.compare_systems(references, first, second)
    assert result.interval == pytest.approx((-5 - 2.14, -5 + 2.14), abs=0.4)  # Paired, so narrower.
    assert (result.difference, result.segments, result.significant) == (-5, 100, True)
    assert result.z == pytest.approx(-0.2 / (0.16 / 99) ** 0.5)
    assert result == wfstlm.compare_systems(references, first, second)


def test_a_system_does_not_differ_from_itself():
    lattices = [random_lattice(seed) for seed in range(5)]
    references = (wfstlm.nbest(each, 3)[-1] for each in lattices)
    result = wfstlm.compare_systems(references, iter(lattices), map(wfstlm.best_path, lattices))
    assert result.first.errors and (result.p_value, result.interval) == (1, (0, 0))


def test_the_command_compares_every_pair(cli):
    for name, wrong in ("ref", 0), ("one", 30), ("two", 10), ("three", 11):
        Path(name).write_text("".join(f"u{n} {'ab'[n < wrong]}\n" for n in range(50)))
    result = json.loads(cli("wer", "ref", "one", "two", "three", "--json"))
    assert [each["errors"] for each in result["systems"]] == [30, 10, 11]
    assert [each["significant"] for each in result["comparisons"]] == [True, True, False]
    assert cli("wer", "ref", "one", "two").endswith("two is better\n")
