"""Expected counts, the whole job of `distill`, and refitting."""

import json
from collections import Counter

import numpy as np
import pytest

import wfstlm
from toys import distribution
from wfstlm.distill import expected
from wfstlm.ngram.fitting import frequencies
from wfstlm.ngram.tables import tables_of


def ppl(model, text):
    return wfstlm.perplexity(model, text).perplexity


def test_an_ngram_teacher_comes_back(trigram, held_out):
    student = wfstlm.distill_ngram(trigram, tokens=10**8, method="expected")
    assert np.abs(student.score(held_out) - trigram.score(held_out)).mean() < 0.03


@pytest.mark.parametrize("kind", ["rnn", "ensemble", "tempered"])
def test_expected_counts_are_those_of_a_long_sample(kind, rnn, trigram):
    teacher = wfstlm.mix([rnn, trigram], weights=[2, 1]) if kind == "ensemble" else rnn
    options = {"temperature": 1.5 if kind == "tempered" else 1.0}
    student = wfstlm.distill_ngram(teacher, tokens=10**7, order=3, **options)
    sample = wfstlm.sample(teacher, tokens=150_000, seed=1, **options)
    lines = [["<s>", *line.split(), "</s>"] for line in sample.sentences()]
    counts = Counter(tuple(line[i : i + 3]) for line in lines for i in range(len(line) - 2))
    for history in (("<s>", "THE"), ("THE", "CAT"), ("BY", "THE")):
        seen = np.array([counts[*history, word] for word in student.vocabulary])
        probs = distribution(
            student,
            [word for word in history if word != "<s>"] if "<s>" in history else ["ON", *history],
        )
        assert probs.sum() == pytest.approx(1, abs=1e-4)
        assert np.abs(probs - seen / seen.sum()).sum() < 0.12


def test_expected_counts_beat_a_sample_of_the_same_size(rnn):
    text = wfstlm.sample(rnn, tokens=30_000, seed=9)
    mean, drawn = (
        ppl(wfstlm.distill_ngram(rnn, tokens=2000, method=method), text)
        for method in ("expected", "sample")
    )
    assert mean < 0.97 * drawn


def test_jobs_and_resuming_change_nothing(rnn, held_out, tmp_path, monkeypatch):
    monkeypatch.setattr(expected, "_BATCH", 4)
    options = {"tokens": 50_000, "order": 4}
    scores = wfstlm.distill_ngram(rnn, jobs=1, **options).score(held_out)
    assert np.array_equal(
        wfstlm.distill_ngram(rnn, jobs=2, checkpoint=tmp_path, **options).score(held_out), scores
    )
    shards, choose, calls = sorted(tmp_path.iterdir()), expected._choose, []
    shards[len(shards) // 2].unlink()
    monkeypatch.setattr(expected, "_choose", lambda *both: calls.append(1) or choose(*both))
    assert np.array_equal(
        wfstlm.distill_ngram(rnn, checkpoint=tmp_path, **options).score(held_out), scores
    )
    assert len(shards) > 6 and len(calls) == 1
    with pytest.raises(wfstlm.WfstlmError, match="differs in its method"):
        wfstlm.distill_ngram(rnn, checkpoint=tmp_path, method="sample", **options)


@pytest.mark.parametrize("method", ["expected", "sample"])
def test_one_command_does_the_whole_job(method, cli, rnn, corpus, held_out, tmp_path):
    rnn.save(tmp_path / "t.rnn")
    for name, lines in (("a.wlm", corpus.sentences()[:30]), ("b.arpa", ["OTHER WORDS", "THE END"])):
        wfstlm.train_ngram(wfstlm.Corpus.from_sentences(lines), order=4).save(tmp_path / name)
    (tmp_path / "valid").write_text("\n".join(held_out.sentences()))
    options = ("--baseline", "a.wlm", "--baseline", "b.arpa", "--valid", "valid", "--size", "600")
    result = json.loads(
        cli(
            "distill",
            "t.rnn",
            "--tokens",
            "50k",
            "--method",
            method,
            *options,
            "-o",
            "out.wlm",
            "--json",
        )
    )
    figures = {name: each["perplexity"] for name, each in result["valid"].items()}
    assert list(figures) == ["teacher", "student", "baseline 1", "baseline 2", "mix", "pruned"]
    assert figures["mix"] < min(figures["student"] * 1.01, figures["baseline 1"])
    assert (result["order"], result["ngrams"]) == (4, 600)
    assert ppl(tmp_path / "out.wlm", held_out) == pytest.approx(figures["pruned"])
    assert not (tmp_path / "out.wlm.checkpoint").exists()


def test_the_smoothing_is_chosen_on_the_validation_text(rnn, held_out):
    options = {"tokens": 3000, "method": "sample", "order": 4}
    each = [
        ppl(wfstlm.distill_ngram(rnn, smoothing=name, **options), held_out)
        for name in ("katz", "kneser-ney")
    ]
    assert (
        ppl(wfstlm.distill_ngram(rnn, valid=held_out, **options), held_out) == min(each) < max(each)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "expected", "smoothing": "katz"}, "only the method sample takes smoothing"),
        ({"method": "guess"}, "must be expected or sample"),
        ({"size": 3}, "cannot hold"),
        ({"tokens": 0}, "1 or more"),
    ],
)
def test_bad_options_are_refused(rnn, options, message):
    with pytest.raises(wfstlm.WfstlmError, match=message):
        wfstlm.distill_ngram(rnn, **{"tokens": 10**12} | options)


def test_one_token_is_enough_for_a_model(rnn):
    assert distribution(wfstlm.distill_ngram(rnn, tokens=1), ["THE"]).sum() == pytest.approx(
        1, abs=1e-4
    )


def test_frequencies_are_those_of_the_models_text(corpus, monkeypatch):
    monkeypatch.setattr("wfstlm.ngram.fitting._MIXING_STEPS", 60)
    model = wfstlm.prune(wfstlm.train_ngram(corpus, order=3), size=250)
    ids, tables = wfstlm.sample(model, tokens=300_000).ids, tables_of(model)
    shares = frequencies(tables)
    before = np.where(np.roll(ids, 1) == 2, 1, np.roll(ids, 1))
    pairs = np.bincount(before * 100 + ids, minlength=100 * 100) / len(ids)
    assert shares[1].ngram == pytest.approx(
        pairs[tables[1].links.parent * 100 + tables[1].links.suffix], abs=1e-3
    )


def test_refitting_keeps_a_model_and_improves_a_pruned_one(corpus):
    model = wfstlm.train_ngram(corpus, order=4)
    text = wfstlm.sample(model, tokens=50_000)
    assert ppl(wfstlm.prune(model, threshold=0, refit=True), text) == pytest.approx(
        ppl(model, text), rel=2e-3
    )
    plain, refitted = (wfstlm.prune(model, size=150, refit=refit) for refit in (False, True))
    assert ppl(refitted, text) < 0.97 * ppl(plain, text)
    assert distribution(refitted, ["THE", "CAT"]).sum() == pytest.approx(1, abs=1e-4)
