"""The memoizer against a direct version that keeps its contexts as tuples.

The checks of the protocol at the end cover caches too.
"""

import json
import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from toys import best_costs, random_lattice, random_sentences, sentence_logprob, toy_sentences
from wfstlm import Corpus
from wfstlm.io.container import create
from wfstlm.lm.storage import file_format
from wfstlm.models.memoizer.discounts import SEATING, schedule_of
from wfstlm.models.memoizer.tree import LARGEST, Tree
from wfstlm.models.retrieval.documents import document_starts
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.models import memoizer_prediction as memoizing


def chain(parameters, above, depth):
    """The discount and the concentration of the contexts of lengths above + 1 to depth."""
    last = len(parameters) - 1
    each = [
        parameters[k, 0] if k <= last else parameters[last, 0] ** (last * math.log(k / (k - 1)))
        for k in range(above + 1, depth + 1)
    ]
    return math.prod(each), parameters[min(above + 1, last), 1] * math.prod(each[above < last :])


class Direct:
    """A restaurant for each history, and for each longest suffix that two histories share."""

    def __init__(self, corpus, order):
        self.depth, self.counts = (order or 10**6) - 1, {(): {END: [1.0, 1.0]}}
        for history, word in self.events(corpus):
            self.insert(history, self.counts, SEATING)
            share = 1.0
            path = self.path(history, self.counts)
            below = [
                self.probability(path[i + 1 :], word, self.counts, SEATING, 0)
                for i in range(len(path))
            ]
            for index, context in enumerate(path):
                d, a = self.values(path[index:], SEATING)
                dishes = self.counts[context]
                new = (a + d * sum(t for _, t in dishes.values())) * below[index]
                c, t = dishes.get(word, (0, 0))
                opens = new / (c - d * t + new) if c else 1.0
                dishes[word] = [c + share, t + share * opens]
                share *= opens
            self.insert((word, *history)[: self.depth], self.counts, SEATING)

    def events(self, corpus):
        for word, starts in zip(corpus.ids.tolist(), document_starts(corpus), strict=True):
            if starts:
                history = (END,)
            yield history[: self.depth], word  # The latest word comes first.
            history = (word, *history)

    @staticmethod
    def path(context, counts):
        return [context[:k] for k in range(len(context), -1, -1) if context[:k] in counts]

    @staticmethod
    def values(path, parameters):
        return chain(parameters, len(path[1]) if path[1:] else -1, len(path[0]))

    def insert(self, history, counts, parameters):
        for length in range(len(history), -1, -1):
            shared = history[:length]
            if longer := [context for context in counts if context[:length] == shared]:
                break
        if shared not in counts:
            lower, above = min(longer, key=len), len(self.path(shared, counts)[0])
            d, e = chain(parameters, above, length)[0], chain(parameters, length, len(lower))[0]
            pieces = {
                w: t + (c - t) * e * (1 - d) / (1 - d * e) for w, (c, t) in counts[lower].items()
            }
            counts[shared] = {w: [pieces[w], t] for w, (_, t) in counts[lower].items()}
            counts[lower] = {w: [c, pieces[w]] for w, (c, _) in counts[lower].items()}
        counts.setdefault(history, {})

    def probability(self, path, word, counts, parameters, uniform):
        if not path:
            return uniform
        parent = self.probability(path[1:], word, counts, parameters, uniform)
        if not (dishes := counts[path[0]]):
            return parent
        (d, a), (c, t) = self.values(path, parameters), dishes.get(word, (0, 0))
        customers, tables = map(sum, zip(*dishes.values(), strict=True))
        return (c - d * t + (a + d * tables) * parent) / (a + customers)

    def score(self, corpus, parameters):
        for history, word in self.events(corpus):
            self.insert(history, counts := dict(self.counts), parameters)
            path, uniform = self.path(history, counts), 1 / (len(corpus.vocabulary) - 1)
            yield math.log(self.probability(path, word, counts, parameters, uniform))


def repetitive(seed, count):
    """Documents of few sentences over few words, so that long contexts return."""
    rng, pool = np.random.default_rng(seed), random_sentences(0, count=6, words=6)
    return [line for _ in range(count) for line in [*rng.choice(pool, rng.integers(1, 6)), ""]]


@pytest.mark.parametrize("order", [None, 1, 2, 3, 6])
def test_it_equals_the_direct_version(order):
    text = Corpus.from_sentences([*repetitive(0, 8), *random_sentences(1, count=12, words=14)])
    model = wfstlm.train_memoizer(text, order=order)
    test = Corpus.from_sentences([*repetitive(1, 4), *random_sentences(2, count=5, words=14)])
    test = replace(
        test, vocabulary=text.vocabulary, ids=text.vocabulary.encode(test.vocabulary)[test.ids]
    )
    expected = list(Direct(text, order).score(test, model._parameters))
    assert model.score(test) == pytest.approx(expected, abs=1e-4)
    assert len(model._nodes) <= 2 * len(text)


def test_the_gradient_is_that_of_the_likelihood(corpus, held_out):
    model, ids = wfstlm.train_memoizer(corpus), held_out.ids
    assert held_out.vocabulary == model.vocabulary
    states = memoizing.text_states(model._nodes, model._slots, ids, document_starts(held_out))
    first, depths, counts = memoizing.visits(model._nodes, model._slots, states, ids, 64)
    values = memoizing.restaurants(schedule_of(model._parameters), depths)

    def at(values):
        return memoizing.likelihood(
            first, np.arange(len(values)), counts, values, len(model.vocabulary)
        )

    total, gradient = at(values)
    assert total == pytest.approx(model.score(held_out).sum(dtype=float), rel=1e-5)
    for nudge in 1e-7 * np.eye(3):
        assert at(values + nudge)[0] - total == pytest.approx((gradient * nudge).sum(), rel=1e-3)


def test_long_contexts_beat_a_trigram(corpus, held_out, trigram):
    full, short = (wfstlm.train_memoizer(corpus, order=order) for order in (None, 3))
    perplexities = [wfstlm.perplexity(m, held_out).perplexity for m in (full, short, trigram)]
    assert perplexities[0] < 0.98 * min(perplexities[1:])


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("valid", [False, True])
def test_an_update_equals_training_on_both_texts(order, valid, held_out, tmp_path):
    first, second = toy_sentences(200, seed=3), [*toy_sentences(80, seed=4), "A BRAND NEW CAT"]
    options = {"valid": held_out if valid else None}
    wfstlm.train_memoizer(Corpus.from_sentences(first), order=order).save(tmp_path / "first")
    old = wfstlm.load(tmp_path / "first")
    before = old.score(held_out)
    new = old.updated(Corpus.from_sentences(second), **options)
    both = wfstlm.train_memoizer(
        Corpus.from_sentences([*first, "", *second]), order=order, **options
    )
    assert (new.vocabulary, new.tokens) == (both.vocabulary, both.tokens)
    assert new.score(held_out) == pytest.approx(both.score(held_out), abs=1e-4)
    assert np.array_equal(old.score(held_out), before)


def test_a_short_update_keeps_the_discounts_and_a_given_vocabulary(corpus):
    old = wfstlm.train_memoizer(corpus, vocabulary=corpus.vocabulary)
    more = Corpus.from_sentences(["CAT CAT ZEBRA THE"] * 3)
    new = old.updated(more)
    assert (new.discounts, new.vocabulary) == (old.discounts, old.vocabulary)
    assert new.score(more).sum() > old.score(more).sum() + 10


def test_gibbs_sweeps_find_the_posterior_number_of_tables():
    """Four customers for `a` after `a`. The seatings with t tables weigh a Stirling number."""
    ids, starts = np.array([3] * 5 + [END], np.int32), np.arange(6) == 0
    tree = Tree(1, len(ids))
    tree.add(ids, starts)
    (d0, a0), (d, a) = parameters = np.array([[0.3, 1.0], [0.5, 2.0]])
    tree.resample(ids, starts, parameters, sweeps=6000, seed=0)
    stirling = np.array(
        [(1 - d) * (2 - d) * (3 - d), 4 * (1 - d) * (2 - d) + 3 * (1 - d) ** 2, 6 * (1 - d), 1]
    )
    t = np.arange(1, 5)
    weights = stirling * np.cumprod((a + d * t) * (t - d0) / (a0 + t + 1))
    after_a = tree.slots[tree.slots["customers"] == 4]
    assert after_a["tables"] == pytest.approx([weights @ t / weights.sum()], abs=0.06)


def test_sweeps_follow_the_seed_and_predict_about_as_well(corpus, held_out):
    plain = wfstlm.train_memoizer(corpus).score(held_out)
    a, b, c = (wfstlm.train_memoizer(corpus, sweeps=3, seed=s).score(held_out) for s in (1, 1, 2))
    assert np.array_equal(a, b) and not np.array_equal(a, c)
    assert a.mean() == pytest.approx(plain.mean(), abs=0.03)


def test_one_word_repeated_takes_linear_time():
    text = Corpus.from_sentences(["a " * 60_000, "a a b"])
    wfstlm.train_memoizer(Corpus.from_sentences(["a b"] * 30)).score(text)
    started = time.process_time()
    assert np.isfinite(wfstlm.train_memoizer(text).score(text)).all()
    assert time.process_time() - started < 10


def test_the_slots_grow_when_they_run_short(corpus, monkeypatch):
    trees = []
    for room in (4, 1):
        monkeypatch.setattr("wfstlm.models.memoizer.tree._SLOTS_PER_TOKEN", room)
        trees.append(Tree(LARGEST, len(corpus)))
        trees[-1].add(corpus.ids, document_starts(corpus))
    assert len(trees[1].slots) > len(corpus) + 1
    assert trees[0].slots.tobytes() == trees[1].slots.tobytes()


@pytest.mark.parametrize(
    ("array", "field", "value"),
    [
        ("nodes", "parent", 10**6),
        ("nodes", "length", 0),
        ("nodes", "first_slot", 10**8),
        ("nodes", "dishes", 2**31 - 1),
        ("nodes", "customers", np.nan),
        ("slots", "target", -5),
        ("slots", "word", 10**6),
        ("slots", "tables", 1e9),
    ],
)
def test_a_damaged_tree_is_refused(corpus, tmp_path, array, field, value):
    model = wfstlm.train_memoizer(corpus)
    getattr(model, f"_{array}")[field][1:] = value
    model.save(tmp_path / "model")
    with pytest.raises(wfstlm.WfstlmError, match="bad context tree"):
        wfstlm.load(tmp_path / "model")


def test_the_command(cli):
    for name, seed in (("a", 0), ("b", 1), ("valid", 2)):
        Path(name).write_text("\n".join(toy_sentences(100, seed)))
    train = ["train", "memoizer", "--valid", "valid", "--json"]
    both = json.loads(cli(*train, "a", "b", "--order", 6, "-o", "both"))
    cli(*train, "a", "--order", 6, "-o", "model")
    assert json.loads(cli(*train, "b", "--update", "model", "-o", "model")) == pytest.approx(both)
    cli("train", "ngram", "a", "-o", "lm.wlm")
    for options, message in [
        (["--update", "lm.wlm"], "lm.wlm: holds no memoizer"),
        (["--update", "model", "--sweeps", 1], "give no --order"),
        (["--order", 0], "1 or more"),
        (["--sweeps", -1], "0 or more"),
    ]:
        assert message in cli(*train, "a", *options, "-o", "x", fails=True)


def test_penn_treebank(data):
    model = wfstlm.train_memoizer(data / "ptb/ptb.train.txt")
    assert wfstlm.perplexity(model, data / "ptb/ptb.test.txt").perplexity < 139


@pytest.fixture(scope="module", params=["memoizer", "limited", "swept", "tiny", "cache", "stacked"])
def model(request, corpus, held_out):
    if request.param == "cache":
        return wfstlm.train_cache(corpus, window=20)
    if request.param == "stacked":
        base = wfstlm.mix(
            [wfstlm.train_memoizer(corpus), wfstlm.train_ngram(corpus)], weights=[1, 1]
        )
        valid = Corpus.from_sentences(2 * toy_sentences(3, seed=7) + toy_sentences(3, seed=8))
        return wfstlm.train_cache(corpus, base=base, valid=valid)
    text = Corpus.from_sentences(["THE"]) if request.param == "tiny" else corpus
    options = {"limited": {"order": 2}, "swept": {"sweeps": 2}}.get(request.param, {})
    return wfstlm.train_memoizer(text, **options)


def test_draws_follow_distributions_that_sum_to_one(model):
    rng, state, size = np.random.default_rng(0), model.start(), len(model.vocabulary)
    for length in range(40):
        expected = np.exp(model.step(state.repeat(size, axis=0), np.arange(size))[0], dtype=float)
        assert expected.sum() == pytest.approx(1, abs=1e-5) and expected[START] < 1e-30
        assert model.probabilities(state)[0] == pytest.approx(expected, abs=1e-6)
        states = state.repeat(draws := 10_000 if length % 13 == 0 else 1, axis=0)
        words, after = model.draw(states, rng)
        deviation = np.bincount(words, minlength=size) - draws * expected
        assert (np.abs(deviation) < 4.5 * np.sqrt(draws * expected) + 1).all()
        assert after.tobytes() == model.step(states, words)[1].tobytes()
        state = after[:1] if length % 7 else model.step(state, rng.integers(size, size=1))[1]


def test_scoring_equals_stepping_in_any_thread(model):
    lines = [*toy_sentences(4, seed=5), "THE UNHEARD CAT"] * 2

    def stepped(_):
        state, logprobs = model.start(), []
        for word in model.vocabulary.encode(" </s> ".join([*lines, ""]).split()):
            before = state.copy()
            logprob, after = model.step(state, np.array([word]))
            assert state.tobytes() == before.tobytes()
            state, logprobs = after, [*logprobs, logprob[0]]
        return logprobs

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(stepped, range(2))
    text = Corpus.from_sentences([*lines, "", *lines])
    assert model.score(text) == pytest.approx(first + second, abs=1e-5)


def test_saved_and_pickled_models_score_the_same(model, held_out, tmp_path):
    model.save(tmp_path / "model")
    copy = pickle.loads(pickle.dumps(wfstlm.load(tmp_path / "model")))
    assert np.array_equal(copy.score(held_out), model.score(held_out))
    meta, arrays = model.stored()
    for name in meta:
        with create(tmp_path / "bad", file_format(model), meta | {name: -1}) as writer:
            writer.add(arrays)
        with pytest.raises(wfstlm.WfstlmError, match="damaged"):
            wfstlm.load(tmp_path / "bad")


def test_foreign_states_never_reach_a_kernel(model):
    states = model.start()
    (states["1"] if states.dtype.names else states)[:] = 10**8
    with pytest.raises(ValueError, match="another model"):
        model.step(states, np.array([END]))


@pytest.mark.parametrize("method", ["expand", "nbest", "iterative"])
def test_rescoring_gives_sentences_their_true_scores(model, method):
    lattice = random_lattice(1, words=["THE", "A", "CAT"][: len(model.vocabulary) - 3], states=5)
    weights = wfstlm.Weights(0.4, 0.5, model_weights=(0.7,))
    (new,) = wfstlm.rescore_lattices([lattice], model, method=method, history=7, weights=weights)
    plain, best = (
        best_costs(replace(lattice, weights=wfstlm.Weights(0.4, 0.5))),
        wfstlm.best_path(new),
    )
    words = tuple(best.text.split())
    assert best.score == pytest.approx(
        0.7 * sentence_logprob(model, words) - plain[words], abs=1e-3
    )


def test_it_teaches_an_ngram(model):
    student, sample = (
        wfstlm.distill_ngram(model, tokens=5000, order=2),
        wfstlm.sample(model, tokens=500, seed=1),
    )
    assert wfstlm.perplexity(student, sample).perplexity < len(model.vocabulary) - 1
