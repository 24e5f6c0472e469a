import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import torch

import wfstlm
from toys import TOKENS, best_costs, say, toy_sentences

NOISY = [say(line, noise=2.0, seed=n, peak=7) for n, line in enumerate(toy_sentences(30, seed=7))]


def torn(first, second, lean=0.0):
    """Scores between two texts that differ in letters only; `lean` favours the first."""
    return np.logaddexp(say(first) + lean, say(second))


def test_the_language_model_mends_acoustic_errors(graph):
    assert (
        wfstlm.Decoder(graph)
        .decode(torn("THE CAT SEES A DOK", "THE CAT SEES A DOG", 1))
        .text.endswith("DOG")
    )


@pytest.mark.parametrize("text", ["||A||CAT|||", "A CAT", "A CAT|"])
def test_gaps_may_repeat_or_be_missing_at_the_ends(graph, text):
    assert wfstlm.Decoder(graph).decode(say(text)).text == "A CAT"


def test_word_times_cover_the_letters(graph):
    labels = [TOKENS.index(letter) if letter != "." else 0 for letter in "..AA.|..C.ATT..|ZZ.Q.."]
    found = wfstlm.Decoder(graph).decode(np.eye(len(TOKENS))[labels], frame_seconds=0.1)
    assert [(w.text, w.start, w.end) for w in found.words] == [
        ("A", 0.2, 0.4),
        ("CAT", 0.8, 1.3),
        ("ZQ", 1.6, 2.0),
    ]


def test_confidence_is_low_only_where_the_scores_are_torn(graph):
    found = wfstlm.Decoder(graph).decode(
        torn("A BALL SEES A CAT", "A BELL SEES A CAT"), confidences=True
    )
    assert [word.confidence > 0.95 for word in found.words] == [True, False, True, True, True]


def test_unknown_words_are_spelled_unless_the_vocabulary_is_closed(graph, trigram):
    scores = say("THE ZEBRA SEES A YAK", peak=25)
    lattice = wfstlm.Decoder(graph).lattice(scores)
    assert wfstlm.best_path(lattice).text == "THE ZEBRA SEES A YAK"
    assert (
        wfstlm.best_path(wfstlm.rescore_lattices(lattice, trigram)[0]).text
        == "THE ZEBRA SEES A YAK"
    )
    closed = wfstlm.build_graph(trigram, tokens=TOKENS, closed_vocabulary=True)
    for decoder in (wfstlm.Decoder(closed), wfstlm.Decoder(graph, closed_vocabulary=True)):
        assert all(word.text in trigram.vocabulary for word in decoder.decode(scores).words)


@pytest.mark.parametrize("closed", [False, True])
def test_static_and_on_the_fly_graphs_agree(graph, trigram, closed):
    static = wfstlm.build_graph(trigram, tokens=TOKENS, static=True)
    one, other = (
        wfstlm.Decoder(each, beam=18, closed_vocabulary=closed) for each in (graph, static)
    )
    pairs = [
        (one.decode(scores), other.decode(scores)) for scores in [*NOISY, say("A ZEBRA", peak=25)]
    ]
    assert all(a.text == b.text and b.score > a.score - 1e-3 for a, b in pairs)


def test_the_cap_on_tokens_narrows_the_search(graph):
    options = {"beam": 1000, "closed_vocabulary": True}
    wide, narrow = (wfstlm.Decoder(graph, max_active=cap, **options) for cap in (10**6, 3))
    pairs = [(wide.decode(scores), narrow.lattice(scores)) for scores in NOISY]
    losses = [best.score - wfstlm.best_path(found).score for best, found in pairs if found.complete]
    assert min(losses) > -1e-3 and max(losses) > 1


def test_no_final_state_gives_a_partial_path_and_a_warning(graph, caplog):
    decoder = wfstlm.Decoder(graph, closed_vocabulary=True)
    lattice = decoder.lattice(say("THE CAT HI", peak=40), id="cut")
    assert not lattice.complete and wfstlm.best_path(lattice).text.startswith("THE CAT")
    assert "cut: no final state" in caplog.text


def test_silence_gives_an_empty_transcript(graph):
    for scores in (np.zeros((0, len(TOKENS))), say("").repeat(200, axis=0), []):
        assert wfstlm.Decoder(graph).decode(scores, confidences=True).words == ()


def test_every_form_of_scores_gives_the_same_words(graph):
    decoder, scores = wfstlm.Decoder(graph), NOISY[0]
    expected = decoder.decode(scores)
    shifted = 3 * np.random.default_rng(0).standard_normal((len(scores), 1)) + scores
    tensor = torch.tensor(scores, requires_grad=True)
    forms = [
        np.exp(scores),
        shifted,
        scores.astype("f2"),
        scores.astype(">f8"),
        np.asfortranarray(scores),
    ]
    for form in [*forms, tensor, tensor.bfloat16(), tensor[None], scores.tolist()]:
        found = decoder.decode(form)
        assert (found.text, found.score) == (expected.text, pytest.approx(expected.score, abs=0.2))


def test_a_padded_batch_uses_its_lengths(graph):
    decoder, lengths = wfstlm.Decoder(graph), [len(scores) for scores in NOISY]
    batch = torch.nn.utils.rnn.pad_sequence([torch.tensor(s) for s in NOISY], True, float("nan"))
    found = decoder.decode_batch(batch, torch.tensor(lengths))
    assert [each.text for each in found] == [decoder.decode(scores).text for scores in NOISY]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.T, "transpose"),
        (lambda s: s[:, :-1], "27 columns, but the graph has 28 tokens"),
        (lambda s: np.where(np.arange(len(s))[:, None] == 5, np.nan, s), "frame 5 has NaN"),
        (lambda s: s.argmax(axis=1), "frames x tokens"),
        (lambda s: s.astype(complex), "real numbers"),
    ],
)
def test_bad_scores_are_named(graph, change, message):
    with pytest.raises(wfstlm.WfstlmError, match=f"utt7: .*{message}"):
        wfstlm.Decoder(graph).decode(change(NOISY[0]), id="utt7")


def test_another_lm_equals_a_graph_built_from_it(graph):
    lines = [
        *toy_sentences(50, seed=3),
        *(f"A {a}{b}OO SEES" for a in "KMNPRZ" for b in TOKENS[2:]),
    ]
    lm = wfstlm.train_ngram(
        wfstlm.Corpus.from_sentences([s.replace("DOG", "DUG") for s in lines]), order=2
    )
    swapped, built = (
        wfstlm.Decoder(graph, lm=lm),
        wfstlm.Decoder(wfstlm.build_graph(lm, tokens=TOKENS)),
    )
    for scores in [*NOISY[:10], say("A ZZOO SEES THE DOG", peak=15)]:
        one, other = swapped.decode(scores), built.decode(scores)
        assert (one.text, one.score) == (other.text, pytest.approx(other.score, abs=1e-3))


@pytest.mark.parametrize("closed", [False, True])
def test_hotwords_win_whether_or_not_the_lm_knows_them(graph, closed):
    for usual, wanted in (("BALL", "BELL"), ("CAT", "KAT")):
        scores = torn(f"THE {usual} SEES A DOG", f"THE {wanted} SEES A DOG", lean=1)
        assert wfstlm.Decoder(graph, closed_vocabulary=closed).decode(scores).words[1].text == usual
        decoder = wfstlm.Decoder(graph, hotwords={wanted.lower(): 12}, closed_vocabulary=closed)
        assert decoder.decode(scores).text == f"THE {wanted} SEES A DOG"


@pytest.mark.parametrize("static", [False, True])
def test_a_path_gains_exactly_the_boosts_of_its_whole_phrases(trigram, static, tmp_path):
    boosts = {"CAR": 1.0, "THE CAT": 0.5, "A": -0.25, "THE CAT SEES A": 2.0, "DOG": 0.125}
    (tmp_path / "hot").write_text("CAR\t1\nthe cat: 0.5\nA -0.25\nTHE CAT SEES A 2\n\nDOG\n")
    graph = wfstlm.build_graph(trigram, tokens=TOKENS, static=static)
    plain = wfstlm.Decoder(graph, lattice_beam=3)
    boosted = wfstlm.Decoder(graph, hotwords=tmp_path / "hot", hotword_boost=0.125, lattice_beam=3)
    for text in ["THE CAT SEES A CART", "THE CATS HIT THE CAR", "A DOG BY THE CAT SEES THE CAT"]:
        gain = sum(
            f"  {text.replace(' ', '  ')}  ".count(f" {p.replace(' ', '  ')} ") * b
            for p, b in boosts.items()
        )
        costs = [
            best_costs(each.lattice(say(text)))[tuple(text.split())] for each in (plain, boosted)
        ]
        assert costs[0] - costs[1] == pytest.approx(gain, abs=1e-3)


def test_streaming_equals_offline_and_partials_never_change(graph):
    decoder, rng = wfstlm.Decoder(graph, hotwords=["THE DOG"]), np.random.default_rng(0)
    scores = np.concatenate([part for each in NOISY for part in (each, say("|ZEBRA|", peak=25))])
    expected, stream, partials = decoder.lattice(scores), decoder.stream(), []
    for chunk in np.split(scores, np.sort(rng.integers(len(scores), size=200))):
        stream.feed(chunk)
        partials.append(stream.partial().split())
        assert stream.partial(stable=False).split()[: len(partials[-1])] == partials[-1]
    words = stream.finish().text.split()
    assert stream.lattice().arcs.tobytes() == expected.arcs.tobytes()
    assert all(partial == words[: len(partial)] for partial in partials)
    assert len(partials[-1]) > len(words) - 6 and "ZEBRA" in partials[-1]


def test_a_long_recording_reuses_its_memory_and_loses_nothing(graph):
    decoder, scores = wfstlm.Decoder(graph, lattice_beam=3), np.concatenate(NOISY * 6)
    small, large = decoder.stream(), decoder.stream()
    small._buffers = small._buffers._replace(records=small._buffers.records[:64].copy())
    large._buffers = large._buffers._replace(records=np.resize(large._buffers.records, 1 << 22))
    for stream in (small, large):
        stream.feed(scores)
    assert small.lattice().arcs.tobytes() == large.lattice().arcs.tobytes()
    assert 5 * len(small._buffers.records) < large._buffers.status[0]["records"]


def test_threads_and_spawned_processes_share_a_decoder(graph, tmp_path):
    graph.save(tmp_path / "graph")
    decoder = wfstlm.Decoder(tmp_path / "graph", hotwords=["KAT"], weights=wfstlm.Weights(0.9, 1))
    expected = [decoder.decode(scores) for scores in NOISY]
    assert len(pickle.dumps(decoder)) < 1000
    assert pickle.loads(pickle.dumps(wfstlm.Decoder(graph))).decode(NOISY[0]).words
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(decoder.decode, NOISY * 3)) == expected * 3
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(decoder.decode, NOISY[:3])) == expected[:3]


def test_real_scores_decode_better_than_greedy(data):
    graph = wfstlm.build_graph(
        wfstlm.train_ngram(data / "text/books-2m.txt.gz"), tokens=data / "ctc/vocab.json"
    )
    greedy = {}
    for name, scores in np.load(data / "ctc/dev.npz").items():
        best = scores.argmax(axis=1)
        labels = best[(best != 0) & (np.diff(best, prepend=0) != 0)]
        greedy[name] = "".join(graph.tokens[label] for label in labels).replace("|", " ")
    found = wfstlm.decode_speech(graph, data / "ctc/dev.npz")
    ours, theirs = (
        wfstlm.word_error_rate(data / "ctc/dev.text", each).wer for each in (found, greedy)
    )
    assert ours < 0.9 * theirs


def test_stored_scores_in_every_layout(graph, tmp_path):
    silence = say("").repeat(30_000, axis=0)
    long = np.concatenate([NOISY[0], say("|"), silence, NOISY[1]])
    np.save(tmp_path / "long.npy", long)
    np.savez_compressed(
        tmp_path / "all.npz", a=long.astype("f8"), b=np.asfortranarray(long), c=long[None]
    )
    (tmp_path / "short.npy").write_bytes((tmp_path / "long.npy").read_bytes()[:-100])
    np.save(tmp_path / "objects.npy", np.array([{}, None]))
    errors, expected = [], wfstlm.Decoder(graph).decode(long).words
    found = wfstlm.decode_speech(graph, tmp_path, on_error=errors.append)
    assert {each.id: wfstlm.best_path(each).words for each in found} == dict.fromkeys(
        ["a", "b", "c", "long"], expected
    )
    assert [str(error).split(": ")[1] for error in errors] == ["not a whole numpy file"] * 2


def test_a_large_boost_that_fails_costs_other_words_nothing(graph):
    scores = say("THE CAT SEES A DOG", peak=45)
    plain, boosted = (wfstlm.Decoder(graph, hotwords=hot) for hot in ((), {"DUCK": 60}))
    torn_start = np.logaddexp(scores, say("THE CAT SEES A DUG", peak=45) - 2)
    assert boosted.decode(torn_start).words == plain.decode(torn_start).words


@pytest.mark.parametrize("boost", [-300, -45, 50, 300])
def test_extreme_boosts_leave_the_other_words_alone(graph, boost):
    scores = say("THE CAT SEES THE BALL BY THE DOG", noise=1, peak=25)
    words = wfstlm.Decoder(graph, hotwords={"CAT": boost}).decode(scores).text.split()
    assert words[-5:] == ["THE", "BALL", "BY", "THE", "DOG"] and ("CAT" in words) == (boost > 0)


def test_a_number_in_a_hotword_file_is_a_boost_unless_it_can_be_spoken(trigram, tmp_path):
    (tmp_path / "hot").write_text("CAR 7\nCAT\t7\n")
    for tokens, expected in (
        (TOKENS, {"CAR": 7, "CAT": 7}),
        ((*TOKENS, "7"), {"CAR 7": 2, "CAT": 7}),
    ):
        graph = wfstlm.build_graph(trigram, tokens=tokens)
        assert (
            wfstlm.Decoder(graph, hotwords=tmp_path / "hot", hotword_boost=2)._setup.phrases
            == expected
        )


def test_misread_scores_do_not_pass_in_silence(graph, trigram, caplog):
    scores = say("A CAT", peak=12)
    padded = np.vstack([np.zeros((3, len(TOKENS))), np.exp(scores)])
    assert wfstlm.Decoder(graph).decode(padded).text == "A CAT"
    with pytest.raises(wfstlm.WfstlmError, match="negate"):
        wfstlm.Decoder(graph).decode(-scores)
    fairseq = wfstlm.build_graph(trigram, tokens=("<s>", *TOKENS[1:], "<pad>"))
    wfstlm.Decoder(fairseq).decode(
        np.pad(say("").repeat(60, axis=0), ((0, 0), (0, 1)), constant_values=-30)
    )
    assert "'<s>' wins most frames" in caplog.text


@pytest.mark.parametrize("jobs", [1, 2])
def test_groups_give_the_lattices_of_single_utterances(graph, jobs):
    cut, flat = (
        say("THE CAT HI", peak=40),
        np.log(np.random.default_rng(0).dirichlet(np.ones(28), 40)),
    )
    scores = dict(
        zip("abcdefgh", [cut, NOISY[0], flat, NOISY[1][:0], cut, cut, NOISY[2], cut], strict=True)
    )
    scores |= {str(n): each for n, each in enumerate(NOISY)}
    found = wfstlm.decode_speech(wfstlm.Decoder(graph, closed_vocabulary=True), scores, jobs=jobs)
    for lattice, (name, each) in zip(found, scores.items(), strict=True):
        expected = wfstlm.Decoder(graph, closed_vocabulary=True).lattice(each)
        assert (lattice.id, lattice.complete) == (name, expected.complete)
        assert lattice.arcs.tobytes() == expected.arcs.tobytes()
