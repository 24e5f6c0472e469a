import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import wfstlm
from toys import distribution, toy_sentences
from wfstlm.lm import tempered
from wfstlm.lm.sampler import Sampler, Sampling
from wfstlm.lm.sampling import sample_shards
from wfstlm.lm.tempered import Tempered
from wfstlm.runtime.cluster import workers


def documents(text):
    return [
        [text.vocabulary[word] for word in ids]
        for ids in np.split(text.ids, text.breaks)
        if len(ids)
    ]


def heated(probabilities, temperature):
    powers = probabilities ** (1 / temperature)
    powers[..., 1] = 0  # <s>
    return powers / powers.sum(axis=-1, keepdims=True)


def p_value(text, model, temperature):
    """A G-test of the words that follow each pair of words, against what `step` says of them.

    Each word is expected under its own whole history. Sentence starts are left out, as text has
    no empty sentence.
    """
    size = len(model.vocabulary)
    streams = [ids for ids in np.split(text.ids, text.breaks) if len(ids)]
    length = min(map(len, streams[:-1]))
    grid = np.array([ids[:length] for ids in streams[:-1]])
    seen, expected = np.zeros((2, size, size, size))
    states, (older, last) = model.start(len(grid)), np.full((2, len(grid)), 2)
    for words in grid.T:
        every = np.tile(np.arange(size), len(grid))
        rows = np.exp(model.step(states.repeat(size, axis=0), every)[0].astype(float))
        np.add.at(expected, (older, last), heated(rows.reshape(-1, size), temperature))
        np.add.at(seen, (older, last, words), 1)
        states, older, last = model.step(states, words)[1], last, words
    seen, expected = (np.delete(table, 2, axis=1).reshape(-1, size) for table in (seen, expected))
    large = expected >= 10
    context, word = np.nonzero(~large & large.any(axis=1, keepdims=True))
    host = np.where(large, expected, np.inf).argmin(axis=1)[context]
    for table in (seen, expected):  # Small cells join the least of their context's large ones.
        np.add.at(table, (context, host), table[context, word])
    freedom = large.sum() - large.any(axis=1).sum()
    seen, expected = seen[large], expected[large]
    assert freedom > 30
    return stats.chi2.sf(2 * stats.entropy(seen, expected) * seen.sum(), freedom)


@pytest.mark.parametrize("temperature", [1, 0.7, 1.5])
@pytest.mark.parametrize("kind", ["trigram", "rnn"])
def test_samples_follow_the_teacher_and_no_other_distribution(request, kind, temperature):
    model = request.getfixturevalue(kind)
    text = wfstlm.sample(model, tokens=25_000, temperature=temperature, precision="float32", seed=1)
    assert p_value(text, model, temperature) > 0.001
    assert p_value(text, model, temperature * 1.2) < 1e-6


@pytest.mark.parametrize("temperature", [0.01, 0.5, 100])
def test_a_temperature_is_a_renormalised_power(trigram, monkeypatch, temperature):
    monkeypatch.setattr(tempered, "_BATCH_VALUES", 3 * len(trigram.vocabulary))
    model, history = Tempered(trigram, temperature), ["THE", "CAT"]
    expected = heated(distribution(trigram, history), temperature)
    assert distribution(model, history) == pytest.approx(expected, rel=1e-3, abs=1e-9)
    states = model.start(7)
    for word in model.vocabulary.encode(history):
        states = model.step(states, word.repeat(7))[1]
    assert model.probabilities(states) == pytest.approx(np.tile(expected, (7, 1)), abs=1e-4)


def test_streams_start_with_the_prefixes_in_turn_and_go_on_from_them(trigram, monkeypatch, caplog):
    monkeypatch.setattr(wfstlm.RunsInBulk, "shard_tokens", 4 * 512)
    lines = ["THE CATS HEAR", "A", "THE CAT BY THE GNU"]
    text = wfstlm.sample(trigram, tokens=40 * 512, prefixes=wfstlm.Corpus.from_sentences(lines))
    found, following = documents(text), Counter()
    assert len(found) > 36 and "GNU" in caplog.text
    for words, line in zip(found, itertools.cycle(lines)):
        prefix = line.replace("GNU", "<unk>").split()
        assert words[: len(prefix)] == prefix
        following[line, words[len(prefix)]] += 1
    assert {word for line, word in following if line == lines[0]} <= {"A", "AN", "THE"}


def test_words_outside_the_vocabulary_become_unknown(trigram):
    text = wfstlm.sample(trigram, tokens=500, vocabulary=wfstlm.Vocabulary(["THE", "CAT", "GNU"]))
    assert set(" ".join(text.sentences()).split()) == {"THE", "CAT", "<unk>"}


def stop_after(shards, model, tokens, options):
    with workers(1, None) as pool:
        list(itertools.islice(sample_shards(model, tokens, options, pool), shards))


@pytest.fixture
def stopped(cli, tmp_path, trigram, monkeypatch):
    """The arguments of a command that was stopped after 3 of its 10 shards."""
    monkeypatch.setattr(wfstlm.RunsInBulk, "shard_tokens", 1000)
    trigram.save("lm.wlm")
    stop_after(3, "lm.wlm", 10_000, Sampling(checkpoint="out.txt.checkpoint"))
    return "sample", "lm.wlm", "--tokens", "10k", "-o", "out.txt"


def test_a_stopped_run_resumes_to_the_same_text(cli, tmp_path, stopped, monkeypatch):
    whole, draw, drawn = cli(*stopped[:4]), Sampler.draw, []

    def watched(sampler, shard):
        drawn.extend([shard.number] * (shard.tokens == 1000))
        return draw(sampler, shard)

    monkeypatch.setattr(Sampler, "draw", watched)
    cli(*stopped)
    assert (tmp_path / "out.txt").read_text() == whole
    assert sorted(drawn) == list(range(3, 10))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lm.wlm", "out.txt"]


def test_the_checkpoint_of_another_run_is_refused_and_kept(cli, tmp_path, stopped):
    (tmp_path / "words").write_text("THE\n")
    others = {
        "seed": ("--seed", 1),
        "tokens": ("--tokens", "11k"),
        "temperature": ("--temperature", 2),
        "prefixes": ("--prefixes", "words"),
        "vocabulary": ("--vocab", "words"),
        "precision": ("--precision", "float32"),
    }
    for name, option in others.items():
        message = cli(*stopped, *option, fails=True)
        assert f"out.txt.checkpoint: is from a run that differs in its {name}" in message
    wfstlm.train_ngram(wfstlm.Corpus.from_sentences(toy_sentences(1501, 0))).save("lm.wlm")
    assert "differs in its model" in cli(*stopped, fails=True)
    assert len(list((tmp_path / "out.txt.checkpoint").iterdir())) == 3


def test_a_damaged_shard_is_named(cli, tmp_path, stopped):
    shard = tmp_path / "out.txt.checkpoint" / "000001.shard"
    shard.write_bytes(shard.read_bytes()[:-9])
    assert "000001.shard: the file is cut off" in cli(*stopped, fails=True)
    shard.unlink()
    cli(*stopped)


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--temperature", "0", "the temperature must be"),
        ("--temperature", "nan", "the temperature must be"),
        ("--precision", "half", "the precision must be one of"),
        ("--device", "abacus", "device 'abacus' is not available"),
        ("--prefixes", "none.txt", "none.txt: no such file"),
        ("--checkpoint", "lm.wlm", "lm.wlm: is not a folder"),
    ],
)
def test_a_bad_option_gets_one_line_and_leaves_no_file(
    cli, tmp_path, trigram, option, value, cause
):
    trigram.save("lm.wlm")
    assert cause in cli("sample", "lm.wlm", "--tokens", 9, "-o", "out", option, value, fails=True)
    assert [path.name for path in tmp_path.iterdir()] == ["lm.wlm"]


def test_a_checkpoint_knows_the_weights_of_a_mixture(trigram, corpus, tmp_path):
    models = [trigram, wfstlm.train_ngram(corpus, order=2)]
    wfstlm.sample(wfstlm.mix(models, weights=[0.5, 0.5]), tokens=9, checkpoint=tmp_path)
    with pytest.raises(wfstlm.WfstlmError, match="differs in its model"):
        wfstlm.sample(wfstlm.mix(models, weights=[0.5, 0.500001]), tokens=9, checkpoint=tmp_path)
