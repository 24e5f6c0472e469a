import numpy as np
import pytest
import soundfile

import wfstlm
from acoustic_models import save_tiny_model
from toys import TOKENS
from wfstlm.acoustic import ctc_model
from wfstlm.acoustic.audio import audio_blocks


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


@pytest.mark.parametrize("seconds", [3, 36, 36.5, 100.3])
def test_windows_give_each_frame_once(tiny_model, monkeypatch, seconds):
    model = ctc_model.CtcModel(str(tiny_model), "cpu")
    assert model.frame_seconds == 0.02
    sizes = []
    monkeypatch.setattr(
        model, "_logits", lambda samples: sizes.append(len(samples)) or samples[:-399:320]
    )
    samples = np.arange(int(seconds * 16000), dtype=np.float32)
    assert np.array_equal(
        np.concatenate(list(model.scores(np.array_split(samples, 3)))), samples[:-399:320]
    )
    assert max(sizes) <= 36 * 16000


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
