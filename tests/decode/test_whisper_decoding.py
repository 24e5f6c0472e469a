"""Whisper graphs, and all that lies between a recording and the label-synchronous search."""

import json
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import wfstlm
from toys import TOKENS, best_costs, random_lattice
from wfstlm import defaults
from wfstlm.acoustic.attention import Predictions
from wfstlm.acoustic.attention_input import AttentionInput
from wfstlm.acoustic.synthetic_speech import synthetic_speech
from wfstlm.acoustic.voice_activity import FRAME, RATE, VoiceDetector, speech_windows
from wfstlm.cli.main import run
from wfstlm.decode.attention.windows import WindowSearch
from wfstlm.decode.decoder import any_setup_of
from wfstlm.graph.whisper_graph import ngram_language
from wfstlm.lattice.concatenation import concatenated
from whisper_models import write_tiny_whisper

PIECES = [b"", b" The", b" cat", b" dog", b" sat.", b" Katze", b" hiss", b" cap"]
END, THE, CAT, DOG, SAT, GERMAN, NOISE, CAP = range(len(PIECES))
LEVEL, HOP = 0.1, 320


def sound(*parts):
    """Each part is a piece and its seconds. A piece sounds as a constant level, and END is silent."""
    levels = [np.full(round(seconds * RATE), LEVEL * piece) for piece, seconds in parts]
    return np.concatenate(levels).astype(np.float32)


def by_level(_, blocks):
    """A detector for which all but silence is speech."""
    samples = np.concatenate(list(blocks))
    for start in range(0, len(samples), 50 * FRAME):
        part = samples[start : start + 50 * FRAME]
        yield part, (np.maximum.reduceat(part, range(0, len(part), FRAME)) > 0).astype(np.float32)


class ScriptedSteps:
    """Each window's levels, in order. "cap" is a little likelier than "cat" where that is said."""

    def __init__(self, windows, language):
        self.scripts, self.place = [], 0
        for samples in windows:
            pieces = np.round(samples[::HOP] / LEVEL).astype(int)
            starts = np.flatnonzero((np.diff(pieces, prepend=0) != 0) & (pieces != END))
            self.scripts.append([*zip(pieces[starts], starts, strict=True), (END, len(pieces) - 1)])
        firsts = [script[0][0] for script in self.scripts]
        self.languages = [language or ("de" if first == GERMAN else "en") for first in firsts]
        self.no_speech = np.array([0.9 * (first == NOISE) for first in firsts], np.float32)
        self.first = self._predictions(1)

    def _predictions(self, width):
        logprobs = np.full((len(self.scripts), width, len(PIECES)), -30, np.float32)
        attention = np.zeros((len(self.scripts), width, 1500), np.float32)
        for row, script in enumerate(self.scripts):
            piece, frame = script[min(self.place, len(script) - 1)]
            logprobs[row, :, piece] = {NOISE: -4, CAT: -0.75}.get(piece, 0)
            logprobs[row, :, CAP] = -0.65 if piece == CAT else -30
            attention[row, :, : script[-1][1] + 1] = 1e-9
            attention[row, :, frame] = 1
        return Predictions(logprobs, attention)

    def step(self, windows, parents, pieces):
        self.scripts, self.place = [self.scripts[each] for each in windows], self.place + 1
        return self._predictions(parents.shape[1])


@pytest.fixture
def heard(monkeypatch):
    """Put a scripted model in Whisper's place. This lists the size and language of each batch."""
    calls = []

    def start(windows, language):
        calls.append((len(windows), language))
        return ScriptedSteps(windows, language)

    model = SimpleNamespace(
        rate=RATE, window_seconds=30.0, frame_seconds=HOP / RATE, pieces=PIECES, end=END,
        most_pieces=200, start=start, uses_torch=False, language_code=lambda code: code,
    )  # fmt: skip
    monkeypatch.setattr("wfstlm.acoustic.whisper.model.load_whisper", lambda *_: model)
    monkeypatch.setattr(VoiceDetector, "probabilities", by_level)
    return calls


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """A folder that passes for a Whisper model until it is loaded."""
    folder = tmp_path_factory.mktemp("named")
    (folder / "config.json").write_text('{"model_type": "whisper"}')
    return folder


@pytest.fixture(scope="module")
def lm():
    sentences = ["the cat sat"] * 30 + ["the dog sat", "a cap", "and that is this"]
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(sentences), order=2)


@pytest.fixture
def whisper(cli, lm, named):
    """The command line, in a folder with the graph `g` and the recording `a.wav`."""
    lm.save("lm.wlm")
    cli("graph", "lm.wlm", "--tokens", named, "-o", "g")
    record("a.wav", (END, 0.2), (THE, 0.5), (CAT, 0.5), (SAT, 0.5))
    return cli


def record(path, *parts):
    soundfile.write(path, sound(*parts), RATE)


@pytest.mark.parametrize("seed", range(20))
def test_windows_hold_all_speech_once_and_no_long_silence(seed):
    random, seconds = np.random.default_rng(seed), [2, 30][seed % 2]
    lengths = random.choice([0.2, 0.5, 2, 2.9, 5, 45], 14)
    samples = sound(*((place % 2 == seed // 2 % 2, each) for place, each in enumerate(lengths)))
    detector, covered = SimpleNamespace(), np.zeros(len(samples), int)
    detector.probabilities = lambda blocks: by_level(None, blocks)
    for start, window in speech_windows(detector, np.array_split(samples, 7), seconds):
        assert np.array_equal(window, samples[start : start + len(window)])
        assert len(window) <= seconds * RATE
        assert np.diff([0, *np.flatnonzero(window), len(window)]).max() < 3.2 * RATE
        covered[start : start + len(window)] += 1
    assert covered.max() == 1 and covered[samples > 0].all()


def test_a_window_is_cut_in_its_longest_late_pause(heard):
    samples = sound((THE, 19), (END, 0.3), (THE, 4), (END, 0.6), (THE, 4), (END, 0.3), (THE, 9))
    first, second = speech_windows(VoiceDetector(), [samples], 30)
    assert 23.3 < len(first.samples) / RATE == second.start / RATE < 23.9


def test_the_detector_tells_speech_from_silence_and_noise():
    detector, speech = VoiceDetector(), synthetic_speech(4, RATE, 0)
    noise = np.random.default_rng(0).normal(0, 0.1, 5 * RATE).astype(np.float32)
    for samples in (noise, 0 * noise, noise[:10], noise[:0], np.tile(0 * noise, 7)):
        assert not list(speech_windows(detector, [samples], 30))
    for gain in (1, 0.003):
        whole = gain * np.concatenate([0 * noise, speech])
        ((start, samples),) = speech_windows(detector, [whole], 30)
        assert start == 0 and np.array_equal(samples, whole)
    ((start, samples),) = speech_windows(detector, [*[0 * noise] * 12, speech], 30)
    assert 59 < start / RATE < 62


def test_joined_lattices_have_every_pair_of_paths():
    first, second = random_lattice(0, states=5), random_lattice(1, ("CAT", "ANT"), states=5)
    joined = concatenated("both", [(0, first), (100, second)], first.weights, 0.02)
    expected = {}
    for words, cost in best_costs(first).items():
        for more, further in best_costs(second).items():
            expected[words + more] = min(cost + further, expected.get(words + more, np.inf))
    assert best_costs(joined) == pytest.approx(expected, abs=1e-4)
    assert np.array_equal(joined.arcs["end"][len(first.arcs) :], second.arcs["end"] + 100)


def test_a_graph_is_the_ngram_and_the_name(whisper, named, tmp_path):
    assert {each.name for each in (tmp_path / "g").iterdir()} == {
        "graph.bin",
        "lm.wlm",
        "files.json",
    }
    fields = json.loads(whisper("info", "g", "--json", "--check"))
    assert (fields["topology"], fields["language"]) == ("whisper", "en") and fields["normalized"]
    assert fields["acoustic_model"] == str(named)
    (tmp_path / "text").write_text("Das Haus hat 2 Türen. Der Hund schläft, und es regnet.\n" * 9)
    whisper("build", "text", "--tokens", named, "--teacher", "none", "--language", "de", "-o", "g")
    assert wfstlm.describe("g")["language"] == "de"
    assert "zwei" in wfstlm.load_graph("g").vocabulary


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("DER HUND UND DIE KATZE SIND NICHT IM HAUS WEIL ES SCHÖN IST", "de"),
        ("мы не знаем что это было и когда он придёт домой", "ru"),
        ("我们 今天 在 这里 说 的 是 一个 问题", "zh"),
    ],
)
def test_the_language_of_an_ngram_is_detected(text, code):
    assert ngram_language(wfstlm.train_ngram(wfstlm.Corpus.from_sentences([text]), order=1)) == code


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("graph lm.wlm --tokens MODEL -o h --static", "--static does not apply"),
        ("graph lm.wlm --tokens MODEL -o h --lexicon lm.wlm", "--lexicon does not apply"),
        ("graph lm.wlm --tokens MODEL -o h --blank 0", "--blank does not apply"),
        ("decode g a.wav --closed-vocabulary", "omit --closed-vocabulary"),
        ("decode g a.wav --beam 2.5", "number of hypotheses"),
        ("decode g a.wav --lm-weight -1", "0 or more"),
        ("decode g a.wav --acoustic-model ctc", "no Whisper model"),
        ("decode g scores.npy", "scores.npy: Whisper takes audio"),
        ("decode ctc scores.npy --language en", "is for Whisper"),
        ("decode static a.wav --acoustic-model MODEL", "a static graph has none"),
        ("align g a.wav --text lm.wlm", "forced alignment"),
    ],
)
def test_what_makes_no_sense_is_refused(whisper, named, graph, trigram, arguments, message):
    np.save("scores.npy", np.zeros((5, len(TOKENS))))
    graph.save("ctc")
    if "static a" in arguments:
        wfstlm.build_graph(trigram, tokens=TOKENS, static=True).save("static")
    assert message in whisper(*arguments.replace("MODEL", str(named)).split(), fails=True)


def test_a_decoder_takes_no_scores(whisper, heard):
    decoder, scores = wfstlm.Decoder("g"), np.zeros((5, 3))
    for call in (
        decoder.stream,
        lambda: decoder.decode(scores),
        lambda: decoder.decode_batch([scores]),
    ):
        with pytest.raises(wfstlm.WfstlmError, match="only decodes audio"):
            call()
    with pytest.raises(wfstlm.WfstlmError, match="not scores"):
        wfstlm.decode_speech(decoder, {"a": scores})


def test_the_ngram_and_the_hotwords_take_part(whisper, heard, tmp_path):
    def text(*options):
        return whisper("decode", "g", "a.wav", *options)

    assert text("--lm-weight", 1) == text("--lm-weight", 1, "--written") == "a The cat sat.\n"
    assert text("--lm-weight", 0, "--beam", 1) == "a The cap sat.\n"
    (tmp_path / "terms").write_text("Cat\n")
    assert text("--lm-weight", 0, "--hotwords", "terms") == "a The cat sat.\n"
    assert "cap" in text("--lm-weight", 0, "--hotwords", "terms", "--hotword-boost", 0)
    wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["the cap sat"] * 9 + ["cat"]), order=2).save(
        "b.wlm"
    )
    assert "cap" in text("--lm-weight", 1, "--lm", "b.wlm")
    assert json.loads(text("-o", "out", "--json", "--beam", 8, "--max-active", 3))["beam"] == 3


def test_a_boost_is_whispers_unless_it_is_given(whisper, graph, tmp_path):
    (tmp_path / "terms").write_text("Boeing 737\ncat 2\n")
    usual = defaults.WHISPER_SEARCH["hotword_boost"]
    for given, boost in ((None, usual), (defaults.HOTWORD_BOOST,) * 2):
        decoder = pickle.loads(
            pickle.dumps(wfstlm.Decoder("g", hotwords="terms", hotword_boost=given))
        )
        assert any_setup_of(decoder).phrases == {"Boeing 737": boost, "cat": 2}
    assert (
        any_setup_of(wfstlm.Decoder(graph, hotwords=["CAT"])).phrases["CAT"]
        == defaults.HOTWORD_BOOST
    )


def test_a_ctc_graph_lends_its_ngram_but_not_its_weights(whisper, heard, lm, named, tmp_path):
    wfstlm.build_graph(lm, tokens=TOKENS).save("ctc")
    wfstlm.Weights(lm_weight=7).save(tuned := tmp_path / "ctc/tuned-weights.json")
    for decoder in ("ctc", wfstlm.Decoder("ctc", hotwords=iter(["cat"]))):
        (lattice,) = wfstlm.decode_speech(decoder, "a.wav", acoustic_model=str(named))
        assert lattice.weights.lm_weight == defaults.WHISPER_SEARCH["lm_weight"]
        assert wfstlm.best_path(lattice).text == "The cat sat."
    (tmp_path / "ref").write_text("a the cat sat\n")
    whisper("decode", "ctc", "a.wav", "--acoustic-model", named, "--tune", "ref")
    assert wfstlm.Weights.load(tuned).lm_weight == 7


def test_long_silent_and_bad_recordings_at_any_jobs(whisper, heard, tmp_path):
    sentence = [(THE, 1), (DOG, 1), (SAT, 1), (END, 9)]
    record("long.wav", (END, 61), *sentence * 3, (NOISE, 2), (END, 5), *sentence * 2)
    record("silent.wav", (END, 3))
    (tmp_path / "bad.wav").write_text("no sound")
    outputs = []
    for jobs in (1, 3):
        names = "bad.wav", "silent.wav", "long.wav", "bad.wav", "a.wav"
        status = run(
            ["decode", "g", *names, "-o", "out.jsonl", "--lattices", "out.lat", "--jobs", str(jobs)]
        )
        outputs.append((status, (tmp_path / "out.jsonl").read_text()))
    assert outputs[0] == outputs[1] and status == 1 and heard[:2] == [(4, None), (3, None)]
    silent, long, short = map(json.loads, outputs[0][1].splitlines())
    assert (silent["text"], short["id"]) == ("", "a")
    assert long["text"] == " ".join(["The dog sat."] * 5)
    starts = [word["start"] for word in long["words"][::3]]
    assert starts == pytest.approx([61, 73, 85, 104, 116], abs=0.6)
    assert all(0 < word["confidence"] <= 1 for word in long["words"])
    assert whisper("rescore", "out.lat", "--lm", "lm.wlm").splitlines()[1] == f"long {long['text']}"


def test_a_recording_has_one_language_and_g_counts_only_in_its_own(whisper, heard):
    german = (GERMAN, 1), (THE, 1), (CAT, 1)
    record("de.wav", *german)
    record("de2.wav", *german)
    record("en.wav", *german, (END, 9), (THE, 25), (END, 9), *german)
    decoder = wfstlm.Decoder("g", weights=wfstlm.Weights(lm_weight=1))
    lattices = wfstlm.decode_speech(decoder, ["de.wav", "en.wav", "de2.wav"], jobs=1)
    texts = [wfstlm.best_path(each).text for each in lattices]
    assert texts == ["Katze The cap", "Katze The cat The Katze The cat", "Katze The cap"]
    assert [each.weights.lm_weight for each in lattices] == [0, 1, 0]
    assert whisper("decode", "g", "de.wav", "de2.wav").count("cap") == 2
    assert whisper.err.count("its language is de") == 1
    assert "cat" in whisper("decode", "g", "de.wav", "--lm-weight", 1, "--language", "en-GB")


def test_tuning_keeps_weights_that_mend_the_errors(whisper, heard, tmp_path):
    (tmp_path / "ref").write_text("a The cat sat.\n")
    assert "cat" in whisper("decode", "g", "a.wav", "--lm-weight", 0.001, "--tune", "ref")
    assert wfstlm.Decoder("g").weights.lm_weight > 0.001 and len(heard) == 2


def test_a_stopped_run_hears_no_finished_recording_again(whisper, heard, monkeypatch, tmp_path):
    names = [f"{number}.wav" for number in range(6)]
    for name in names:
        record(name, (THE, 0.3), (DOG, 0.3))
    search, command = WindowSearch.search, ("decode", "g", *names, "-o", "out", "--jobs", "1")

    def stopping(self, batch):
        if heard:
            raise KeyboardInterrupt
        return search(self, batch)

    with monkeypatch.context() as patch:
        patch.setattr(WindowSearch, "search", stopping)
        assert run(list(command))
    whisper(*command)
    assert heard[1][0] < 6
    assert (tmp_path / "out").read_text() == "".join(f"{n} The dog\n" for n in range(6))


def test_a_real_checkpoint_gives_the_same_after_pickling(lm, tmp_path):
    model = write_tiny_whisper(tmp_path / "model", seconds=2)
    decoder = wfstlm.Decoder(wfstlm.build_graph(lm, tokens=model), beam=2, hotwords=["dog"])
    speech = synthetic_speech(2, RATE, 0)
    soundfile.write(tmp_path / "a.wav", speech, RATE, "FLOAT")
    (lattice,) = wfstlm.decode_speech(
        decoder, tmp_path / "a.wav", precision="float32", language="en"
    )
    search = WindowSearch(any_setup_of(decoder), AttentionInput(model, "cpu", "float32", "en"), 8.0)
    ((again, language),) = pickle.loads(pickle.dumps(search)).search(([speech], "en"))
    assert (
        language == "en" and wfstlm.best_path(again).words == wfstlm.best_path(lattice).words != ()
    )


def test_a_second_pass_rescores_written_words_with_a_users_documents(whisper, heard):
    assert whisper("decode", "g", "a.wav") == "a The cat sat.\n"
    wfstlm.add_long_span("g", wfstlm.Corpus.from_sentences(["the cat sat"]))
    assert whisper("decode", "g", "a.wav") == "a The cat sat.\n"
    slides = wfstlm.Corpus.from_sentences(["the cap sat"] * 9)
    before, after = (
        best_costs(wfstlm.decode_two_passes(wfstlm.Decoder("g"), "a.wav", adapt_to=each)[0])
        for each in (None, slides)
    )
    assert after["The", "cap", "sat."] < before["The", "cap", "sat."] - 0.2
    assert after["The", "cat", "sat."] > before["The", "cat", "sat."]
