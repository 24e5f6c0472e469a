import threading
from contextlib import closing

import numpy as np
import pytest
import soundfile

import wfstlm
from acoustic_models import save_tiny_model
from toys import TOKENS
from wfstlm.acoustic import ctc_model
from wfstlm.acoustic.audio import audio_blocks
from wfstlm.acoustic.shared_jobs import SharedJobs
from wfstlm.graph.token_files import read_tokens


@pytest.fixture(scope="module")
def tiny_model(tmp_path_factory):
    return save_tiny_model(tmp_path_factory.mktemp("model"))


@pytest.mark.parametrize(
    ("name", "rate", "channels"), [("a.wav", 8000, 1), ("a.flac", 44100, 2), ("a.mp3", 48000, 2)]
)
def test_any_audio_becomes_mono_at_one_rate(tmp_path, name, rate, channels):
    tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(2 * rate) / rate)
    soundfile.write(tmp_path / name, np.tile(tone[:, None], channels), rate)
    samples = np.concatenate(list(audio_blocks(tmp_path / name, 16000)))
    assert len(samples) == pytest.approx(32000, abs=800)
    assert np.abs(np.fft.rfft(samples[:16000])).argmax() == 440


class Sampler:
    """A backend whose score for a frame is the frame's first sample."""

    rate, frame_seconds = 16000, 0.02

    def __init__(self):
        self.sizes = []

    def logits(self, samples):
        self.sizes.append(len(samples))
        return samples[:-399:320]


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("seconds", [3, 36, 36.5, 200.3])
def test_windows_give_each_frame_once(monkeypatch, seconds, jobs):
    monkeypatch.setattr(ctc_model, "load_backend", lambda *_: Sampler())
    model = ctc_model.CtcModel("sampler", "cpu")
    samples = np.arange(int(seconds * 16000), dtype=np.float32)
    with closing(SharedJobs(jobs)) as shared:
        found = list(model.scores(np.array_split(samples, 3), shared if jobs > 1 else None))
    assert np.array_equal(np.concatenate(found), samples[:-399:320])
    assert max(model.backend.sizes) <= 36 * 16000


def test_a_long_recording_is_read_only_a_little_ahead(monkeypatch):
    monkeypatch.setattr(ctc_model, "load_backend", lambda *_: Sampler())
    read = []
    blocks = (read.append(1) or np.zeros(30 * 16000, np.float32) for _ in range(120))
    with closing(SharedJobs(2)) as shared:
        windows = ctc_model.CtcModel("sampler", "cpu").scores(blocks, shared)
        ahead = [len(read) - done for done, _ in enumerate(windows)]
    assert len(ahead) == 120 and max(ahead) <= 5


def test_one_recording_uses_every_job(tiny_model, trigram, tmp_path, monkeypatch):
    graph, together = wfstlm.build_graph(trigram, tokens=tiny_model), threading.Barrier(3)
    tokens = read_tokens(tiny_model, None, False)

    class Meeting(Sampler):
        def tokens(self, atomic):
            return tokens

        def logits(self, samples):
            together.wait(30)
            return np.eye(len(tokens.names), dtype=np.float32)[
                [tokens.blank] * (len(samples) // 320)
            ]

    monkeypatch.setattr(ctc_model, "load_backend", lambda *_: Meeting())
    soundfile.write(tmp_path / "long.wav", np.zeros(90 * 16000), 16000)
    (lattice,) = wfstlm.decode_speech(graph, tmp_path / "long.wav", jobs=3)
    assert lattice.id == "long" and not together.broken


def test_a_folder_of_audio_with_bad_and_empty_files(tiny_model, trigram, tmp_path):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 22050)
    soundfile.write(tmp_path / "with space.wav", noise, 22050)
    soundfile.write(tmp_path / "empty.wav", noise[:0], 16000)
    (tmp_path / "broken.flac").write_bytes(b"fLaC and then nothing")
    graph, errors = wfstlm.build_graph(trigram, tokens=tiny_model), []
    found = wfstlm.decode_speech(wfstlm.Decoder(graph, beam=3), tmp_path, on_error=errors.append)
    assert [lattice.id for lattice in found] == ["empty", "with_space"]
    assert wfstlm.best_path(found[1]).score < wfstlm.best_path(found[0]).score - 100
    assert len(errors) == 1 and "broken.flac: cannot be read as audio" in str(errors[0])
    other = wfstlm.build_graph(trigram, tokens=TOKENS[::-1])
    with pytest.raises(wfstlm.WfstlmError, match="tokens are not the graph's"):
        wfstlm.decode_speech(other, tmp_path, acoustic_model=str(tiny_model))


def test_real_audio_decodes_as_its_stored_scores_do(data):
    lm = wfstlm.train_ngram(data / "text/books-valid.txt.gz")
    graph = wfstlm.build_graph(lm, tokens=data / "ctc/vocab.json")
    paths = sorted((data / "speech/other-sample").glob("*.flac"))[3:6]
    stored = np.load(data / "ctc/dev.npz")
    expected = wfstlm.decode_speech(graph, {path.stem: stored[path.stem] for path in paths})
    found = wfstlm.decode_speech(graph, paths)
    assert wfstlm.word_error_rate([wfstlm.best_path(each) for each in expected], found).wer < 20
