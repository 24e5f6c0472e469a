import json
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from hf_models import saved, tiny
from toys import TOKENS, random_sentences, say
from wfstlm.pipelines import build, teachers
from wfstlm.pipelines.long_span import read_long_span
from wfstlm.text.splitting import split_held_out

RAW = "Revenue was $7.8 billion in 2017. AT&T grew 5% in Q2, and we are glad of that.\n" * 3


def stop(*_, **__):
    raise KeyboardInterrupt


def test_a_stopped_build_resumes_without_training_again(corpus, held_out, tmp_path, monkeypatch):
    options, output = {"valid": held_out, "tokens": TOKENS, "seconds": 4}, tmp_path / "graph"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(teachers, "distill_ngram", stop)
        wfstlm.build_from_text(corpus, output, **options)
    with pytest.raises(wfstlm.WfstlmError, match="comes from another job"):
        wfstlm.build_from_text(held_out, output, **options)
    monkeypatch.setattr(teachers, "train_rnn", stop)
    Path(f"{output}.work/notes.txt").write_text("mine")
    graph = wfstlm.build_from_text(corpus, output, **options)
    assert wfstlm.Decoder(graph).decode(say("THE CAT SEES A DOG")).text == "THE CAT SEES A DOG"
    assert isinstance(wfstlm.load(output / "teacher.rnn"), wfstlm.RnnModel)
    assert [path.name for path in Path(f"{output}.work").iterdir()] == ["notes.txt"]


def test_raw_text_goes_to_spoken_words_and_back(cli):
    Path("text.txt").write_text(RAW)
    Path("tokens.txt").write_text("\n".join(TOKENS))
    cli("build", "text.txt", "--tokens", "tokens.txt", "--teacher", "none", "-o", "graph")
    for year in "TWENTY SEVENTEEN", "TWO THOUSAND SEVENTEEN":
        said = f"REVENUE WAS SEVEN POINT EIGHT BILLION DOLLARS IN {year}"
        assert wfstlm.perplexity("graph/lm.wlm", wfstlm.Corpus.from_sentences([said.lower()])).perplexity < 3  # fmt: skip
        np.save("u.npy", say(said))
        assert cli("decode", "graph", "u.npy") == f"u {said.lower()}\n"
        assert (
            cli("decode", "graph", "u.npy", "--written") == "u Revenue was $7.8 billion in 2017\n"
        )


def test_a_student_that_helps_is_mixed_in_and_one_that_harms_is_not(corpus, held_out, tmp_path):
    little = wfstlm.Corpus.from_sentences(corpus.sentences()[:15])
    plain = wfstlm.perplexity(wfstlm.train_ngram(little, order=4), held_out)
    wfstlm.train_ngram(corpus).save(tmp_path / "good")
    wfstlm.train_ngram(wfstlm.Corpus.from_sentences(random_sentences(0))).save(tmp_path / "bad")
    found, stages = {}, {}
    for name in "good", "bad":
        wfstlm.build_from_text(
            little, tmp_path / "graph", valid=held_out if name == "good" else little, tokens=TOKENS,
            teacher=tmp_path / name, seconds=30, on_perplexity=stages.__setitem__,
        )  # fmt: skip
        found[name] = wfstlm.perplexity(tmp_path / "graph/lm.wlm", held_out)
    assert list(stages) == ["n-gram", "teacher", "student", "distilled mix"]
    assert found["good"].oov == 0 < plain.oov
    assert found["good"].perplexity < 0.8 * plain.perplexity and found["bad"] == plain


def test_a_size_holds_even_if_the_teacher_has_more_words(corpus, held_out, tmp_path):
    little = wfstlm.Corpus.from_sentences(corpus.sentences()[:3])
    wfstlm.train_ngram(corpus).save(tmp_path / "good")
    options = {"valid": held_out, "tokens": TOKENS, "teacher": tmp_path / "good", "seconds": 30}
    for size, words in (25, little.vocabulary), (60, corpus.vocabulary):
        wfstlm.build_from_text(little, tmp_path / "graph", size=size, **options)
        lm = wfstlm.load(tmp_path / "graph/lm.wlm")
        assert sum(lm.counts) <= size and set(lm.vocabulary) == set(words)


def test_a_wrong_teacher_can_be_corrected_and_json_has_the_stages(cli, trigram):
    Path("text.txt").write_text("THE CAT SEES A DOG\nA DOG HITS THE BALL\nTHE DOG SEES A CAT\n")
    Path("tokens.txt").write_text("\n".join(TOKENS[1:]))
    trigram.save("good")
    command = "build", "text.txt", "--tokens", "tokens.txt", "--blank", len(TOKENS) - 1
    command += "-o", "graph", "--json", "--teacher"
    assert "not a language model" in cli(*command, "text.txt", fails=True)
    found = json.loads(cli(*command, "good"))
    assert found["teacher"] == "good"
    assert list(found["valid"]) == ["n-gram", "teacher", "student", "distilled mix"]
    for name, stage in found["valid"].items():
        assert f"{name}: perplexity {stage['perplexity_known']:.2f}" in cli.err


def test_a_pretrained_teacher_is_adapted_and_kept(tmp_path):
    base = saved(tmp_path / "base", tiny())
    text = wfstlm.Corpus.from_sentences(["THE CAT SAT", "THE DOGS SAT"] * 300)
    graph = wfstlm.build_from_text(text, tmp_path / "graph", tokens=TOKENS, teacher=base, seconds=6)
    assert wfstlm.Decoder(graph).decode(say("THE CAT SAT")).text == "THE CAT SAT"
    assert all(word.isupper() for word in graph.vocabulary.words[3:])
    kept = [wfstlm.describe(tmp_path / "graph" / name) for name in ("teacher.hf", "teacher.rnn")]
    assert all(each["fine_tuned"] for each in kept)


def test_without_the_pretrained_model_the_teacher_is_an_lstm(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(teachers, "_PRETRAINED", {str(tmp_path / "absent"): 0})
    monkeypatch.setattr(build, "distil_teacher", lambda teacher, _: pytest.fail(f"chose {teacher}"))
    (tmp_path / "text.txt").write_text(RAW)
    with pytest.raises(pytest.fail.Exception, match="chose rnn"):
        wfstlm.build_from_text(tmp_path / "text.txt", tmp_path / "graph", tokens=TOKENS, seconds=9)
    assert "training an LSTM as the teacher instead" in caplog.text


@pytest.mark.parametrize(("order", "rescores"), [(3, True), (1, False)])
def test_only_a_good_teacher_rescores(order, rescores, corpus, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(teachers, "_MOST_TOKENS", 2000)
    wfstlm.train_ngram(corpus, order=order).save(teacher := tmp_path / "teacher.wlm")
    wfstlm.build_from_text(corpus, tmp_path / "g", tokens=TOKENS, teacher=teacher, long_span=True, seconds=60)  # fmt: skip
    assert (read_long_span(tmp_path / "g/long-span.bin").teacher is not None) == rescores
    assert ("will not rescore" not in caplog.text) == rescores


def test_a_teacher_that_is_nothing_is_refused(corpus, tmp_path):
    with pytest.raises(wfstlm.WfstlmError, match="a teacher is auto, rnn"):
        wfstlm.build_from_text(corpus, tmp_path / "graph", tokens=TOKENS, teacher="lstm")


@pytest.mark.parametrize("documents", [1, 7, 200])
def test_the_held_out_part_is_a_few_runs_of_the_text(documents):
    lines = [f"s{n} a b" for n in range(2000)]
    parts = ["\n".join(part) + "\n" for part in np.array_split(lines, documents)]
    rest, held = split_held_out(wfstlm.Corpus.from_sentences(parts))
    assert sorted(rest.sentences() + held.sentences()) == sorted(lines)
    assert 60 < len(held.sentences()) < 200 and not set(held.vocabulary) & {"s0", "s1999"}
    numbers = [int(line.split()[0][1:]) for line in held.sentences()]
    assert 2 <= 1 + np.count_nonzero(np.diff(numbers) > 1) <= 12


def test_an_unusual_word_delimiter_can_be_named(cli):
    Path("text.txt").write_text("THE CAT SEES A DOG\n" * 3)
    Path("tokens.txt").write_text("\n".join(TOKENS).replace("|", "~"))
    options = "--tokens", "tokens.txt", "--teacher", "none", "--word-delimiter", "~"
    cli("build", "text.txt", *options, "-o", "graph")
    assert wfstlm.Decoder("graph").decode(say("A DOG SEES A YAK")).text == "A DOG SEES A YAK"


@pytest.mark.parametrize("name", ["teacher.rnn", "words.txt", "lm.wlm", "files.json"])
def test_a_user_s_file_in_the_way_is_refused_before_training(corpus, tmp_path, monkeypatch, name):
    wfstlm.build_from_text(corpus, output := tmp_path / "graph", tokens=TOKENS, teacher="none")
    (output / name).write_text("mine")
    monkeypatch.setattr(build, "distil_teacher", lambda *_: pytest.fail("training began"))
    with pytest.raises(wfstlm.WfstlmError, match=f"{name}: is not what wfstlm wrote"):
        wfstlm.build_from_text(corpus, output, tokens=TOKENS, teacher="rnn", seconds=4)
    assert (output / name).read_text() == "mine"
