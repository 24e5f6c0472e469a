"""The model that PocketSphinx ships, against PocketSphinx."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import wfstlm
from wfstlm.hmm import front_end, mixtures
from wfstlm.hmm.folders import model_folder
from wfstlm.hmm.sphinx import read_sphinx
from wfstlm.hmm.sphinx_files import read_definition

pocketsphinx = pytest.importorskip("pocketsphinx")
soundfile = pytest.importorskip("soundfile")
UNIT = 1024 * np.log(1.0001)


@pytest.fixture(scope="module")
def samples():
    """A gliding buzz in bursts, over noise."""
    time, rng = np.arange(20_100) / 16000, np.random.default_rng(0)
    buzz = sum(np.sin(2 * np.pi * k * (110 + 40 * time) * time) / k for k in range(1, 25))
    return (3000 * buzz * (np.sin(9 * time) > 0) + rng.normal(0, 60, len(time))).astype(np.int16)


def logged(folder, samples, logs):
    """PocketSphinx's cepstra and senone scores."""
    decoder = pocketsphinx.Decoder(
        hmm=str(folder),
        lm=None,
        dict=None,
        mfclogdir=str(logs),
        senlogdir=str(logs),
        compallsen=True,
        topn=128,
        loglevel="FATAL",
    )
    decoder.add_word("a", "AH", True)
    decoder.set_align_text("a")
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    del decoder
    cepstra = np.fromfile(next(logs.glob("*.mfc")), ">f4")[1:].reshape(-1, 13)
    costs = np.frombuffer(
        next(logs.glob("*.sen")).read_bytes().partition(b"endhdr\n")[2][4:], "<i2"
    )
    return cepstra, costs.reshape(len(cepstra), -1)[:, 1:] * -UNIT


@pytest.mark.parametrize(
    "settings",
    [
        "",
        "-transform legacy -lifter 0 -remove_noise no -remove_dc yes",
        "-transform htk -unit_area no -round_filters no -varnorm yes",
    ],
)
def test_features_and_scores_are_pocketsphinxs(settings, samples, tmp_path, monkeypatch):
    monkeypatch.setattr(mixtures, "SHARED_FLOOR", 96 * UNIT)  # Its scores are clipped here.
    monkeypatch.setattr(front_end, "_smoothed", lambda power: power)  # It has no such step.
    folder = shutil.copytree(model_folder("en-us"), tmp_path / "model")
    with (folder / "feat.params").open("r+") as file:
        words = file.read().split() + settings.split()
        file.seek(0)
        file.writelines(
            f"{k} {v}\n" for k, v in dict(zip(words[::2], words[1::2], strict=True)).items()
        )
        file.truncate()
    model, (cepstra, scores) = read_sphinx(folder), logged(folder, samples, tmp_path)
    blocks = np.array_split(samples / 32768, 7)
    power = model.front_end.mel_power(blocks)
    assert model.front_end.cepstra(power) == pytest.approx(cepstra, abs=2e-3)
    if not settings:
        ours = model.mixtures.score(next(model.front_end.scores(blocks)))
        assert (
            np.corrcoef((ours - ours.max(axis=1, keepdims=True)).ravel(), scores.ravel())[0, 1]
            > 0.98
        )


def test_features_barely_depend_on_what_nobody_hears(samples):
    """A band that a codec has emptied is given noise at two levels, both far below the speech."""
    ours = read_sphinx(model_folder("en-us")).front_end
    high = np.fft.rfftfreq(len(samples), 1 / 16000) > 5000
    faded = np.hanning(len(samples)) * np.random.default_rng(1).normal(0, 0.03, len(samples))
    narrow = np.fft.irfft(np.fft.rfft(faded) * ~high)
    hiss = np.fft.irfft(np.fft.rfft(samples / 32768) * high)
    quiet, quieter = ([narrow + gain * hiss] for gain in (3e-4, 0))
    plain = [ours.cepstra(ours.mel_power(each)) for each in (quiet, quieter)]
    smooth = [next(ours.scores(each))[:, :13] for each in (quiet, quieter)]
    assert np.subtract(*smooth).std(axis=0).mean() < 0.2 * np.subtract(*plain).std(axis=0).mean()


def test_digital_silence_stays_out_of_the_cepstral_mean(samples):
    ours = read_sphinx(model_folder("en-us")).front_end
    short, long = (next(ours.scores([samples / 32768, np.zeros(n)])) for n in (3200, 48000))
    assert long[:120, 0] == pytest.approx(short[:120, 0], abs=0.5)


@pytest.mark.parametrize("length", [1, 410, 600, 9000])
def test_short_and_silent_recordings_have_finite_features(samples, length):
    ours = read_sphinx(model_folder("en-us")).front_end
    for gain in (0, 1 / 32768):
        (features,) = ours.scores([gain * samples[:length]])
        assert len(features) and np.isfinite(features).all()


def test_a_text_definition_reads_as_the_binary_one(tmp_path):
    own = read_definition(model_folder("en-us") / "mdef")
    heads = [
        f"{p} - - - {'filler' if f else 'n/a'}" for p, f in zip(own.phones, own.filler, strict=True)
    ]
    heads += [
        f"{' '.join(own.phones[k] for k in row[1:])} {'ibes'[row[0]]} n/a"
        for row in own.context[:500]
    ]
    rows = [
        f"{head} {own.matrix[i]} {' '.join(map(str, own.senones[i]))} N"
        for i, head in enumerate(heads)
    ]
    (tmp_path / "mdef").write_text(
        "0.3\n42 n_base\n#base lft rt p attrib tmat ... state id's ...\n" + "\n".join(rows)
    )
    text = read_definition(tmp_path / "mdef")
    assert text.phones == own.phones and np.array_equal(text.context, own.context[:500])
    assert np.array_equal(text.senones, own.senones[:542])


@pytest.mark.parametrize("name", ["mdef", "means", "sendump", "transition_matrices"])
def test_a_cut_off_file_is_named(name, tmp_path):
    folder = shutil.copytree(model_folder("en-us"), tmp_path / "model")
    (folder / name).write_bytes((folder / name).read_bytes()[:1500])
    with pytest.raises(wfstlm.WfstlmError, match=name):
        read_sphinx(folder)


def test_speech_is_recognised_without_torch(data, tmp_path):
    lines = (data / "speech/clean-dev/text").read_text().splitlines()
    texts = dict(line.split(" ", 1) for line in lines)
    lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(texts.values()), order=2)
    wfstlm.build_graph(lm, hmm="en-us").save(tmp_path / "graph")
    names = [f"84-121550-000{index}" for index in range(3)]
    script = "import sys, wfstlm; [print(wfstlm.best_path(each).text) for each in wfstlm.decode_speech(sys.argv[1], sys.argv[2:])]; assert 'torch' not in sys.modules"
    recordings = [data / f"speech/clean-dev/{name}.mp3" for name in names]
    command = [sys.executable, "-c", script, tmp_path / "graph", *recordings]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    found = dict(zip(names, said.splitlines(), strict=True))
    assert wfstlm.word_error_rate({name: texts[name] for name in names}, found).wer < 15


def test_fitting_features_to_the_model_removes_errors(data):
    folder = data / "speech/clean-dev"
    texts = dict(line.split(" ", 1) for line in (folder / "text").read_text().splitlines())
    lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(texts.values()), order=1)
    graph, names = wfstlm.build_graph(lm, hmm="en-us"), sorted(texts)[::12]

    def errors(adapt):
        decoder = wfstlm.Decoder(graph, adapt_speaker=adapt, max_active=500)
        found = wfstlm.decode_speech(decoder, [folder / f"{name}.mp3" for name in names])
        return wfstlm.word_error_rate({name: texts[name] for name in names}, found).errors

    assert errors(True) < errors(False)
