import json
import pickle
import re
import sys
from collections import Counter

import numpy as np
import pytest
import torch
from scipy.stats import chisquare

import wfstlm
from hf_models import PIECES, WINDOW, saved, tiny
from wfstlm.io.container import create
from wfstlm.lm.protocol import LanguageModel
from wfstlm.models.hf.generation import corpus_of
from wfstlm.models.hf.origins import FORMAT
from wfstlm.models.hf.train import train_hf

transformers = pytest.importorskip("transformers")
tokenizers = pytest.importorskip("tokenizers")

# How the model should see each word: within a sentence, and at its start.
SPELLED = {
    "THE": ([" the"], [" The"]),
    "CAT": ([" cat"], [" Cat"]),
    "CATS": ([" cat", "s"], [" Cat", "s"]),
    "SAT": ([" sat"], [" Sat"]),
    "DOG": ([" dog"], [" Dog"]),
    "ROME": ([" Rome"], [" Rome"]),
    "I": ([" I"], [" I"]),
    "ZED": ([" ", "z", "e", "d"], [" ", "Z", "e", "d"]),
}
Corpus = wfstlm.Corpus.from_sentences


@pytest.fixture(scope="module")
def module():
    return tiny()


@pytest.fixture(scope="module")
def name(module, tmp_path_factory):
    return saved(tmp_path_factory.mktemp("gpt2"), module)


@pytest.fixture(scope="module")
def model(name):
    return wfstlm.load(name)


def sentences(count, seed):
    rng = np.random.default_rng(seed)
    return [" ".join(rng.choice(list(SPELLED), rng.integers(1, 6))) for _ in range(count)]


def following(module, history, window=WINDOW, temperature=1.0):
    while len(history) > window:
        history = history[window // 2 :]
    with torch.no_grad():
        logits = module(torch.tensor([[PIECES.index(piece) for piece in history]])).logits[0, -1]
    return dict(zip(PIECES, torch.softmax(logits.double() / temperature, 0).tolist(), strict=True))


def slowly(module, document, window=WINDOW):
    """A forward pass for every piece."""
    history, probs = [PIECES[0], "."], []
    for sentence in document:
        for place, word in enumerate([*sentence.split(), None]):
            now = following(module, history, window)
            prob = 1 / sum(p for piece, p in now.items() if piece[0] in " .!")
            if word is None:
                probs.append(prob * (now["."] + now["!"]))
                history.append(".")
                continue
            for piece in SPELLED[word][place == 0]:
                prob *= now[piece]
                history.append(piece)
                now = following(module, history, window)
            probs.append(prob * sum(p for piece, p in now.items() if not piece[0].isalpha()))
    return np.log(probs)


def test_scores_equal_a_pass_for_each_piece_also_beyond_the_window(model, module):
    documents = [sentences(14, 0), sentences(2, 0), sentences(3, 1)]
    corpus = Corpus(["\n".join([*document, ""]) for document in documents])
    expected = np.concatenate([slowly(module, document) for document in documents])
    assert len(expected) > 2 * WINDOW and model._network.reads_trees
    np.testing.assert_allclose(model.score(corpus), expected, atol=1e-4)
    stepped = LanguageModel.score(model.with_vocabulary(corpus.vocabulary), corpus)
    np.testing.assert_allclose(stepped, expected, atol=1e-4)
    result = wfstlm.perplexity(model, corpus)
    assert result.oov == 0 and result.perplexity == pytest.approx(np.exp(-expected.mean()), 1e-4)


@pytest.mark.parametrize(
    ("kind", "sizes", "trees"),
    [
        ("llama", {"intermediate_size": 16, "num_key_value_heads": 1}, True),
        ("bloom", {}, False),
    ],
)
def test_other_architectures(tmp_path, kind, sizes, trees):
    other = tiny(kind, hidden_size=16, num_hidden_layers=1, num_attention_heads=2, **sizes)
    model, lines = wfstlm.load(saved(tmp_path, other)), ["THE CAT SAT", "THE CATS", "THE CAT", "I"]
    expected = np.concatenate([slowly(other, [line]) for line in lines])
    assert model._network.reads_trees == trees
    np.testing.assert_allclose(model.score(Corpus(["\n\n".join(lines)])), expected, atol=1e-4)
    assert len(wfstlm.sample(model, tokens=200, jobs=1)) >= 200


def test_words_sum_to_at_most_one(model):
    bound = model.with_vocabulary(wfstlm.Vocabulary(SPELLED))
    sums = bound.probabilities(bound.observe(bound.start(), ["CAT"])).sum(axis=1)
    assert 0.1 < sums[0] < 1


def write_lists(path, lists):
    path.write_text(
        "".join(
            f"u{u}\t{rank}\t{-0.01 * rank}\t{line}\n"
            for u, lines in enumerate(lists)
            for rank, line in enumerate(lines, 1)
        )
    )
    return path


def test_rescoring_is_exact_and_reads_a_shared_prefix_once(model, module, tmp_path):
    tails = sorted(set(sentences(30, 2)))
    lists = [[f"THE CAT SAT I DOG {tail}" for tail in tails], ["ZED " * 9 + "I", "ROME", ""]]
    weights, read = wfstlm.Weights(lm_weight=0, word_bonus=0, model_weights=(1.0,)), []
    hook = model._network.module.register_forward_pre_hook(lambda _, a: read.append(a[0].numel()))
    lattices = wfstlm.rescore_lattices(write_lists(tmp_path / "n", lists), model, weights=weights)
    hook.remove()
    assert len(read) <= 4 and sum(read) < 7 * len(tails)  # The shared prefix alone has 7 pieces.
    for lattice, lines in zip(lattices, lists, strict=True):
        found = {each.text: each.score for each in wfstlm.nbest(lattice, 100)}
        expected = {s: slowly(module, [s]).sum() - 0.01 * k for k, s in enumerate(lines, 1)}
        assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("temperature", [1.0, 0.6])
def test_generated_pieces_follow_the_network(model, module, temperature, monkeypatch):
    """The pieces before and after the window first moves, while other streams finish."""
    from wfstlm.models.hf import generation

    network, seen = model._network, []
    advance, choose = network.advance, generation._choose

    def watched(texts, cache):
        seen.append([texts])
        return advance(texts, cache)

    def chosen(logits, rng):
        seen[-1].append(choose(logits, rng))
        return seen[-1][1]

    monkeypatch.setattr(network, "advance", watched)
    monkeypatch.setattr(generation, "_choose", chosen)
    prompts = [np.zeros(0, np.int32)] * 300
    generation.generate(network, prompts, 300 * 8, np.random.default_rng(0), temperature)
    assert len(seen) > WINDOW + 6 and 0 < len(seen[WINDOW][0]) < 300
    rng, ranks = np.random.default_rng(1), []
    for texts, drawn in seen[: WINDOW + 6]:  # A piece's place in its distribution is uniform.
        with torch.no_grad():
            probs = torch.softmax(
                module(torch.tensor(texts)).logits[:, -1] / temperature, 1
            ).numpy()
        own = probs[np.arange(len(drawn)), drawn]
        ranks += list((probs * (probs < own[:, None])).sum(axis=1) + own * rng.random(len(own)))
    assert chisquare(np.histogram(ranks, 20, (0, 1))[0]).pvalue > 1e-3


def test_sampled_words_follow_the_model(tmp_path):
    """With no pieces but words and a stop, samples have the distribution that is scored."""
    module, words = tiny(tie_word_embeddings=False, n_embd=16, n_layer=1, n_head=2), ["CAT", "DOG"]
    with torch.no_grad():  # One constant feature rules the other pieces out.
        module.transformer.ln_f.weight[0], module.transformer.ln_f.bias[0] = 0, 1
        module.lm_head.weight[:, 0] = torch.tensor([-50 * (p not in (" cat", " dog", "!")) for p in PIECES])  # fmt: skip
    model = wfstlm.load(saved(tmp_path, module)).with_vocabulary(wfstlm.Vocabulary(words))
    rng, seconds = np.random.default_rng(0), Counter()
    for _ in range(12):
        text = model.sample_text(64 * 96, rng, 1.0, [["THE"]])
        seconds.update(model.vocabulary[word] for word in text.ids[text.breaks + 1])
        assert (text.ids[text.breaks] == 0).all()
    now = following(module, [PIECES[0], ".", " The"])
    expected = np.array([now[" cat"], now[" dog"], now["!"]])
    counts = np.array([seconds[word] for word in (*words, "</s>")])
    assert counts.sum() == 12 * 64
    assert chisquare(counts, expected / expected.sum() * counts.sum()).pvalue > 1e-3

    state = model.step(model.start(), model.vocabulary.encode(["CAT"]))[1]
    drawn = np.bincount(model.draw(state.repeat(300), rng)[0], minlength=5)[2:]
    probs = model.probabilities(state)[0, 2:].astype(float)
    assert probs.sum() == pytest.approx(1, abs=1e-4)
    assert chisquare(drawn, probs / probs.sum() * 300).pvalue > 1e-3


def test_prose_becomes_sentences_of_known_words():
    texts = ['"A well-known x-ray," said Mr. Holmes. Yes!\n\nNext one', "...", "Last"]
    corpus = corpus_of(texts, {"x-ray": 3})
    assert corpus.sentences() == ["a well known x-ray said mr holmes", "yes", "next one", "last"]
    assert corpus.breaks.tolist() == [0, 10, 13]


def test_samples_keep_to_the_vocabulary_and_the_seed(model, monkeypatch):
    monkeypatch.setattr(type(model), "shard_tokens", 200)
    words = wfstlm.Vocabulary(["THE", "CAT", "SAT"])
    one, two, other = (
        wfstlm.sample(model, tokens=600, vocabulary=words, seed=seed, jobs=jobs).sentences()
        for seed, jobs in ((0, 1), (0, 2), (1, 1))
    )
    assert one == two != other
    assert set(" ".join(one).split()) == {"THE", "CAT", "SAT", "<unk>"}
    assert {"dog", "rome"} < set(wfstlm.sample(model, tokens=600, jobs=1).vocabulary)


def test_precisions(model):
    corpus = Corpus(sentences(5, 0))
    halved = model.on_device("bfloat16", "cpu")
    assert 0 < np.abs(halved.score(corpus) - model.score(corpus)).mean() < 0.1
    assert model.on_device("float32", "cpu") is model
    with pytest.raises(wfstlm.WfstlmError, match="does not sample in int8"):
        wfstlm.sample(model, tokens=10, precision="int8", jobs=1)


def costs(lists, model, **options):
    weights = wfstlm.Weights(lm_weight=0, word_bonus=0, model_weights=(1.0,))
    lattices = wfstlm.rescore_lattices(lists, model, weights=weights, jobs=1, **options)
    return [{each.text: each.score for each in wfstlm.nbest(one, 100)} for one in lattices]


def test_a_document_is_read_once_in_passes_of_any_length(model, module, tmp_path, monkeypatch):
    from wfstlm.models.hf import trees

    lists = [list(dict.fromkeys(sentences(6, seed))) for seed in range(7)]
    path, said = write_lists(tmp_path / "n", lists), [lines[0] for lines in lists]
    documents = {f"u{u}": "talk" for u in range(len(lists))}
    expected = [
        {
            line: slowly(module, [*said[:u], line])[-len(line.split()) - 1 :].sum() - 0.01 * rank
            for rank, line in enumerate(lines, 1)
        }
        for u, lines in enumerate(lists)
    ]
    totals = []
    for nodes in (1, 5, 240):
        monkeypatch.setattr(trees, "_NODES", nodes)
        read = []
        with model._network.module.register_forward_pre_hook(
            lambda _, a, r=read: r.append(a[0].numel())
        ):
            assert costs(path, model, documents=documents) == [
                pytest.approx(each, abs=1e-3) for each in expected
            ]
        totals.append(sum(read))
    assert len(set(totals)) == 1


@pytest.mark.parametrize("method", ["nbest", "expand"])
def test_int8_is_close_and_leaves_float32_as_it_was(model, tmp_path, method):
    path = write_lists(tmp_path / "n", [sorted(set(sentences(20, 5)))])
    (exact,) = costs(path, model, method=method, history=7)
    (rounded,) = costs(path, model, method=method, history=7, precision="int8")
    errors = [
        abs(rounded[line] - exact[line]) / (len(line.split()) + 1)
        for line in exact.keys() & rounded.keys()
    ]
    assert len(errors) > 3 and 1e-4 < np.mean(errors) < 0.05
    assert costs(path, model, method=method, history=7, precision="float32") == [exact]


def test_mixture_saves_scores_and_samples(cli, name, model, tmp_path):
    (tmp_path / "text").write_text("\n".join(sentences(30, 3)) + "\n")
    corpus = wfstlm.read_corpus("text")
    ngram = wfstlm.train_ngram(Corpus(sentences(5, 4) + list(SPELLED)), order=2)
    ngram.save("n.wlm")
    weights = json.loads(cli("mix", name, "n.wlm", "--tune", "text", "-o", "m", "--json"))[
        "weights"
    ]
    mixture = wfstlm.load("m")
    expected = np.log(weights @ np.exp([model.score(corpus), ngram.score(corpus)]))
    np.testing.assert_allclose(mixture.score(corpus), expected, atol=1e-4)
    np.testing.assert_allclose(LanguageModel.score(mixture, corpus), expected, atol=1e-4)
    assert json.loads(cli("info", "m", "--json"))["models"][0]["base"] == name
    assert "no list of words" in cli("info", "m", "--check", fails=True)
    assert len(wfstlm.sample(mixture, tokens=20, jobs=1)) >= 20

    lists = write_lists(tmp_path / "n", [["THE CAT", "THE CATS SAT"]])
    only = wfstlm.Weights(lm_weight=0, word_bonus=0, model_weights=(1.0,))
    best = wfstlm.best_path(wfstlm.rescore_lattices(lists, mixture, weights=only)[0])
    assert best.score == pytest.approx(mixture.score(Corpus(["THE CAT"])).sum() - 0.01, abs=1e-3)

    both = wfstlm.mix([model, model], tune=corpus)
    result = wfstlm.perplexity(both, corpus)
    assert result.oov == 0
    assert result.perplexity == pytest.approx(wfstlm.perplexity(model, corpus).perplexity, 1e-4)


def test_mixture_probabilities_agree_with_step(trigram):
    other = wfstlm.train_ngram(Corpus(sentences(50, 0)), order=2)
    mixture = wfstlm.mix([trigram, other], weights=[1, 3], static=False)
    states = mixture.step(mixture.start(3), np.arange(3, 6))[1]
    stepped = LanguageModel.probabilities(mixture, states)
    np.testing.assert_allclose(mixture.probabilities(states), stepped, atol=1e-6)


def test_fine_tuning_learns_and_stands_alone(cli, tmp_path):
    base = saved(tmp_path / "base", tiny())
    (tmp_path / "text").write_text("THE CAT SAT\nI DOG ROME\n" * 60)
    before = wfstlm.perplexity(base, "text").perplexity
    command = ["train", "hf", "text", "--base", base, "--valid", "text", "--epochs", 4]
    command += ["--learning-rate", 0.02, "--jobs", 1, "--json"]
    after = json.loads(cli(*command, "-o", "tuned"))["valid_perplexity"]
    cli(*command, "-o", "again")
    assert (tmp_path / "tuned").read_bytes() == (tmp_path / "again").read_bytes()
    (tmp_path / "base").rename(tmp_path / "gone")
    assert after < 2.5 < 10 < before
    assert json.loads(cli("ppl", "tuned", "text", "--json"))["perplexity"] == pytest.approx(after)
    fields = json.loads(cli("info", "tuned", "--json"))
    assert (fields["kind"], fields["version"], fields["fine_tuned"]) == ("hf", 1, True)
    common = Counter(wfstlm.sample("tuned", tokens=500, jobs=1).sentences()).most_common(2)
    assert {sentence for sentence, _ in common} == {"the cat sat", "i dog rome"}


def test_models_pickle_small(model, name, tmp_path):
    corpus = Corpus(sentences(20, 0))
    train_hf(corpus, base=name, steps=1, jobs=1).save(tmp_path / "tuned")
    wfstlm.mix([model, tmp_path / "tuned"], weights=[1, 1]).save(tmp_path / "mixed")
    for each in (model, wfstlm.load(tmp_path / "tuned"), wfstlm.load(tmp_path / "mixed")):
        data = pickle.dumps(each)
        assert len(data) < 8000 < (tmp_path / "tuned").stat().st_size
        np.testing.assert_array_equal(pickle.loads(data).score(corpus), each.score(corpus))


def test_a_file_cannot_name_code_and_must_have_its_weights(name, tmp_path):
    meta, arrays = train_hf(Corpus(["THE CAT"]), base=name, steps=1, jobs=1).stored()
    meta["config"] |= {"attn_implementation": "no_such_code"}

    def reopened():
        with create(tmp_path / "file", FORMAT, meta) as writer:
            writer.add(arrays)
        return wfstlm.load(tmp_path / "file")

    assert reopened()._network.module.config._attn_implementation == "sdpa"
    arrays.popitem()
    with pytest.raises(wfstlm.WfstlmError, match="file: cannot be loaded"):
        reopened()


def test_bad_models_get_one_line(cli, name, tmp_path, monkeypatch):
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    masked = saved(tmp_path / "bert", tiny("bert", intermediate_size=16, **sizes))
    assert "is no causal language model" in cli("info", masked, fails=True)
    (tmp_path / "empty").mkdir()
    assert re.search("empty: cannot be loaded as .* causal", cli("info", "hf:empty", fails=True))
    assert "hf:./absent: no such folder" in cli("info", "hf:./absent", fails=True)
    assert "is not available" in cli("ppl", name, "text", "--device", "abacus", fails=True)
    monkeypatch.setitem(sys.modules, "transformers", None)
    assert "pip install '.[hf]'" in cli("info", name, fails=True)
