"""Every kind of model against the core of the protocol, and against each capability that it has."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from external_models import Bigram, Everything, LengthPenalty, Speller, TopicScaled, TwoNgrams
from toys import distribution, random_sentences, toy_sentences
from wfstlm.lm import storage
from wfstlm.lm.tempered import Tempered

STORED = Path(__file__).parents[1] / "stored"
FILES = {"lstm": "v2/lstm.rnn", "gru": "v2/gru.rnn", "elman": "v2/elman.rnn"} | {
    kind: f"v2/{kind}.model"
    for kind in "biasing cache hf lsa memoizer relevance reranker topics trigger".split()  # noqa: SIM905
}
QUERY = ["THE CAT SEES A CART", "THE CATS SEE A CAR"]
SENTENCE = ["THE", "CAT", "SEES", "A", "DOG"]


def stored(kind):
    return wfstlm.load(STORED / FILES[kind])


def mixture(corpus, trigram):
    other = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(random_sentences(0, words=5)))
    return wfstlm.mix([stored("lstm"), other, trigram], weights=[3, 1, 2])


MAKERS = {kind: lambda *_, kind=kind: stored(kind) for kind in FILES} | {
    "ngram": lambda corpus, trigram: trigram,
    "pruned": lambda corpus, trigram: wfstlm.prune(trigram, size=80),
    "unigram": lambda corpus, trigram: wfstlm.train_ngram(corpus, order=1),
    "quantized": lambda corpus, trigram: wfstlm.quantize(wfstlm.train_ngram(corpus, order=4), 16),
    "mixture": mixture,
    "ensemble": lambda *_: wfstlm.mix([stored("lstm"), stored("gru")], weights=[1, 2]),
    "adaptive mixture": lambda *_: wfstlm.mix([stored("topics"), stored("cache")], weights=[1, 1]),
    "tempered": lambda *_: Tempered(stored("elman"), 1.5),
    "adapted biasing": lambda *_: wfstlm.adapt(stored("biasing"), QUERY),
    "adapted relevance": lambda *_: wfstlm.adapt(stored("relevance"), QUERY),
    "adapted topics": lambda *_: wfstlm.adapt(stored("topics"), QUERY),
    "external core": lambda corpus, trigram: Bigram.of(corpus),
    "external everything": lambda corpus, trigram: Everything.of(corpus),
    "external speller": lambda *_: Speller(),
    "external reranker": lambda corpus, trigram: LengthPenalty(corpus.vocabulary),
    "external topic": lambda corpus, trigram: TopicScaled(trigram, "BELL"),
    "external second": lambda corpus, trigram: TwoNgrams(trigram, trigram),
}
UNSUMMED = {"hf", "reranker", "external speller", "external reranker"}
UNSAVED = {"tempered", "external core", *(name for name in MAKERS if name.startswith("adapted"))}


@pytest.fixture(scope="module")
def models(corpus, trigram):
    made = {}

    def get(name):
        if name not in made:
            made[name] = MAKERS[name](corpus, trigram)
            if made[name].has_capability(wfstlm.OpenVocabulary):
                made[name] = made[name].with_vocabulary(corpus.vocabulary)
        return made[name]

    return get


@pytest.fixture
def model(request, models):
    return models(request.param)


def for_models(*left_out):
    names = [name for name in MAKERS if not any(name in each for each in left_out)]
    return pytest.mark.parametrize("model", names, indirect=True)


def along(model, words=SENTENCE):
    """The state before each word, the word's id, and its log-probability, all by `step`."""
    ids, states, logprobs = model.vocabulary.encode(words), [model.start()], []
    for word in ids:
        logprob, state = model.step(states[-1], word.reshape(1))
        states.append(state)
        logprobs.append(logprob[0])
    return np.concatenate(states[:-1]), ids, np.array(logprobs)


def check_adaptable(model):
    adapted = model.adapted([text.split() for text in QUERY][: model.query_size])
    assert model.query_size >= 1 and adapted.vocabulary == model.vocabulary
    assert distribution(adapted, ["THE"]).sum() == pytest.approx(1, abs=1e-4)
    assert along(adapted)[2] != pytest.approx(along(model)[2])


def check_tunable(model):
    before = along(wfstlm.adapt(model, QUERY))[2]
    variants = [
        along(wfstlm.adapt(model.with_settings({name: value}), QUERY))[2]
        for name, values in model.setting_choices().items()
        for value in values
    ]
    assert any(variant != pytest.approx(before) for variant in variants)
    assert np.array_equal(along(wfstlm.adapt(model, QUERY))[2], before)


def check_open_vocabulary(model):
    words = wfstlm.Vocabulary([*SENTENCE, "YACHT", "YAK"])
    other = model.with_vocabulary(words)
    assert other.vocabulary == words
    assert along(other)[2] == pytest.approx(along(model)[2], abs=1e-4)
    assert along(other, ["YACHT"])[2] != pytest.approx(along(other, ["YAK"])[2])


def check_follows_documents(model):
    state = model.start()
    for _ in range(3):
        state = model.observe(state, ["THE", "ANTS", "BITE", "AN", "ANT"])
    after, fresh = model.probabilities(state), model.probabilities(model.start())
    assert np.abs(after - fresh).max() > 1e-7


def check_unnormalized(model):
    with pytest.raises(wfstlm.WfstlmError, match="no probabilities"):
        wfstlm.perplexity(model, wfstlm.Corpus.from_sentences(QUERY))
    with pytest.raises(wfstlm.WfstlmError, match="no probabilities"):
        wfstlm.mix([model, model], weights=[1, 1])


def check_scores_trees(model):
    states, ids, logprobs = along(model)
    rows = np.array([3, 0, 3, 1], np.int32)
    assert model.score_words(states, rows, ids[rows]) == pytest.approx(logprobs[rows], abs=1e-4)
    after = model.advance(states[:-1], ids[:-1])
    assert model.step(after, ids[1:])[0] == pytest.approx(logprobs[1:], abs=1e-4)
    # The tree is the sentence, with a branch that has its last word straight after its first.
    parent, length = np.array([[0, 0, 1, 2, 3, 4, 1], [0, 1, 2, 3, 4, 5, 2]], np.int32)
    word = np.array([0, *ids, ids[-1]], np.int32)
    expected = [0, *logprobs, model.step(states[1:2], ids[-1:])[0][0]]
    found = model.score_prefixes(model.start(), parent, word, length)
    assert found == pytest.approx(expected, abs=1e-4)


def check_runs_in_bulk(model):
    assert along(model.on_device("float32", "cpu"))[2] == pytest.approx(along(model)[2], abs=1e-4)
    assert model.shard_tokens >= 1 and 1 <= model.stream_count(100) <= 100
    first, second = (model.sample_text(40, np.random.default_rng(0), 1.0, []) for _ in range(2))
    assert first is second is None or first.sentences() == second.sentences() != []


def check_lists_likely_words(model):
    states = along(model)[0]
    dense = model.probabilities(states)
    for floor in (0.0, 0.1):
        floors = np.full(len(states), floor, np.float32)
        start, stop, word, probability, weight = model.likely_words(states, floors)
        listed = np.zeros_like(dense)
        for index, span in enumerate(map(slice, start, stop)):
            state, member = divmod(index, len(weight))
            assert (probability[span] >= floor).all()
            listed[state, word[span]] += weight[member] * probability[span]
        assert (dense - listed > -1e-4).all() and (dense - listed < floor + 1e-4).all()


def check_blends_states(model):
    states = along(model)[0]
    before = model.probabilities(states[:1])
    for vectors in model.state_vectors(states):
        vectors[0] = vectors.mean(axis=0)
    after = model.probabilities(states[:1])
    assert after.sum() == pytest.approx(1, abs=1e-4) and after != pytest.approx(before, abs=1e-5)


def check_scales_by_topic(model):
    state = model.observe(model.observe(model.start(), SENTENCE), SENTENCE)
    products = model.word_vectors @ model.topic_vector(state)
    ratios = np.maximum(products, 1e-6) if model.linear_topic else np.exp(products)
    scaled = model.ngram.probabilities(model.ngram.start())[0] * ratios
    assert model.probabilities(state)[0] == pytest.approx(scaled / scaled.sum(), abs=1e-4)


def check_mixes_second_ngram(model):
    second, share = model.second_ngram([text.split() for text in QUERY][: model.query_size])
    assert isinstance(second, wfstlm.NgramModel) and 0 < share <= 1
    assert second.vocabulary == model.ngram.vocabulary == model.vocabulary


def check_storable(model):
    again = type(model).from_stored(*model.stored(), model.file_version)
    if again.has_capability(wfstlm.OpenVocabulary):
        again = again.with_vocabulary(model.vocabulary)
    assert type(again) is type(model) and np.array_equal(along(again)[2], along(model)[2])
    assert again.description().keys() == model.description().keys()


CHECKS = {
    wfstlm.Adaptable: check_adaptable,
    wfstlm.Tunable: check_tunable,
    wfstlm.OpenVocabulary: check_open_vocabulary,
    wfstlm.FollowsDocuments: check_follows_documents,
    wfstlm.Unnormalized: check_unnormalized,
    wfstlm.ScoresTrees: check_scores_trees,
    wfstlm.RunsInBulk: check_runs_in_bulk,
    wfstlm.ListsLikelyWords: check_lists_likely_words,
    wfstlm.BlendsStates: check_blends_states,
    wfstlm.ScalesByTopic: check_scales_by_topic,
    wfstlm.MixesSecondNgram: check_mixes_second_ngram,
    wfstlm.Storable: check_storable,
}


def test_every_kind_and_every_capability_is_checked(models):
    every = list(map(models, MAKERS))
    assert {getattr(model, "file_kind", None) for model in every} >= set(storage._READERS)
    public = [getattr(wfstlm, name) for name in wfstlm._NAMES["lm.capabilities"].split()]
    assert set(public) == set(CHECKS)
    external = [models(name) for name in MAKERS if name.startswith("external")]
    assert all(any(model.has_capability(each) for model in external) for each in CHECKS)


@for_models()
def test_each_capability_agrees_with_the_core(model):
    states, ids, logprobs = along(model)
    before = pickle.dumps(states)
    assert model.step(states, ids)[0] == pytest.approx(logprobs, abs=1e-4)
    assert pickle.dumps(states) == before
    for capability, check in CHECKS.items():
        if model.has_capability(capability):
            check(model)


def test_wrappers_have_the_capabilities_of_their_members(models, corpus, held_out):
    plain, rich = models("external core"), models("external everything")

    def claimed(model):
        return {capability for capability in CHECKS if model.has_capability(capability)}

    def cached(base):
        return wfstlm.train_cache(corpus, base=base, valid=held_out, window=4)

    assert not claimed(wfstlm.mix([plain, plain], weights=[1, 1])) | claimed(Tempered(plain, 2))
    assert claimed(wfstlm.mix([rich, rich], weights=[1, 1])) == claimed(rich)
    assert claimed(wfstlm.mix([rich, plain], weights=[1, 1])) == claimed(rich) - {wfstlm.Storable}
    passed_on = {wfstlm.Adaptable, wfstlm.Tunable, wfstlm.RunsInBulk}
    assert claimed(Tempered(rich, 2)) == passed_on | {wfstlm.BlendsStates, wfstlm.FollowsDocuments}
    assert claimed(cached(rich)) - claimed(cached(plain)) == passed_on | {wfstlm.Storable}


@for_models(UNSUMMED)
@pytest.mark.parametrize("history", ["", "A CAT BY THE", "DOG UNHEARD"])
def test_draws_follow_a_distribution_that_sums_to_one(model, history):
    expected = distribution(model, history.split())
    assert expected.sum() == pytest.approx(1, abs=1e-4)
    state, draws = model.start(), 4000
    for word in model.vocabulary.encode(history.split()):
        _, state = model.step(state, np.array([word]))
    assert model.probabilities(state)[0] == pytest.approx(expected, abs=1e-5)
    states = state.repeat(draws, axis=0)
    words, after = model.draw(states, np.random.default_rng(0))
    deviation = np.bincount(words, minlength=len(expected)) - draws * expected
    assert (np.abs(deviation) < 4.5 * np.sqrt(draws * expected) + 2).all()
    stepped = model.step(states[:50], words[:50])[1]
    assert model.step(after[:50], words[:50])[0] == pytest.approx(
        model.step(stepped, words[:50])[0], abs=1e-4
    )


@for_models(UNSUMMED)
@pytest.mark.parametrize("documents", [1, 20])
def test_scoring_a_text_equals_stepping_through_it(model, documents):
    lines = [*toy_sentences(3, seed=5), "THE UNHEARD w1"]
    corpus = wfstlm.Corpus.from_sentences([*lines, ""] * documents)
    state, expected = model.start(), []
    for line in lines:
        observed = model.observe(state, line.split())
        for word in model.vocabulary.encode([*line.split(), "</s>"]):
            logprob, state = model.step(state, np.array([word]))
            expected.append(logprob[0])
        assert model.probabilities(observed) == pytest.approx(model.probabilities(state), abs=1e-5)
    assert model.score(corpus) == pytest.approx(expected * documents, abs=1e-4)


@for_models(UNSAVED, {"reranker", "external reranker"})
def test_a_saved_model_scores_the_same(model, held_out, tmp_path):
    model.save(tmp_path / "model")
    assert np.array_equal(wfstlm.load(tmp_path / "model").score(held_out), model.score(held_out))


@pytest.mark.parametrize("model", sorted(UNSAVED), indirect=True)
def test_other_models_say_that_they_have_no_file(model, tmp_path):
    with pytest.raises(wfstlm.WfstlmError, match="has no file format"):
        model.save(tmp_path / "model")
    assert not model.has_capability(wfstlm.Storable) and not list(tmp_path.iterdir())


@for_models([name for name in MAKERS if name.startswith("external")])
def test_bad_ids_never_reach_a_kernel(model):
    with pytest.raises(ValueError, match="outside the vocabulary"):
        model.step(model.start(), np.array([len(model.vocabulary)]))


def test_perplexity_counts_ends_and_unknown_words(trigram):
    corpus = wfstlm.Corpus.from_sentences(["THE UNHEARD CAT"])
    result, logprobs = wfstlm.perplexity(trigram, corpus), trigram.score(corpus)
    assert (result.tokens, result.oov) == (4, 1)
    assert result.perplexity == pytest.approx(np.exp(-logprobs.mean()), rel=1e-5)
    assert result.perplexity_known == pytest.approx(np.exp(-logprobs[[0, 2, 3]].mean()), rel=1e-5)


def test_em_finds_the_weights_that_made_a_text():
    texts = [wfstlm.Corpus.from_sentences(random_sentences(0, words=size)) for size in (3, 40)]
    models = [
        wfstlm.train_ngram(text, order=order) for text, order in zip(texts, (1, 4), strict=True)
    ]
    drawn = wfstlm.sample(wfstlm.mix(models, weights=[0.3, 0.7], static=False), tokens=60_000)
    assert wfstlm.mix_weights(models, drawn) == pytest.approx([0.3, 0.7], abs=0.04)


@for_models(UNSUMMED, UNSAVED)
def test_the_sum_check_agrees(model, tmp_path):
    model.save(tmp_path / "model")
    assert wfstlm.describe(tmp_path / "model", check=True)["sum_error"] < 1e-4
