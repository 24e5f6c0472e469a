"""The second pass's rescoring: its costs against exact ones, its limits, and each model's part."""

from dataclasses import replace

import numpy as np
import pytest

import wfstlm
from toys import TOKENS, all_paths, best_costs, random_lattice, say
from wfstlm.decode.second_search import Adaptation
from wfstlm.pipelines import recording_rescoring, teachers
from wfstlm.pipelines.long_span import read_long_span, read_text_models
from wfstlm.pipelines.recording_rescoring import Run, SecondPass, rescore_recordings
from wfstlm.rescore import recording
from wfstlm.rescore.recording_ngrams import CLASS_SHARE
from wfstlm.rescore.second_pass_weights import WITH_NEURAL, weighed
from wfstlm.runtime.cluster import Threads
from wfstlm.runtime.errors import WfstlmError

FIELDS = {"ZEBRA": ["GOAT", "PIG", "HAY", "BARN"], "ZEBRO": ["SHIP", "SEA", "MAST", "SAIL"]}


def cost(model, words):
    return -model.score(wfstlm.Corpus.from_sentences([" ".join(words)])).sum()


def rescored(lattice, ngram, classes=None, neural=None):
    models = SecondPass(ngram, None, None, classes, None, neural, None)
    (found,) = rescore_recordings(models, [([lattice], Adaptation((), None))], (), Run(Threads(1)))
    return found


def with_lm(lattice, costs):
    arcs = lattice.arcs.copy()
    arcs["lm"] = costs
    return replace(lattice, arcs=arcs)


@pytest.mark.parametrize("seed", range(6))
def test_a_model_of_short_memory_is_scored_exactly_on_every_path(seed, trigram, monkeypatch):
    monkeypatch.setattr(recording, "_BEAM", 1e3)
    lattice = random_lattice(seed, words=("THE", "CAT"), states=7)
    (part,) = recording.recording_stretches([lattice], trigram)
    assert best_costs(part.lattice) == pytest.approx(best_costs(lattice), abs=1e-4)
    (costs,) = recording.stretch_costs(trigram, [part])
    for words, (_, lm, _) in all_paths(with_lm(part.lattice, costs)):
        assert not words or lm == pytest.approx(cost(trigram, words), abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_model_of_long_memory_is_scored_exactly_on_the_best_path(seed, trigram, rnn):
    (part,) = recording.recording_stretches([random_lattice(seed, states=16)], trigram)
    (costs,) = recording.stretch_costs(rnn, [part])
    best = recording.arc_losses(part.lattice) < 1e-6
    words = wfstlm.best_path(part.lattice).text.split()
    assert costs[best].sum() == pytest.approx(cost(rnn, words), rel=1e-2)


def test_the_class_ngram_is_mixed_in_and_what_else_the_lm_cost_holds_stays(corpus, trigram):
    lattice, other = random_lattice(0, states=6), wfstlm.train_ngram(corpus, order=2)
    mixture = wfstlm.Mixture([trigram, other], [1 - CLASS_SHARE, CLASS_SHARE])
    before, after = best_costs(lattice), best_costs(rescored(lattice, trigram, other).lattice)
    near = [words for words in before if words and before[words] < min(before.values()) + 2]
    assert len(near) > 2
    for words in near:
        added = lattice.weights.lm_weight * (cost(mixture, words) - cost(trigram, words))
        assert after[words] - before[words] == pytest.approx(added, abs=1e-3)


def test_the_neural_model_scores_a_limited_number_of_words(trigram, rnn, monkeypatch):
    lattice, counts = random_lattice(1, states=60), []
    score = recording.operations.score_prefixes

    def counting(model, roots, parent, *rest):
        counts.extend([len(parent) - len(roots)] * (model is rnn))
        return score(model, roots, parent, *rest)

    monkeypatch.setattr(recording.operations, "score_prefixes", counting)
    words = len(wfstlm.best_path(lattice).words) + 1
    for most in 2, 6:
        monkeypatch.setattr(recording_rescoring, "_NEURAL_WORDS_SCORED", most)
        rescored(lattice, trigram, neural=rnn)
        assert 0.7 * most * words < counts.pop() < 1.5 * most * words


def test_a_teacher_that_finds_every_word_costly_deletes_none(trigram):
    class Costly(wfstlm.LanguageModel):
        vocabulary, unknown_logprob = trigram.vocabulary, trigram.unknown_logprob
        start, draw = staticmethod(trigram.start), None

        def step(self, states, words):
            logprobs, after = trigram.step(states, words)
            return logprobs - 3 * (words != trigram.vocabulary.encode(["</s>"])), after

    lattice, counts = random_lattice(2, states=2000), []
    for teacher in trigram, Costly():
        found = weighed(rescored(lattice, trigram, neural=teacher), WITH_NEURAL)
        counts.append(len(wfstlm.best_path(found).words))
    assert counts[1] > 0.97 * counts[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The graph of a text in which only the topic tells ZEBRA from ZEBRO."""
    rng, lines = np.random.default_rng(0), []
    for word in rng.choice([*FIELDS], 700):
        lines += [f"THE {each} IS BY THE {rng.choice(FIELDS[word])}" for each in FIELDS[word] * 3]
        lines += [f"WE SEE A {word}", ""]
    path, text = tmp_path_factory.mktemp("topics") / "graph", wfstlm.Corpus.from_sentences(lines)
    wfstlm.build_from_text(text, path, tokens=TOKENS, teacher="none", long_span=True, order=3)
    return path


@pytest.mark.parametrize("word", FIELDS)
def test_lsa_finds_the_topic_of_a_recording_too_short_to_adapt_to(folder, word):
    last = np.full((1, len(TOKENS)), -20, np.float32)
    last[0, [TOKENS.index("A"), TOKENS.index("O")]] = np.log(0.5)
    scores = {f"a-{each}": say(f"THE {each} IS BY THE {each}") for each in FIELDS[word]}
    scores["a-z"] = np.concatenate([say("WE SEE A ZEBR"), last])
    found = wfstlm.decode_two_passes(folder, scores)
    assert wfstlm.best_path(found[-1]).text == f"WE SEE A {word}"


@pytest.mark.parametrize("sentences", [1, 30])
def test_the_weights_are_those_of_the_docs_whatever_the_length(folder, tmp_path, rnn, sentences):
    scores = {"a": say(" ".join(["THE GOAT IS BY THE BARN"] * sentences))}
    wfstlm.load_graph(folder).save(taught := tmp_path / "taught")
    rnn.save(taught / "teacher.rnn")
    wfstlm.add_long_span(taught, read_long_span(folder / "long-span.bin").passages.text)
    plain = wfstlm.build_graph(folder / "lm.wlm", tokens=TOKENS)
    for graph, expected in (plain, (2, 1)), (folder, (2.3, 2.8)), (taught, (2.6, 4)):
        decoder = wfstlm.Decoder(graph, weights=wfstlm.Weights(2, 1))
        found = wfstlm.decode_two_passes(decoder, scores)[0].weights
        assert (found.lm_weight, found.word_bonus) == pytest.approx(expected)


def test_a_text_of_one_long_sentence_gets_classes_and_a_warning(folder, tmp_path, caplog):
    wfstlm.load_graph(folder).save(tmp_path / "g")
    wfstlm.add_long_span(tmp_path / "g", wfstlm.Corpus.from_sentences(["THE GOAT IS BY " * 13_000]))
    path = tmp_path / "g/long-span.bin"
    classes, lsa = read_text_models(path, read_long_span(path).passages.text)
    assert classes is not None and lsa is None and "has no LSA" in caplog.text


@pytest.mark.parametrize("absent", [0, 1, 2])
def test_the_teacher_for_rescoring_gives_way_to_the_usual_one(absent, corpus, monkeypatch):
    names = ["HuggingFaceTB/SmolLM2-135M", "distilbert/distilgpt2"]

    class Model(str):
        def read(self):
            if self in names[:absent]:
                raise WfstlmError("no such model")

    monkeypatch.setattr(teachers, "named", Model)
    monkeypatch.setattr(teachers.Job, "core_seconds", 1000)
    job = teachers.Job(corpus, corpus, 3, None, "cpu", 1, None, 0, rescores=True)
    assert teachers.choose_teacher(job) == [*(f"hf:{each}" for each in names), "rnn"][absent]
