import gzip
import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from wfstlm import WfstlmError
from wfstlm.acoustic import audio
from wfstlm.acoustic.inputs import UtteranceFinder
from wfstlm.graph.graph import data_of

RATE = 16000
CALL = np.random.default_rng(0).integers(-9999, 9999, (3 * RATE, 2)) / 32768
MIX = CALL.mean(axis=1)


def write(name, data=None):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    if data is None:
        soundfile.write(path, CALL, RATE, format="wav", subtype="FLOAT")
    else:
        text = data if isinstance(data, str) else "".join(json.dumps(row) + "\n" for row in data)
        path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return name


@pytest.fixture
def hear(graph, tmp_path, monkeypatch):
    """The samples that the model would get, or the error, by id."""
    monkeypatch.chdir(tmp_path)

    def samples(utterance):
        try:
            return np.concatenate(list(pickle.loads(pickle.dumps(utterance)).chunks()))
        except WfstlmError as error:
            return f"{utterance.where}: {error}"

    def hear(*inputs, channels="mix", lazily=False):
        finder = UtteranceFinder(data_of(graph), None, "cpu", None, channels=channels)
        finder._model = SimpleNamespace(rate=RATE, frame_seconds=0.02, scores=list)
        found = list(finder.find(inputs))
        return found if lazily else {each.id: samples(each) for each in found}

    return hear


def check(found, expected):
    assert list(found) == list(expected)
    for name, samples in expected.items():
        np.testing.assert_allclose(found[name], samples, atol=1e-6)


def test_a_folder_gives_every_recording_once(hear, caplog):
    for name in [
        "in/a/take.wav",
        "in/b/take.wav",
        "in/odd.dat",
        "in/bare",
        "in/.trash/x.wav",
        "in/._y.wav",
        "far/z.wav",
    ]:
        write(name)
    Path("in/linked").symlink_to("../far")
    Path("in/a/loop").symlink_to("..")
    Path("in/unknown.xyz").write_bytes(bytes(50))
    write("in/README", "Some calls.\n")
    check(hear("in"), dict.fromkeys(["a-take", "b-take", "bare", "z", "odd"], MIX))
    assert "unknown.xyz" in caplog.text and "README" not in caplog.text
    assert list(hear("in/a/take.wav", "in/b")) == ["a-take", "b-take"]
    assert list(hear(write("talk.mp4"), write("talk.wav"))) == ["talk.mp4", "talk"]


def test_channels(hear):
    check(hear(write("call.wav"), channels="split"), {"call-1": CALL[:, 0], "call-2": CALL[:, 1]})
    check(hear("call.wav", channels="2"), {"call": CALL[:, 1]})
    with pytest.raises(WfstlmError, match="--channels takes"):
        hear("call.wav", channels="0")


def test_a_kaldi_folder_with_segments(hear, monkeypatch):
    write("data/wav.scp", f"A {write('call.wav')}\nB sph2pipe -f wav -p -c 2 call.wav |\n")
    write("data/segments", "u1 A 2 -1\nu2 B 0.5 1\nu3 A 0 1.5\n")
    expected = {"u1": MIX[32000:], "u3": MIX[:24000], "u2": CALL[8000:16000, 1]}
    for given in "data", "data/wav.scp", "data/segments", "scp:data/wav.scp":
        check(hear(given), expected)
    opened, decoded = [], audio.decoded_blocks
    monkeypatch.setattr(audio, "decoded_blocks", lambda path: opened.append(path) or decoded(path))
    check({each.id: np.concatenate(each.chunks()) for each in hear("data", lazily=True)}, expected)
    assert len(opened) == 2
    write("data/segments", "u1 A 2 9\nu2 C 0 1\nu3 A 7 8\n")
    found = hear("data")
    assert (
        "ends at 3.00 s" in found["u1"] and "lacks C" in found["u2"] and "before 7" in found["u3"]
    )


@pytest.mark.parametrize(
    "command",
    [
        "flac -c -d -s 'a call.wav' |",
        "/usr/bin/sox 'a call.wav' -r 16000 -b 16 -t wav - |",
        "ffmpeg -v 8 -i 'a call.wav' -f wav -ar 16000 -ac 1 - |",
        "cat 'a call.wav' | sox -t wav - -t wav - rate 16k |",
        "a call.wav",
    ],
)
def test_a_conversion_stands_for_its_file(hear, command):
    write("a call.wav")
    check(hear(write("wav.scp", f"u {command}\n")), {"u": MIX})


@pytest.mark.parametrize(
    "command",
    [
        "touch ran |",
        "sox a.wav -t wav - speed 0.9 |",
        "ffmpeg -ss 1 -i a.wav -f wav - |",
        "cat a.wav a.wav |",
    ],
)
def test_other_commands_are_refused(hear, command):
    found = hear(write("wav.scp", f"u {command}\nv {write('a.wav')}\n"))
    assert found["u"].startswith("wav.scp:1: commands are not run") and not Path("ran").exists()
    assert len(found["v"]) == len(MIX)


def test_manifests_and_tables(hear):
    write("set/clips/call.wav")
    rows = [{"audio_filepath": "clips/call.wav", "offset": n, "duration": 1.0} for n in (0, 1.5)]
    check(
        hear(write("set/m.json", rows)),
        {"call-00000000": MIX[:RATE], "call-00001500": MIX[24000:40000]},
    )
    check(
        hear(write("set/test.tsv", "client_id\tpath\tsentence\nx\tcall.wav\tHi.\n")), {"call": MIX}
    )
    source = {"type": "file", "channels": [0, 1], "source": "set/clips/call.wav"}
    recording = {"id": "r", "sources": [source], "sampling_rate": RATE}
    part = {"id": "u", "start": 1, "duration": 1, "channel": 1}
    cuts = [part | {"supervisions": [], "recording": recording}]
    check(hear(write("cuts.jsonl.gz", cuts)), {"u": CALL[RATE:32000, 1]})
    check(hear(write("x_recordings.jsonl.gz", [recording])), {"r": MIX})
    check(
        hear(write("x_supervisions.jsonl.gz", [part | {"recording_id": "r"}])),
        {"u": CALL[RATE:32000, 1]},
    )
    recording["transforms"] = [{"name": "Speed", "kwargs": {"factor": 0.9}}]
    assert "changed speed" in hear(write("cuts.jsonl.gz", cuts))["u"]
    (error,) = hear(write("bad.jsonl", [rows[0], rows[1] | {"offset": "soon"}])).values()
    assert error.startswith("bad.jsonl:2: expected seconds")
