"""On-line biasing, and the inverted index."""

import math
import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse import random_array

import wfstlm
from toys import (
    TOKENS,
    all_paths,
    count_ngrams,
    distribution,
    followers,
    random_lattice,
    random_sentences,
    say,
    sentence_logprob,
    toy_sentences,
)
from wfstlm.io.container import Format, create, open_container
from wfstlm.lm.mixture import Mixture
from wfstlm.lm.storage import file_format
from wfstlm.models.retrieval.index import Postings, best_units, stored_postings

LINES = [*random_sentences(0, count=120), "<unk>", "w1 <unk> w0", "alone"]
QUERY = ["w1 w2 w0 w7", "w1 w9 unheard w0 w0 w0", "w1 w2 w0"]
HISTORIES = ["", "w0", "w0 w0 w1", "w1 w2 w0", "unheard", "w7 alone", "w0 </s> w1"]


def train(lines=LINES, **options):
    return wfstlm.train_biasing(wfstlm.Corpus.from_sentences(lines), jobs=1, **options)


def terms_of(lines):
    return Counter(
        tuple(words[at : at + n])
        for words in map(str.split, lines)
        for n in (1, 2, 3)
        for at in range(len(words) - n + 1)
        if "<unk>" not in words[at : at + n]
    )


def cosines(lines, query, idf):
    known = terms_of(lines)

    def unit_vector(texts):
        vector = {
            term: count * len(term) * math.log(1 + len(lines) / known[term]) ** idf
            for term, count in terms_of(texts).items()
            if term in known
        }
        return {term: value / math.hypot(*vector.values()) for term, value in vector.items()}

    asked = unit_vector(query)
    return [sum(x * asked.get(t, 0) for t, x in unit_vector([line]).items()) for line in lines]


def witten_bell(lines, weights, order, vocabulary, history):
    table = followers(count_ngrams(lines, order, weights))
    words = ["<s>", *(w if w in vocabulary else "<unk>" for w in history.split("</s>")[-1].split())]
    probs = np.array([(word != "<s>") / (len(vocabulary) - 1) for word in vocabulary])
    for length in range(min(order, len(words) + 1)):
        if seen := table.get(tuple(words[len(words) - length :])):
            counts = np.array([seen.get(word, 0) for word in vocabulary])
            probs = (counts + len(seen) * probs) / (counts.sum() + len(seen))
    return probs


def lm_scores(lattice):
    return {words: -costs[1] for words, costs in all_paths(lattice)}


def scores_under(model, hypotheses):
    return {words: sentence_logprob(model, words) for words in hypotheses}


@pytest.fixture(scope="module")
def model():
    return train(vectors=30)


@pytest.fixture(scope="module")
def toy(corpus):
    return wfstlm.train_biasing(corpus, vectors=40, search_sentences=50, jobs=1)


def test_postings_multiply_like_the_matrix_and_come_back_from_a_file(tmp_path):
    matrix, form = random_array((30, 12), density=0.3, random_state=0), Format("test", 1)
    with create(tmp_path / "index", form, {}) as writer:
        writer.add(Postings.of(matrix).arrays("p/"))
    stored = open_container(tmp_path / "index", form)
    postings = stored_postings(stored, "p/", 12, 30)
    expected = matrix.toarray()[:, [11, 0, 11]] @ [1, -2, 0.5]
    assert postings.products([11, 0, 11], [1, -2, 0.5]) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(ValueError, match="outside"):
        postings.products([12], [1])
    for terms, units in ((13, 30), (12, 10)):
        with pytest.raises(wfstlm.WfstlmError, match="bad postings"):
            stored_postings(stored, "p/", terms, units)


def test_the_best_units_are_those_of_a_stable_sort():
    rng = np.random.default_rng(0)
    for _ in range(300):
        scores = rng.integers(0, rng.integers(1, 50), rng.integers(0, 200)).astype(np.float32)
        scores[scores == 3], k = -np.inf, rng.integers(0, 30)
        assert np.array_equal(best_units(scores, k), np.argsort(-scores, kind="stable")[:k])


@pytest.mark.parametrize("vectors", [0, 25, 10_000])
@pytest.mark.parametrize(("order", "idf"), [(1, 0), (2, 1), (3, 0), (3, 0.5), (5, 0.5)])
def test_both_forms_equal_the_formulas(order, idf, vectors):
    model = train(order=order, idf=idf, vectors=vectors, scale=7, share=0.3)
    weights = [7 * cosine for cosine in cosines(LINES, QUERY, idf)]
    online, offline = wfstlm.adapt(model, QUERY), model.biased_ngram(QUERY)
    for history in HISTORIES:
        biased = witten_bell(LINES, weights, order, model.vocabulary, history)
        assert distribution(offline, history.split()) == pytest.approx(biased, rel=1e-4)
        mixed = distribution(online, history.split())
        static = distribution(model.ngram, history.split())
        assert mixed == pytest.approx(0.3 * biased + 0.7 * static, rel=1e-4)
        assert mixed.sum() == pytest.approx(1, abs=1e-5)


def test_a_given_ngram_lends_its_words_and_survives_the_file(tmp_path):
    other = wfstlm.Corpus.from_sentences([*random_sentences(1, words=8), "extra"])
    static = wfstlm.train_ngram(other, order=4)
    train(ngram=static, order=2, scale=3, share=0.5).save(tmp_path / "model")
    model = wfstlm.load(tmp_path / "model")
    lines = [" ".join(w if w in static.vocabulary else "<unk>" for w in s.split()) for s in LINES]
    weights = [3 * cosine for cosine in cosines(lines, QUERY, 0.5)]
    for history in [*HISTORIES, "extra"]:
        biased = witten_bell(lines, weights, 2, static.vocabulary, history)
        expected = (biased + distribution(static, history.split())) / 2
        found = distribution(wfstlm.adapt(model, QUERY), history.split())
        assert found == pytest.approx(expected, rel=1e-4)
    assert wfstlm.adapt(model, ["extra"]) is model.ngram


def test_the_search_gets_a_model_of_the_most_similar_sentences():
    model = train(search_sentences=9, search_share=0.4, scale=5)
    weights = 5 * np.array(cosines(LINES, QUERY, 0.5))
    best = np.argsort(-weights, kind="stable")[:9]
    second, share = model.second_ngram([text.split() for text in QUERY])
    assert (share, second.vocabulary) == (0.4, model.vocabulary)
    for history in HISTORIES:
        lines, own = [LINES[j] for j in best], weights[best].tolist()
        expected = witten_bell(lines, own, 3, model.vocabulary, history)
        assert distribution(second, history.split()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("query", [[], [""], ["unheard of", "<unk> <s> </s>"]])
def test_a_query_that_shares_no_word_gives_the_static_model(model, query):
    assert wfstlm.adapt(model, query) is model.biased_ngram(query) is model.ngram
    assert model.second_ngram([text.split() for text in query]) is None


def test_unadapted_it_is_the_static_model(toy, trigram, held_out):
    assert np.array_equal(toy.score(held_out), trigram.score(held_out))
    assert np.array_equal(distribution(toy, ["THE"]), distribution(trigram, ["THE"]))


def test_a_query_is_matched_in_case_and_cut_to_size():
    model = train(hypotheses=2)
    whole, cut = (
        wfstlm.adapt(model, [text.upper() for text in QUERY]),
        wfstlm.adapt(model, QUERY[:2]),
    )
    assert np.array_equal(distribution(whole, ["w1"]), distribution(cut, ["w1"]))
    assert not np.allclose(distribution(whole, ["w1"]), distribution(model, ["w1"]))


def test_draws_follow_the_adapted_model(model):
    adapted = wfstlm.adapt(model, QUERY)
    expected = 2000 * distribution(adapted, [])
    words, _ = adapted.draw(adapted.start(2000), np.random.default_rng(0))
    deviation = np.bincount(words, minlength=len(expected)) - expected
    assert (np.abs(deviation) < 4.5 * np.sqrt(expected) + 1).all()


def test_variants_share_the_work_and_equal_models_trained_so(model):
    assert 0 < sum(map(len, model.setting_choices().values())) <= 6
    variant = model.with_settings({"share": 0.8, "scale": 10})
    first, second = wfstlm.adapt(model, QUERY), wfstlm.adapt(variant, QUERY)
    assert first.models[1]._bias is second.models[1]._bias
    expected = distribution(wfstlm.adapt(train(share=0.8, scale=10), QUERY), ["w1"])
    assert distribution(second, ["w1"]) == pytest.approx(expected, rel=1e-5)
    for settings in ({"share": 1.5}, {"scale": 0}, {"scale": math.nan}, {"order": 2}):
        with pytest.raises(wfstlm.WfstlmError, match=min(settings)):
            model.with_settings(settings)


def test_a_mixture_passes_settings_on_to_its_members(model):
    mixture = Mixture([model.ngram, Mixture([model, model.ngram], [1, 1])], [1, 3])
    assert mixture.setting_choices() == {
        f"2.1.{name}": own for name, own in model.setting_choices().items()
    }
    variant = mixture.with_settings({"2.1.share": 0.8})
    assert variant.weights == mixture.weights
    assert variant.models[1].models[0]._settings == model.with_settings({"share": 0.8})._settings
    for name in ("share", "1.share", "3.share", "2.1.order"):
        with pytest.raises(wfstlm.WfstlmError, match=f"no setting {name}"):
            mixture.with_settings({name: 0.5})


def test_threads_copies_and_files_agree(model, tmp_path):
    queries = [[line] for line in LINES[:30]] * 3

    def scores(own, query):
        return distribution(wfstlm.adapt(own, query), ["w0"])

    expected = [scores(model, query) for query in queries]
    model.save(tmp_path / "model")
    loaded = wfstlm.load(tmp_path / "model")
    for own in (
        model,
        loaded,
        pickle.loads(pickle.dumps(model)),
        pickle.loads(pickle.dumps(loaded)),
    ):
        with ThreadPoolExecutor(4) as pool:
            assert np.array_equal(list(pool.map(scores, [own] * 90, queries)), expected)


@pytest.mark.parametrize(
    "name",
    [
        "ids",
        "first_token",
        "inverse_norm",
        "slot",
        "frequent",
        "first_row",
        "sentence",
        "vectors/unit",
    ],
)
@pytest.mark.parametrize("damage", ["negative", "short"])
def test_a_damaged_array_is_refused(model, tmp_path, name, damage):
    meta, arrays = model.stored()
    array = arrays[name].copy()
    array[3] = np.array(-7).astype(array.dtype)
    arrays[name] = array if damage == "negative" else arrays[name][1:]
    with create(tmp_path / "model", file_format(model), meta) as writer:
        writer.add(arrays)
    with pytest.raises(wfstlm.WfstlmError, match="damaged"):
        wfstlm.load(tmp_path / "model")


@pytest.mark.parametrize("field", [{"order": 4}, {"share": 2.0}, {"idf": "x"}, {"ngram": None}])
def test_a_damaged_field_is_refused(model, tmp_path, field):
    meta, arrays = model.stored()
    with create(tmp_path / "model", file_format(model), meta | field) as writer:
        writer.add(arrays)
    with pytest.raises(wfstlm.WfstlmError, match="damaged"):
        wfstlm.load(tmp_path / "model")


@pytest.mark.parametrize("method", ["nbest", "expand", "iterative"])
def test_rescoring_gives_the_scores_of_the_adapted_model(toy, method):
    weights = wfstlm.Weights(0, 0, model_weights=(1.0,))
    for lattice in map(random_lattice, range(3)):
        adapted = wfstlm.adapt(toy, [each.text for each in wfstlm.nbest(lattice, 10)])
        (rescored,) = wfstlm.rescore_lattices(
            [lattice], toy, method=method, beam=1e3, history=2, weights=weights, jobs=1
        )
        found = lm_scores(rescored)
        assert found == pytest.approx(scores_under(adapted, found), abs=1e-3)
        assert found != pytest.approx(scores_under(toy, found), abs=1e-3)


def test_decoding_again_scores_with_the_mixture(cli, toy, trigram):
    lines = toy_sentences(4, seed=3)
    np.savez("in.npz", **{f"u{i}": say(line, noise=1.5, seed=i) for i, line in enumerate(lines)})
    wfstlm.build_graph(trigram, tokens=TOKENS, closed_vocabulary=True).save("graph")
    toy.save("biasing.model")
    cli("decode", "graph", "in.npz", "-o", "hyp", "--lattices", "first")
    cli("decode", "graph", "in.npz", "-o", "hyp", "--lattices", "second", "--lm", "biasing.model")
    both = zip(wfstlm.read_lattices("first"), wfstlm.read_lattices("second"), lines, strict=True)
    for first, second, line in both:
        biased, share = toy.second_ngram([each.text.split() for each in wfstlm.nbest(first, 10)])
        mixture = wfstlm.mix([trigram, biased], weights=[1 - share, share], static=False)
        assert wfstlm.best_path(second).text == line
        found = lm_scores(second)
        assert found == pytest.approx(scores_under(mixture, found), abs=1e-3)
        assert found != pytest.approx(scores_under(trigram, found), abs=1e-3)


def test_the_command_has_the_defaults_of_the_function(cli, tmp_path):
    (tmp_path / "text").write_text("\n".join(LINES))
    cli("train", "biasing", "text", "-o", "model", "--valid", "text")
    train().save("same")
    assert (tmp_path / "model").read_bytes() == (tmp_path / "same").read_bytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--order", 0], "order must be"),
        (["--share", 2], "share must be"),
        (["--scale", "nan"], "scale must be"),
        (["--idf", -1], "idf must be"),
        (["--vectors", 70_000], "vectors must be"),
        (["--hypotheses", 0], "hypotheses must be"),
        (["--search-sentences", 0], "sentences for the search"),
        (["--search-share", -1], "share in the search"),
        (["--vocab", "words"], "no word of the text"),
        (["--vocab", "words", "--ngram", "text"], "its own vocabulary"),
    ],
)
def test_bad_options_give_one_line(cli, tmp_path, options, cause):
    (tmp_path / "text").write_text("a b\n")
    (tmp_path / "words").write_text("c\n")
    assert cause in cli("train", "biasing", "text", "-o", "model", *options, fails=True)


@pytest.mark.parametrize("kind", ["biasing", "lsa"])
def test_raw_prose_gets_a_warning_or_is_read_as_spoken(cli, tmp_path, kind):
    (tmp_path / "raw").write_text("Well, the sales rose 7%.\nWe have 12 shops, and a van.\n\n" * 20)
    cli("train", kind, "raw", "-o", "written")
    assert "normalize --spoken" in cli.err and "shops," in wfstlm.load("written").vocabulary
    cli("train", kind, "raw", "--spoken", "--valid", "raw", "-o", "spoken")
    words = set(wfstlm.load("spoken").vocabulary)
    assert "punctuation" not in cli.err and {"well", "seven", "percent", "shops"} < words
    wfstlm.load("spoken").ngram.save("spoken.wlm")
    cli("train", kind, "raw", "--ngram", "spoken.wlm", "-o", "mismatched")
    assert "many of its words are unknown" in cli.err
