from collections import Counter

import pytest

import wfstlm
from toys import SlowArpa, random_lattice, random_sentences


def ngrams(lines, order):
    rows = [["<s>", *line.split(), "</s>"] for line in lines]
    return {tuple(row[i : i + order]) for row in rows for i in range(len(row) - order + 1)}


def trained(lines, order=3):
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(lines), order=order)


def test_hit_ratios_count_the_longest_listed_ngram(tmp_path):
    model, lines = trained(random_sentences(0), 4), random_sentences(1, words=30)
    model.save(tmp_path / "lm.arpa")
    listed, orders = SlowArpa((tmp_path / "lm.arpa").read_text()).entries, Counter()
    for line in lines:
        row = ["<s>", *(w if w in model.vocabulary else "<unk>" for w in line.split()), "</s>"]
        for stop in range(2, len(row) + 1):
            orders[
                max(n for n in range(1, min(stop, 4) + 1) if tuple(row[stop - n : stop]) in listed)
            ] += 1
    hits = wfstlm.backoff_hits(model, wfstlm.Corpus.from_sentences(lines))
    assert hits == pytest.approx([orders[n] / orders.total() for n in (1, 2, 3, 4)])


def test_novel_coverage_equals_set_arithmetic():
    new, old, web = (random_sentences(seed, words=20 + 9 * seed) for seed in range(3))
    found = wfstlm.novel_coverage(
        trained(new), wfstlm.Corpus.from_sentences(web), baseline=trained(old, 2)
    )
    for order in (2, 3):
        novel = {gram for gram in ngrams(new, order) if not {"<s>", "</s>"} & set(gram)}
        novel -= ngrams(old, 2)
        assert found[order - 1] == wfstlm.Coverage(len(novel), len(novel & ngrams(web, order)))


def test_error_coverage_looks_up_substituted_and_deleted_words():
    model = trained(["is a holiday for them", "now then"])
    references = {"a": "today is a holiday for us", "b": "now then"}
    hypotheses = {"a": "today is a day four", "b": "no then too"}
    assert wfstlm.error_coverage(model, references, hypotheses) == wfstlm.Coverage(4, 3)


def test_oracle_wer_falls_from_the_best_path_to_the_lattices():
    lattices = [random_lattice(seed) for seed in range(8)]
    references = {each.id: wfstlm.nbest(each, 9)[-1].text + " more" for each in lattices}
    first, few, all_ = wfstlm.oracle_by_n(lattices, references, [1, 3, 10**5])
    closest = [wfstlm.oracle_path(each, references[each.id]) for each in lattices]
    assert first == wfstlm.word_error_rate(references, lattices).wer >= few >= all_
    assert first > all_ == wfstlm.word_error_rate(references, closest).wer


def test_curves_fall_with_the_size_of_the_model(rnn, trigram, held_out):
    small, large = wfstlm.perplexity_by_tokens(rnn, held_out, [100, 100_000], order=3)
    assert small[0] < large[0] and small[1] > large[1]
    few, whole = wfstlm.perplexity_by_threshold(trigram, held_out, [1e-2, 0])
    assert whole == (sum(trigram.counts), wfstlm.perplexity(trigram, held_out).perplexity_known)
    assert few[0] < whole[0] and few[1] > whole[1]
