import numpy as np
import pytest

import wfstlm


def test_a_seed_gives_the_same_text_for_any_number_of_jobs(rnn):
    one, two, other = (
        wfstlm.sample(rnn, tokens=210_000, seed=seed, jobs=jobs)
        for seed, jobs in ((1, 1), (1, 2), (2, 2))
    )
    assert np.array_equal(one.ids, two.ids)
    assert not np.array_equal(one.ids[:100], other.ids[:100])
    assert 210_000 <= len(one) < 210_100 and one.vocabulary[one.ids[-1]] == "</s>"


def test_the_state_is_carried_across_sentences():
    lines = ["ONE", "TWO", "THREE"] * 700
    teacher = wfstlm.train_rnn(
        wfstlm.Corpus.from_sentences(lines), hidden=16, dropout=0, epochs=12, jobs=1
    )
    drawn = wfstlm.sample(teacher, tokens=500).sentences()
    followers = [after for before, after in zip(drawn, drawn[1:], strict=False) if before == "ONE"]  # noqa: RUF007
    assert followers.count("TWO") > 0.8 * len(followers) > 20


def test_the_student_is_the_ngram_of_the_samples(rnn, held_out):
    student = wfstlm.distill_ngram(rnn, tokens=20_000, order=4, method="sample", seed=3)
    expected = wfstlm.train_ngram(wfstlm.sample(rnn, tokens=20_000, seed=3), order=4)
    assert np.array_equal(student.score(held_out), expected.score(held_out))


def test_distilling_an_ngram_gives_it_back(trigram, held_out):
    student = wfstlm.distill_ngram(trigram, tokens=400_000, order=3)
    expected = wfstlm.perplexity(trigram, held_out).perplexity
    assert wfstlm.perplexity(student, held_out).perplexity == pytest.approx(expected, rel=0.01)
