"""Lattices and lists with written words, such as Whisper's, against models in spoken form."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from external_models import Speller
from toys import all_paths, best_costs, random_lattice, sentence_logprob, toy_sentences
from wfstlm.rescore.read_aloud import for_written_words

STORED = Path(__file__).parents[1] / "stored/v2"
READINGS = {"The": "THE", "cat,": "CAT", "dog.": "DOG", '"cat-dog",': "CAT DOG", "--": ""}
METHODS = ("expand", "nbest", "iterative")
ALONE = wfstlm.Weights(0, 0, model_weights=(1,))


def cheapest(model, words):
    """Each written word goes on or starts a sentence, whichever is cheaper."""

    def read(state, spoken):
        total = 0.0
        for word in model.vocabulary.encode(spoken):
            logprob, state = model.step(state, word.reshape(1))
            total -= float(logprob[0])
        return total, state

    total, state = 0.0, model.start()
    for word in words:
        ways = (read(state, [*before, *READINGS[word].split()]) for before in ([], ["</s>"]))
        cost, state = min(ways, key=lambda way: way[0])
        total += cost
    return total


def lists(path, **texts):
    lines = (
        json.dumps({"id": name, "score": -0.5 * rank, "text": text})
        for name, hypotheses in texts.items()
        for rank, text in enumerate(hypotheses)
    )
    (file := path / "lists.jsonl").write_text("\n".join(lines))
    return file


def model_costs(file, model):
    (scored,) = wfstlm.rescore_lattices(file, model, weights=ALONE)
    return {" ".join(words): costs[1] for words, costs in all_paths(scored)}


def written_lattice(seed):
    """Its best path has punctuation, whatever the seed."""
    lattice = random_lattice(seed, tuple(READINGS), states=7)
    lattice.arcs["word"][: lattice.first_arc[1]] = 1
    return lattice


@pytest.mark.parametrize("seed", range(4))
def test_an_ngram_scores_every_path_by_its_cheapest_reading(trigram, seed):
    lattice = written_lattice(seed)
    before, after = all_paths(lattice), all_paths(wfstlm.rescore_lattices(lattice, trigram)[0])
    assert [words for words, _ in before] == [words for words, _ in after]
    for (words, old), (_, new) in zip(before, after, strict=True):
        assert new == pytest.approx([old[0], cheapest(trigram, words), old[2]], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_a_network_the_spoken_words(method):
    model, lattice = wfstlm.load(STORED / "lstm.rnn"), written_lattice(1)
    (scored,) = wfstlm.rescore_lattices(
        lattice, model, method=method, history=7, beam=100, weights=ALONE
    )
    words = tuple(wfstlm.best_path(scored).text.split())
    (costs, *_) = (costs for path, costs in all_paths(scored) if path == words)
    assert costs[1] == pytest.approx(cheapest(model, words), abs=1e-3)


@pytest.mark.parametrize("kind", "biasing cache hf lsa memoizer relevance topics trigger".split())  # noqa: SIM905
def test_every_kind_of_model_ignores_capitals_and_commas(kind, tmp_path):
    texts = ["The cat, sees a dog", "the cat sees a, Dog", "The cat, sees a bell"]
    file, model = lists(tmp_path, u1=texts, u2=texts), wfstlm.load(STORED / f"{kind}.model")
    found = [
        best_costs(wfstlm.rescore_lattices(file, model, method=m, context=True, weights=ALONE)[1])
        for m in METHODS[:2]
    ]
    first, second, third = (found[0][tuple(text.split())] for text in texts)
    assert second - 0.5 == pytest.approx(first, abs=1e-3) != third - 1
    assert found[1] == pytest.approx(found[0], abs=1e-2)


def test_numbers_are_read_and_an_unknown_word_is_charged(tmp_path):
    said = ["sales were seven point eight billion dollars in q four"] * 3 + ["sales were flat"]
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(said), order=3)
    texts = ["Sales were $7.8 billion,", "Sales were Zork,", "Sales were Q4,", "Sales were,"]
    costs = model_costs(lists(tmp_path, u=texts), model)
    ids = model.vocabulary.encode(["sales", "were", "seven", "point", "eight", "billion"])
    state, total = model.start(), 0.0
    for word in ids:
        logprob, state = model.step(state, word.reshape(1))
        total -= logprob[0]
    assert costs[texts[0]] == pytest.approx(total, abs=1e-3)
    assert costs[texts[3]] < costs[texts[2]] < costs[texts[1]]
    assert costs[texts[1]] - costs[texts[3]] == pytest.approx(16, abs=3)


def test_a_model_of_written_text_gets_the_words_as_written(tmp_path):
    texts = ["Yes, the cat sat.", "yes the cat sat"]
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences([texts[0]] * 3 + texts), order=2)
    expected = {text: -sentence_logprob(model, text.split()) for text in texts}
    assert model_costs(lists(tmp_path, u=texts), model) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("make", [Speller, lambda: wfstlm.load(STORED / "hf.model")])
def test_trees_of_readings_agree_with_steps(make):
    (model,) = for_written_words([make()], ["The", "cat,"])
    model = model.with_vocabulary(wfstlm.Vocabulary(READINGS))
    words = model.vocabulary.encode(["--", "The", "dog.", "--", '"cat-dog",', "</s>"])
    state, expected = model.start(), [0.0]
    for word in words:
        logprob, state = model.step(state, word.reshape(1))
        expected.append(logprob[0])
    length = np.arange(len(words) + 1, dtype=np.int32)
    found = model.score_prefixes(model.start(), (length - 1).clip(0), np.append(0, words), length)
    assert found == pytest.approx(expected, abs=1e-3) and found[-1] == 0 > found[-2]


def test_default_weights_follow_the_lattice_and_offset_the_cost_of_words(cli, trigram, tmp_path):
    lattice = replace(written_lattice(0), weights=wfstlm.Weights(0.2, 0.7))
    weights = wfstlm.rescore_lattices(lattice, trigram)[0].weights
    assert (weights.lm_weight, weights.word_bonus) == pytest.approx((0.2, 0.7))
    trigram.save("lm.wlm")
    file = lists(tmp_path, u=["The cat sees a dog, by the car.", "The cat."])
    report = json.loads(cli("rescore", file, "--lm", "lm.wlm", "-o", "hyp", "--json"))
    assert report["weights"]["word_bonus"] > 0
    assert Path("hyp").read_text() == "u The cat sees a dog, by the car.\n"


def test_scores_that_were_divided_by_length_get_a_warning(cli, trigram):
    trigram.save("lm.wlm")
    rows = (f"u{u} {n} {-0.2 - n / 50} The cat, {n}" for u in range(6) for n in range(1, 5))
    Path("lists.tsv").write_text("\n".join(rows))
    cli("rescore", "lists.tsv", "--lm", "lm.wlm")
    assert "divided by length" in cli.err
    message = cli("rescore", "lists.tsv", "--lm", "lm.wlm", "--first-pass-lm", "lm.wlm", fails=True)
    assert "written words" in message


@pytest.fixture
def call(tmp_path):
    """Lists whose second hypothesis is right, and one written reference for all of them."""
    right = [line.capitalize() + "." for line in toy_sentences(24, seed=5)]
    wrong = [" an, ".join(line.split(" ", 1)) for line in right]
    (reference := tmp_path / "call.txt").write_text(" ".join(right))
    pairs = {f"call-{n:02}": pair for n, pair in enumerate(zip(wrong, right, strict=True))}
    return lists(tmp_path, **pairs), reference, right


def test_tuning_on_one_written_reference_for_a_call(call, trigram):
    file, reference, right = call
    weights = wfstlm.tune_rescoring(file, trigram, reference)
    found = wfstlm.rescore_lattices(file, trigram, weights=weights)
    assert [wfstlm.best_path(each).text for each in found] == right


def test_a_reranker_learns_words_and_not_their_punctuation(call, tmp_path):
    file, reference, _ = call
    reranker = wfstlm.train_reranker(file, reference, method="perceptron", freedom=1)
    file = lists(tmp_path, u=["the; An cat sees a dog", "the; cat sees a dog"])
    assert (
        wfstlm.best_path(wfstlm.rescore_lattices(file, reranker)[0]).text == "the; cat sees a dog"
    )


def test_forms_of_one_word_pool_their_posteriors(cli, tmp_path):
    texts = ["Yes, amazing grew.", "Yes, Amazon, grew.", "yes amazon grew", "Yes Amazon Grew"]
    file = lists(tmp_path, u=texts)
    (lattice,) = wfstlm.read_lattices(file)
    share = 1 / np.exp(-0.5 * np.arange(4)).sum()
    confidences = [word.confidence for word in wfstlm.best_path(lattice, confidences=True).words]
    assert confidences == pytest.approx([1, share, 1], abs=1e-4)
    assert wfstlm.mbr_path(lattice).text == "Yes, Amazon, grew."
    assert list(map(len, wfstlm.confusion_network(lattice))) == [1, 2, 1]
    assert "amazon" in wfstlm.oracle_path(lattice, "YES AMAZON GREW").text.lower()
    Path("ref").write_text("u YES! AMAZON GREW\n")
    assert json.loads(cli("lattice", "oracle", file, "ref", "--json"))["wer"] == 0


def test_cased_words_in_spoken_form_stay_apart(tmp_path):
    (lattice,) = wfstlm.read_lattices(lists(tmp_path, u=["was Sie sehen", "was sie sehen"]))
    assert list(map(len, wfstlm.confusion_network(lattice))) == [1, 2, 1]
