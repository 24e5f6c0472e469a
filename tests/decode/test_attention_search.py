"""The label-synchronous search and the logits processor, on scripted models."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import log_softmax

import wfstlm
from wfstlm.acoustic.attention import Predictions
from wfstlm.decode.attention.beam_search import beam_search
from wfstlm.decode.attention.fusion import Fusion
from wfstlm.lattice.lattice import weighted_costs
from wfstlm_kernels.lattice.shortest_path import is_well_formed

TEXT = ["the cat sat"] * 30 + ["the dog sat on the mat"] * 5 + ["a cap", "seven cats sat"]


def trained(sentences=TEXT, order=2):
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(sentences), order=order, jobs=1)


@pytest.fixture(scope="module")
def lm():
    return trained()


def search(lm, pieces, predict, weight=0.3, beam=5, hotwords=None, steps=40, frames=500):
    """`predict` gives the scores and the attended frame after some pieces. Piece 0 is the end."""
    texts = [()]

    def predictions():
        logprobs, at = zip(*map(predict, texts), strict=True)
        attention = np.maximum(3.0 - abs(np.arange(frames) - np.array(at)[:, None]), 1e-9)
        return Predictions(np.array([logprobs], np.float32), attention[None].astype(np.float32))

    def step(_, parents, chosen):
        texts[:] = [(*texts[p], c) for p, c in zip(parents[0], chosen[0].tolist(), strict=True)]
        return predictions()

    pieces = [each if isinstance(each, bytes) else each.encode() for each in pieces]
    model = SimpleNamespace(pieces=pieces, end=0, most_pieces=steps + 1, frame_seconds=0.02)
    fusion, first = Fusion(lm, pieces, "en", hotwords or {}), predictions()
    decoder, weights = SimpleNamespace(first=first, step=step), wfstlm.Weights(weight, 0.0)
    (lattice,) = beam_search(fusion, model, decoder, weights, beam)
    assert is_well_formed(lattice.first_arc, lattice.arcs, len(lattice.words))
    assert (lattice.arcs["start"] <= lattice.arcs["end"]).all()
    return lattice


def scripted(lm, *slots, **options):
    """Each slot is a piece, or has the cost of several. Pieces are a fifth of a second apart."""
    slots = [slot if isinstance(slot, dict) else {slot: 0} for slot in (*slots, "")]
    pieces = list(dict.fromkeys(["", *(piece for slot in slots for piece in slot)]))

    def predict(text):
        slot = slots[min(len(text), len(slots) - 1)]
        return [-slot.get(piece, np.inf) for piece in pieces], 5 + 10 * len(text)

    return search(lm, pieces, predict, **options)


def best(lattice):
    return " ".join(word.text for word in wfstlm.best_path(lattice).words)


def paths(lattice, state=0):
    """Yield the words and the arcs of every path."""
    if state == len(lattice.first_arc) - 2:
        yield (), []
    for at in range(lattice.first_arc[state], lattice.first_arc[state + 1]):
        word = lattice.arcs["word"][at]
        for words, arcs in paths(lattice, lattice.arcs["target"][at]):
            yield (*([lattice.words[word]] if word >= 0 else []), *words), [at, *arcs]


def ngram_cost(lm, words):
    """The cost of words with no history, if each may also begin a sentence, as a bigram has it."""

    def logprob(state, word):
        found, after = lm.step(state, lm.vocabulary.encode([word]))
        return float(found[0]), after

    state, total = None, 0.0
    for word in words:
        if word not in lm.vocabulary:
            state, total = None, total + 15
            continue
        own, after = logprob(np.full(1, -1, np.int32) if state is None else state, word)
        anew = logprob(lm.start(1), word)[0] + (0 if state is None else logprob(state, "</s>")[0])
        state, total = after, total + min(-max(own, anew), 15)
    return total


@pytest.mark.parametrize("seed", range(6))
def test_a_wide_beam_finds_what_brute_force_does_and_costs_add_up(lm, seed):
    pieces, weight = ["", " the", " ca", " sat", "t", "p"], 0.5
    rows = log_softmax(np.random.default_rng(seed).normal(size=(3, 5)), axis=1)
    prior, costs = Fusion(lm, [p.encode() for p in pieces], "en", {}).tables.prior, {}
    for text in product(range(1, 6), repeat=3):
        words = tuple("".join(pieces[piece] for piece in text).split())
        acoustic = -sum(row[piece - 1] for row, piece in zip(rows, text, strict=True))
        graph = -0.4 - weight / 2 * prior[list(text)].sum()
        costs[words] = acoustic + graph + weight * ngram_cost(lm, words)
    slots = [dict(zip(pieces[1:], -row, strict=True)) for row in rows]
    lattice = scripted(lm, *slots, weight=weight, beam=100)
    assert best(lattice) == " ".join(min(costs, key=costs.get))
    for words, arcs in paths(lattice):
        assert lattice.arcs["lm"][arcs].sum() == pytest.approx(ngram_cost(lm, words), abs=1e-3)
        assert weighted_costs(lattice)[arcs].sum() == pytest.approx(costs[words], abs=1e-3)


PIECES = ["", " the", " cat", " Cat", " ca", "t", ",", " -", " ", "7", " ко", b"\xd1", b"\x82"]


def random_model(seed, sharpness):
    def predict(text):
        random = np.random.default_rng([seed, *text])
        logits = sharpness * random.normal(size=len(PIECES))
        logits[0] += len(text) / 2 - 5
        return log_softmax(logits), random.integers(100)

    return predict


@pytest.mark.parametrize("seed", range(10))
def test_one_beam_without_the_ngram_is_greedy(lm, seed):
    predict, text = random_model(seed, 2), ()
    while piece := int(predict(text)[0].argmax()):
        text += (piece,)
    said = b"".join(p if isinstance(p := PIECES[each], bytes) else p.encode() for each in text)
    lattice = search(lm, PIECES, predict, weight=0, beam=1)
    assert best(lattice).split() == said.decode(errors="replace").split()


@pytest.mark.parametrize("beam", [1, 2, 5, 100])
def test_any_model_ngram_and_boost_gives_a_lattice(lm, beam):
    upper = trained([each.upper() for each in TEXT], 3)
    models = [lm, upper, trained(order=1), wfstlm.quantize(upper, 8), trained(["кот 猫"])]
    for seed in range(5 if beam == 100 else 25):
        boost = [1000, -1000, 4.5][seed % 3]
        hotwords = dict.fromkeys(["cat", "the cat the", "кот", "7"], boost)
        predict, frames = random_model(seed, 1 + seed % 4), [1, 100][seed % 2]
        lattice = search(models[seed % 5], PIECES, predict, 0.3, beam, hotwords, 12, frames)
        assert len(wfstlm.best_path(lattice).words) <= 12


@pytest.mark.parametrize("score", [np.nan, -np.inf])
def test_scores_that_are_no_numbers_end_the_text(lm, score):
    assert not best(search(lm, ["", " the"], lambda _: ([score] * 2, 0)))


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("words", [("the", "cat", "cap"), ("мой", "кот", "код")])
def test_the_ngram_mends_a_word_before_pruning(case, words):
    first, right, wrong = words
    lm = trained([case(f"{first} {right}")] * 30 + [case(wrong)])
    slots = first.title(), {f" {wrong}": 0.6, f" {right}": 0.8}
    assert best(scripted(lm, *slots, beam=1)) == f"{first.title()} {right}"
    assert best(scripted(lm, *slots, beam=1, weight=0)) == f"{first.title()} {wrong}"


def test_unknown_words_and_written_forms_survive(lm):
    lattice = scripted(lm, {" Zor": 0, " the": 6}, "b", ",", " 7", " Cats", ".")
    assert best(lattice) == "Zorb, 7 Cats."
    cost = lattice.arcs["lm"][dict(paths(lattice))["Zorb,", "7", "Cats."]].sum()
    assert cost == pytest.approx(ngram_cost(lm, ["zorb", "seven", "cats"]), abs=1e-3)


def test_a_numeral_has_the_graph_cost_of_its_spoken_words(lm):
    lattice = scripted(lm, " the", {" 7": 0.5, " seven": 0.6}, " cats")
    costs = {words[1]: lattice.arcs["graph"][arcs].sum() for words, arcs in paths(lattice)}
    assert costs["7"] == pytest.approx(costs["seven"], abs=1e-4)
    assert best(lattice) == "the 7 cats"


def test_the_ngram_cannot_end_the_text_early(lm):
    assert best(scripted(lm, " the", {" zorb": 0.3, "": 1.4}, weight=1)) == "the zorb"


def test_a_loop_is_cut_unless_the_search_is_greedy(lm):
    slots = [{piece: 0.1, "": 3} for piece in [" the", " cat", " sat", " on"] * 6]
    assert len(best(scripted(lm, *slots)).split()) < 12
    assert len(best(scripted(lm, *slots, beam=1, weight=0)).split()) == 24


def branching(lm, *branches):
    """Each branch has the cost of its first word, its words, and the frame of each and of the end."""
    pieces = ["", *dict.fromkeys(f" {word}" for _, words, _ in branches for word in words)]

    def predict(text):
        logprobs, frame = np.full(len(pieces), -np.inf), 0
        for cost, words, frames in branches:
            said = [*(pieces.index(f" {word}") for word in words), 0]
            if list(text) == said[: len(text)]:
                logprobs[said[len(text)]], frame = 0 if text else -cost, frames[len(text)]
        return logprobs, frame

    return best(search(lm, pieces, predict)).split()


def test_text_that_skips_speech_loses(lm):
    said, skipping = ["a", "dog", "on", "a", "mat", "the", "cat", "sat"], ["the", "cat", "sat"]
    frames = list(range(5, 140, 15))
    assert branching(lm, (0.8, said, frames), (0.6, skipping, [5, *frames[-3:]])) == said


def test_text_that_comes_faster_than_speech_loses(lm):
    said, invented = (
        ["a", "cap"],
        ["the", "dog", "sat", "on", "the", "mat", "the", "cat", "sat"],
    )
    assert branching(lm, (3, said, [5, 10, 15]), (0.1, invented, [5] * 10)) == said


@pytest.mark.parametrize(
    ("hotwords", "cost", "text"),
    [
        ({}, 2, "the cat sat"),
        ({"Katz": 4.5}, 2, "the Katz sat"),
        ({"Katz": 4.5}, 8, "the cat sat"),
        ({"Katz sat": 4.5}, 2, "the Katz sat"),
        ({"Katz ran": 4.5}, 2, "the cat sat"),
        ({"Katz sat down": 4.5}, 2, "the cat sat"),
        ({"cat": -1000}, 2, "the Katz sat"),
    ],
)
def test_hotwords_win_only_where_they_are_near(lm, hotwords, cost, text):
    slots = " the", {" cat": 1.2, " Katz": cost}, " sat"
    assert best(scripted(lm, *slots, weight=0.05, hotwords=hotwords)) == text


def test_merged_paths_are_in_the_lattice(lm):
    slots = {" cat": 0.5, " dog": 1}, " sat", " on", " the", {" mat": 0.5, " cat": 1}
    found = {(words[0], words[-1]) for words, _ in paths(scripted(lm, *slots, beam=2))}
    assert found == set(product(["cat", "dog"], ["mat", "cat"]))


def test_a_word_does_not_last_through_a_pause(lm):
    def predict(text):
        return np.where(np.arange(3) == (len(text) + 1) % 3, 0, -np.inf), [10, 200, 215][len(text)]

    first, second = wfstlm.best_path(search(lm, ["", " the", " cat"], predict)).words
    assert (first.start, second.start, second.end) == pytest.approx((0.2, 4, 4.3))
    assert first.end < 0.6


@pytest.fixture(scope="module")
def tiny(tmp_path_factory, lm):
    """A model of transformers, its tokenizer, and a graph for it."""
    import transformers

    from whisper_models import write_tiny_whisper

    name = write_tiny_whisper(tmp_path_factory.mktemp("tiny"), seconds=2)
    model = transformers.WhisperForConditionalGeneration.from_pretrained(name)
    tokenizer = transformers.WhisperTokenizer.from_pretrained(name)
    return model, tokenizer, wfstlm.build_graph(lm, tokens=name)


@pytest.mark.parametrize("language", ["en", "de"])
def test_the_processor_adds_up_to_the_cost_of_the_words(tiny, lm, language):
    import torch

    model, tokenizer, graph = tiny
    processor, ids = wfstlm.logits_processor(graph, tokenizer), tokenizer.convert_tokens_to_ids
    row = ids(["<|startofprev|>", "Ġdog", "<|startoftranscript|>", f"<|{language}|>"])
    said = ids(["<|0.00|>", "ĠThe", "Ġca", "t", "<|0.02|>", "<|0.02|>", "Ġsat", "<|endoftext|>"])
    total, pieces = 0.0, [b"x"] * model.config.vocab_size
    for piece in said:
        scores = torch.full((1, len(pieces)), -5.0).index_fill(1, torch.tensor([piece]), 0)
        found = processor(torch.tensor([row]), scores)[0]
        assert found[said[-1]].isinf() == (piece != said[-1])
        total, row = total - found[piece].item(), [*row, piece]
    prior = Fusion(lm, pieces, "en", {}).tables.prior[[*said[1:4], said[6]]].sum()
    cost = 0.18 * (ngram_cost(lm, ["the", "cat", "sat"]) - prior / 2)
    assert total == pytest.approx(cost if language == "en" else 0, abs=1e-3)


@pytest.mark.parametrize("beams", [1, 3])
def test_the_processor_gives_a_batch_the_text_of_each_recording(tiny, beams):
    import torch

    model, tokenizer, graph = tiny
    decoder = wfstlm.Decoder(graph, weights=wfstlm.Weights(1.0), hotwords=["dog"])
    features = torch.randn(2, 80, 200, generator=torch.Generator().manual_seed(0))

    def texts(features, *processors):
        options = {"num_beams": beams, "language": "en", "logits_processor": list(processors)}
        return tokenizer.batch_decode(model.generate(features, **options), skip_special_tokens=True)

    processor = wfstlm.logits_processor(decoder, tokenizer)
    together = texts(features, processor)
    assert together == [texts(each[None], processor)[0] for each in features]
    assert together != texts(features)
