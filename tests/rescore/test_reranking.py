"""Rerankers against their formulas, and in use."""

import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from toys import edit_distance
from wfstlm import WfstlmError
from wfstlm.io.container import create
from wfstlm.lm.storage import file_format
from wfstlm.models.reranker.model import METHODS
from wfstlm.rescore.reranking import train_reranker


def confused(seed, count):
    """Lists of scores and words, best first, that mistake A for UH; and their references."""
    rng, lists, references = np.random.default_rng(seed), {}, {}
    for number in range(count):
        truth = ["THE", "A", *rng.choice(["A", "CAT", "DOG"], 3)]
        heard = {
            tuple(
                "UH" if w == "A" and rng.random() < 0.6 else w for w in truth[: rng.integers(4, 6)]
            )
            for _ in range(5)
        }
        scored = [(round(-rng.random(), 4), list(words)) for words in sorted({*heard, (*truth,)})]
        lists[f"u{number}"], references[f"u{number}"] = sorted(scored)[::-1], " ".join(truth)
    return lists, references


def written(lists, path):
    rows = (
        f"{name}\t{rank}\t{score}\t{' '.join(words)}\n"
        for name, own in lists.items()
        for rank, (score, words) in enumerate(own, 1)
    )
    path.write_text("".join(rows))
    return path


def ngrams(words):
    said = ["<s>", *words, "</s>"]
    return Counter(
        tuple(said[end - n : end]) for end in range(2, len(said) + 1) for n in (1, 2, 3) if n <= end
    )


def score(model, words):
    state, total = model.start(), 0.0
    for word in model.vocabulary.encode([*words, "</s>"]):
        own, state = model.step(state, word.reshape(1))
        total += own[0]
    return total


LISTS, REFERENCES = confused(0, 25)
FEATURES = sorted({f for own in LISTS.values() for _, words in own for f in ngrams(words)})
DENSE = [
    (
        np.array([first for first, _ in own]),
        np.array([[ngrams(words)[f] for f in FEATURES] for _, words in own]),
        np.array([edit_distance(words, REFERENCES[name].split()) for _, words in own]),
    )
    for name, own in LISTS.items()
]


def slow_perceptron(rate):
    weights, history = np.zeros(len(FEATURES)), []
    for first, counts, errors in DENSE * 3:
        chosen = np.argmax(first + counts @ weights)
        if errors[chosen] > errors.min():
            weights = weights + rate * (counts[errors.argmin()] - counts[chosen])
        history.append(weights)
    return np.mean(history, axis=0)


def slow_minimum(method, variance):
    from scipy.optimize import minimize

    def loss(weights):
        total = weights @ weights / (2 * variance)
        for first, counts, errors in DENSE:
            mass, extra = np.exp(first + counts @ weights), errors - errors.min()
            if method == "mert":
                total += mass @ extra / mass.sum()
            else:
                total += np.log(mass @ (1 + extra * (method == "wgclm")) / mass[errors.argmin()])
        return total

    return minimize(loss, np.zeros(len(FEATURES)), method="L-BFGS-B").x


@pytest.fixture(scope="module")
def lists(tmp_path_factory):
    return written(LISTS, tmp_path_factory.mktemp("lists") / "lists")


@pytest.fixture(scope="module")
def reranker(lists):
    return train_reranker(lists, REFERENCES, freedom=1)


@pytest.mark.parametrize("method", METHODS)
def test_it_equals_the_formula(lists, method):
    model = train_reranker(lists, REFERENCES, method=method, freedom=0.1)
    weights = slow_perceptron(0.1) if method == "perceptron" else slow_minimum(method, 0.1)
    for own, (_, counts, _) in zip(LISTS.values(), DENSE, strict=True):
        assert [score(model, words) for _, words in own] == pytest.approx(
            counts @ weights, abs=0.01
        )


@pytest.mark.parametrize("method", METHODS)
def test_the_command_lowers_the_errors_of_new_lists(cli, lists, method):
    Path("ref").write_text("".join(f"{name} {text.lower()}\n" for name, text in REFERENCES.items()))
    cli("train", "reranker", lists, "--ref", "ref", "--method", method, "-o", "m")
    new, references = confused(1, 40)
    cli("rescore", written(new, Path("new")), "--lm", "m", "-o", "hyp")
    before = wfstlm.word_error_rate(references, {k: " ".join(v[0][1]) for k, v in new.items()})
    assert wfstlm.word_error_rate(references, "hyp").errors < before.errors / 2


@pytest.mark.parametrize("method", ["nbest", "expand", "iterative"])
def test_rescoring_adds_the_weights_as_they_are(lists, reranker, method):
    model = pickle.loads(pickle.dumps(reranker))
    for result in wfstlm.rescore_lattices(lists, model, method=method, beam=99, history=7):
        totals = {" ".join(words): s + score(reranker, words) for s, words in LISTS[result.id]}
        best = wfstlm.best_path(result)
        assert best.score == pytest.approx(totals[best.text], abs=1e-4)
        if method != "iterative":  # It may stop at a local maximum.
            assert best.text == max(totals, key=totals.get)


def test_unseen_words_and_longer_ngrams_have_no_weight(lists):
    model = train_reranker(lists, REFERENCES, order=1, freedom=1)
    assert score(model, ["NEW"]) == 0
    assert score(model, ["UH", "NEW", "A"]) == pytest.approx(score(model, ["A", "UH"]))
    assert score(model, ["UH"]) < 0 < score(model, ["A"])


def test_it_has_no_probabilities(cli, reranker):
    reranker.save("m")
    Path("text").write_text("THE CAT\n")
    assert "no probabilities" in cli("ppl", "m", "text", fails=True)
    assert "no probabilities" in cli("sample", "m", "--tokens", 9, "-o", "out", fails=True)


def test_bad_input_is_refused(lists, reranker, tmp_path):
    for references, options, message in [
        (REFERENCES, {"method": "svm"}, "method must be"),
        (REFERENCES, {"order": 4}, "order must be"),
        (REFERENCES, {"freedom": 0}, "freedom must be"),
        (REFERENCES, {"n": 1}, "two lists"),
        ({"other": "A"}, {}, "has a reference"),
    ]:
        with pytest.raises(WfstlmError, match=message):
            train_reranker(lists, references, **options)
    meta, arrays = reranker.stored()
    with create(tmp_path / "m", file_format(reranker), meta) as writer:
        writer.add(arrays | {"keys": arrays["keys"][::-1]})
    with pytest.raises(WfstlmError, match="damaged"):
        wfstlm.load(tmp_path / "m")
