from dataclasses import replace

import numpy as np
import pytest

import wfstlm
from toys import all_paths, best_costs, random_lattice, say, sentence_logprob, toy_sentences
from wfstlm.rescore import expansion


@pytest.fixture(scope="module")
def fivegram(corpus):
    return wfstlm.train_ngram(corpus, order=5)


@pytest.fixture(scope="module")
def noisy():
    texts = {f"u{n}": line for n, line in enumerate(toy_sentences(60, seed=11))}
    return texts, {
        name: say(line, noise=1.8, seed=n, peak=4.5) for n, (name, line) in enumerate(texts.items())
    }


@pytest.mark.parametrize("seed", range(8))
def test_each_expanded_path_has_the_model_s_score(fivegram, seed):
    lattice = random_lattice(seed)
    before, after = all_paths(lattice), all_paths(wfstlm.rescore_lattices(lattice, fivegram)[0])
    assert [words for words, _ in before] == [words for words, _ in after]
    for (words, old), (_, new) in zip(before, after, strict=True):
        assert new == pytest.approx([old[0], -sentence_logprob(fivegram, words), old[2]], abs=1e-3)


def test_several_ngrams_combine_log_linearly(trigram, fivegram):
    lattice, weights = (
        random_lattice(0, states=6),
        wfstlm.Weights(0.8, 0.5, model_weights=(0.3, 0.2)),
    )
    found = best_costs(wfstlm.rescore_lattices(lattice, [trigram, fivegram], weights=weights)[0])
    for words, cost in best_costs(lattice).items():
        gain = 0.3 * sentence_logprob(trigram, words) + 0.2 * sentence_logprob(fivegram, words)
        assert found[words] == pytest.approx(cost - gain, abs=1e-3)


def test_nbest_rescoring_scores_each_hypothesis_with_any_model(rnn, trigram):
    lattices, weights = (
        [random_lattice(n) for n in range(4)],
        wfstlm.Weights(0.8, 0.5, model_weights=(1.5,)),
    )
    for model in (rnn, wfstlm.mix([rnn, trigram], weights=[1, 1])):
        for lattice, new in zip(
            lattices, wfstlm.rescore_lattices(lattices, model, n=12, weights=weights), strict=True
        ):
            best = {tuple(each.text.split()): -each.score for each in wfstlm.nbest(lattice, 12)}
            expected = {
                words: cost - 1.5 * sentence_logprob(model, words) for words, cost in best.items()
            }
            assert best_costs(new) == pytest.approx(expected, abs=1e-3)


def test_a_shared_prefix_is_scored_once(trigram, monkeypatch):
    lattices, step, rows = [random_lattice(n) for n in range(3)], wfstlm.NgramModel.step, []
    monkeypatch.setattr(
        wfstlm.NgramModel, "step", lambda m, s, w: rows.append(len(w)) or step(m, s, w)
    )
    wfstlm.rescore_lattices(lattices, trigram, method="nbest", n=30)
    sentences = [
        (*each.text.split(), "</s>") for lattice in lattices for each in wfstlm.nbest(lattice, 30)
    ]
    assert sum(rows) == 1 + len({words[: n + 1] for words in sentences for n in range(len(words))})


def test_a_word_that_the_model_lacks_keeps_its_first_pass_rarity(trigram):
    lattice = random_lattice(0, words=("THE", "YAK"), states=5)
    for words, (_, lm, _) in all_paths(wfstlm.rescore_lattices(lattice, trigram)[0]):
        share = words.count("YAK") * (9 + trigram.unknown_logprob)
        assert lm == pytest.approx(share - sentence_logprob(trigram, words), abs=1e-3)


def test_rescoring_with_the_first_pass_s_model_changes_nothing(graph, trigram, noisy):
    lattices = wfstlm.decode_speech(graph, noisy[1] | {"new": say("A ZEBRA", peak=25)})
    for before, after in zip(lattices, wfstlm.rescore_lattices(lattices, trigram), strict=True):
        assert wfstlm.best_path(after).score == pytest.approx(
            wfstlm.best_path(before).score, abs=1e-3
        )


def test_a_lattice_that_would_blow_up_is_pruned(fivegram, monkeypatch, caplog):
    monkeypatch.setattr(expansion, "MAX_ARCS", 60)
    (found,) = wfstlm.rescore_lattices(random_lattice(0, states=20), fivegram)
    assert len(found.arcs) <= 60 and "random0: pruned" in caplog.text


def test_tuning_recovers_from_bad_weights(graph, fivegram, noisy):
    (texts, scores), bad = noisy, wfstlm.Weights(lm_weight=0.1, word_bonus=2)
    decoder = wfstlm.Decoder(graph, weights=bad, beam=6, max_active=30, closed_vocabulary=True)
    lattices = wfstlm.decode_speech(decoder, scores)
    before = wfstlm.word_error_rate(texts, lattices).errors
    tuned = decoder.with_weights(wfstlm.tune_decoder(decoder, scores, texts))
    assert wfstlm.word_error_rate(texts, wfstlm.decode_speech(tuned, scores)).errors < 0.8 * before
    untuned = wfstlm.word_error_rate(texts, wfstlm.rescore_lattices(lattices, fivegram)).errors
    weights = wfstlm.tune_rescoring(lattices, fivegram, texts)
    assert (
        wfstlm.word_error_rate(
            texts, wfstlm.rescore_lattices(lattices, fivegram, weights=weights)
        ).errors
        < untuned
    )
    with pytest.raises(wfstlm.WfstlmError, match="for 2 models, not 1"):
        wfstlm.rescore_lattices(
            lattices, fivegram, weights=replace(weights, model_weights=np.ones(2).tolist())
        )


def test_a_model_in_another_case_scores_the_same(trigram, corpus, caplog):
    lower = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(map(str.lower, corpus.sentences())))
    one, other = (
        best_costs(wfstlm.rescore_lattices(random_lattice(1), m)[0]) for m in (trigram, lower)
    )
    assert one == pytest.approx(other) and "lacks" not in caplog.text
    wfstlm.rescore_lattices(random_lattice(1, words=("X", "Y")), trigram)
    assert "model 1 lacks" in caplog.text
