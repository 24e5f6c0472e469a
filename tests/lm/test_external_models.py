"""Models from outside the package work in the function of every command, and can be stored."""

import sys

import numpy as np
import pytest

import wfstlm
from external_models import Bigram, Everything, LengthPenalty, Speller, TopicScaled, TwoNgrams
from toys import TOKENS, best_costs, random_lattice, say, sentence_logprob
from wfstlm import WfstlmError
from wfstlm.io.container import Format, create

METHODS = ["nbest", "expand", "iterative"]
MAKERS = {
    "core": lambda corpus, trigram: Bigram.of(corpus),
    "everything": lambda corpus, trigram: Everything.of(corpus),
    "speller": lambda corpus, trigram: Speller(),
    "topic": lambda corpus, trigram: TopicScaled(trigram, "BELL"),
    "second": lambda corpus, trigram: TwoNgrams(trigram, trigram),
    "reranker": lambda corpus, trigram: LengthPenalty(corpus.vocabulary),
}


@pytest.fixture
def model(request, corpus, trigram):
    Everything.calls.clear()
    return MAKERS[request.param](corpus, trigram)


def for_models(*names, but=()):
    return pytest.mark.parametrize(
        "model", [name for name in names or MAKERS if name not in but], indirect=True
    )


def over(model, words):
    return model.with_vocabulary(words) if model.has_capability(wfstlm.OpenVocabulary) else model


@for_models(but=["reranker"])
def test_perplexity_and_mixing(model, trigram):
    words = ["THE", "CAT", "SEES", "A", "DOG"]
    text = wfstlm.Corpus.from_sentences([" ".join(words)])
    expected = np.exp(-sentence_logprob(over(model, text.vocabulary), words) / 6)
    assert wfstlm.perplexity(model, text).perplexity == pytest.approx(expected, rel=1e-4)
    best = min(expected, wfstlm.perplexity(trigram, text).perplexity)
    mixed = wfstlm.mix([model, trigram], tune=text)
    assert wfstlm.perplexity(mixed, text).perplexity < 1.01 * best


@for_models(but=["reranker"])
@pytest.mark.parametrize("temperature", [1, 2])
def test_sampling(model, trigram, temperature, tmp_path):
    options = {"vocabulary": trigram.vocabulary, "temperature": temperature, "jobs": 1}
    text = wfstlm.sample(model, tokens=1500, checkpoint=tmp_path / "shards", **options)
    assert len(text) >= 1500 and "THE" in " ".join(text.sentences()).split()
    assert wfstlm.sample(model, tokens=1500, **options).sentences() == text.sentences()


@for_models("core", "everything", "topic")
@pytest.mark.parametrize("method", ["sample", "expected"])
def test_a_student_comes_near_its_teacher(model, method):
    held_out = wfstlm.sample(model, tokens=2000, seed=1, jobs=1)
    student = wfstlm.distill_ngram(model, tokens=20_000, order=3, method=method, jobs=1)
    students, teachers = (wfstlm.perplexity(each, held_out).perplexity for each in (student, model))
    assert students == pytest.approx(teachers, rel=0.15)


@for_models("everything")
def test_distillation_uses_the_capabilities(model, monkeypatch):
    wfstlm.distill_ngram(model, tokens=1000, order=2, jobs=1)
    assert Everything.calls["likely_words"] and Everything.calls["on_device"]
    sound = model.likely_words
    for place, spoil in [(4, lambda _: np.ones(2)), (1, lambda a: a + 1), (2, lambda a: a + 1)]:

        def spoilt(*given, place=place, spoil=spoil):
            return [spoil(a) if i == place else a for i, a in enumerate(sound(*given))]

        monkeypatch.setattr(model, "likely_words", spoilt)
        with pytest.raises(WfstlmError, match="likely_words gave arrays that do not fit"):
            wfstlm.distill_ngram(model, tokens=1000, order=2, jobs=1)


@for_models("speller")
def test_a_teacher_that_spells_takes_the_baselines_words(model, trigram, held_out):
    student = wfstlm.distill_ngram(model, tokens=2000, baseline=trigram, valid=held_out, jobs=1)
    assert student.vocabulary == trigram.vocabulary


@for_models()
@pytest.mark.parametrize("method", METHODS)
def test_rescoring_finds_the_path_that_the_model_prefers(model, method):
    lattice = random_lattice(1, states=6)
    query = [each.text for each in wfstlm.nbest(lattice, 2)]
    scorer = over(wfstlm.adapt(model, query), wfstlm.Vocabulary(lattice.words))
    costs = {
        words: cost - 0.7 * sentence_logprob(scorer, words)
        for words, cost in best_costs(lattice).items()
    }
    Everything.calls.clear()
    weights = wfstlm.Weights(0.8, 0.5, model_weights=(0.7,))
    options = {"method": method, "n": 500, "beam": 99, "history": 7, "weights": weights, "jobs": 1}
    found = best_costs(wfstlm.rescore_lattices(lattice, model, **options)[0])
    assert found == pytest.approx({words: costs[words] for words in found}, abs=1e-3)
    if method != "iterative":  # That one is a local search.
        assert min(found, key=found.get) == min(costs, key=costs.get)
    if isinstance(model, Everything):
        hook = "score_words" if method == "expand" else "score_prefixes"
        assert Everything.calls["adapted"] and Everything.calls[hook]


@for_models()
def test_tuning(model):
    lattices = [random_lattice(seed) for seed in range(6)]
    references = {each.id: "THE CAT SEES" for each in lattices}
    weights = wfstlm.tune_rescoring(lattices, model, references, n=20, jobs=1)
    assert len(weights.model_weights) == 1
    assert len(weights.model_settings) == model.has_capability(wfstlm.Tunable)

    def errors(found):
        return wfstlm.word_error_rate(references, {e.id: wfstlm.best_path(e).text for e in found})

    rescored = wfstlm.rescore_lattices(lattices, model, n=20, weights=weights, jobs=1)
    assert errors(rescored).errors <= errors(lattices).errors


@pytest.mark.parametrize("kind", ["topic", "second"])
def test_the_search_composes_the_model(kind, trigram, tmp_path):
    bells = wfstlm.Corpus.from_sentences(["THE BELL"] * 9)
    second = wfstlm.train_ngram(bells, vocabulary=trigram.vocabulary, smoothing="witten-bell")
    model = TopicScaled(trigram, "BELL") if kind == "topic" else TwoNgrams(trigram, second)
    doubtful = say("THE BALL")
    doubtful[:, TOKENS.index("E")] = np.maximum(*(doubtful[:, TOKENS.index(c)] for c in "AE"))
    wfstlm.build_graph(model, tokens=TOKENS).save(tmp_path / "graph")
    plain = wfstlm.build_graph(trigram, tokens=TOKENS)

    def text(decoder):
        return wfstlm.best_path(wfstlm.decode_speech(decoder, {"a": doubtful})[0]).text

    assert text(wfstlm.Decoder(plain)) == "THE BALL"
    assert text(wfstlm.Decoder(plain, lm=model)) == "THE BELL"
    assert text(wfstlm.Decoder(tmp_path / "graph")) == "THE BELL"


def test_vectors_that_do_not_fit_never_reach_the_search(trigram):
    model = TopicScaled(trigram, "BELL")
    model.topic_vector = lambda state: np.zeros(2, np.float32)
    with pytest.raises(WfstlmError, match="TopicScaled must give contiguous float32"):
        wfstlm.build_graph(model, tokens=TOKENS)


@for_models(but=["core", "reranker"])
def test_saving_alone_and_inside_other_models(model, trigram, held_out, tmp_path):
    inner = wfstlm.mix([model, trigram], weights=[1, 2])
    for each in (wfstlm.mix([inner, model], weights=[3, 1]), inner, model):
        each.save(tmp_path / "model")
        again = wfstlm.load(tmp_path / "model")
        assert type(again) is type(each)
        assert wfstlm.perplexity(again, held_out) == wfstlm.perplexity(each, held_out)
    assert wfstlm.describe(tmp_path / "model")["kind"] == model.file_kind


@for_models("everything")
def test_describing(model, trigram, tmp_path):
    wfstlm.mix([model, trigram], weights=[1, 1]).save(tmp_path / "model")
    fields = wfstlm.describe(tmp_path / "model", check=True)
    expected = {"kind": "tests.everything", "words": len(model.vocabulary), "boost": 2}
    assert fields["models"][0] == expected and fields["normalized"]


@pytest.mark.parametrize(
    ("kind", "version", "message"),
    [
        ("this.s", 1, r"holds this\.s data, not a model that this release knows; in Python, imp"),
        ("tests.everything", 2, "has tests.everything format version 2, and Everything reads up"),
        ("tests.everything", 1, r"damaged \(Everything cannot read it: KeyError\('words'\)"),
    ],
)
def test_files_that_cannot_be_read(kind, version, message, tmp_path):
    with create(tmp_path / "model", Format(kind, version), {"fields": {}, "models": {}}):
        pass
    with pytest.raises(WfstlmError, match=message):
        wfstlm.load(tmp_path / "model")
    assert "this" not in sys.modules  # A kind is never taken for the name of a module.


@pytest.mark.parametrize(
    ("kind", "message"), [("ngram", "must have a dot"), ("tests.speller", "already belongs to")]
)
def test_a_kind_cannot_be_taken_over(kind, message):
    with pytest.raises(WfstlmError, match=message):
        type("Other", (wfstlm.Storable,), {"file_kind": kind})


def test_what_would_not_load_again_is_not_saved(corpus, tmp_path):
    class Unnamed(Speller):
        pass

    objects, sets = Speller(), Speller()
    objects.stored = lambda: ({}, {"words": np.array([None])})
    sets.stored = lambda: ({"words": {"A"}}, {})
    for model, message in [
        (Unnamed(), "needs a file_kind of its own"),
        (objects, "is not an array of numbers"),
        (sets, "the metadata is not JSON"),
        (wfstlm.mix([Bigram.of(corpus), Speller()], weights=[1, 1]), "Bigram has no file format"),
    ]:
        with pytest.raises(WfstlmError, match=message):
            model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())
