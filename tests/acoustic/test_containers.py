import gzip
import io
from itertools import permutations

import av
import numpy as np
import pytest
import soundfile

from wfstlm import WfstlmError
from wfstlm.acoustic.audio import audio_blocks

RATE = 16000
MIXED = {
    "wav": "pcm_s16le",
    "flac": "flac",
    "mp3": "mp3",
    "ogg": "flac",
    "ipod": "aac",
    "matroska": "flac",
}


def tone(pitch=440, seconds=2, rate=RATE):
    noise = np.random.default_rng(0).normal(0, 0.01, seconds * rate)
    return 0.4 * np.sin(2 * np.pi * pitch * np.arange(seconds * rate) / rate) + noise


def encoded(samples, form, rate=RATE, **options):
    soundfile.write(buffer := io.BytesIO(), samples, rate, format=form, **options)
    return buffer.getvalue()


def by_ffmpeg(form, codec, pitch=440, video=False):
    with av.open(buffer := io.BytesIO(), "w", format=form) as file:
        pictures = file.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
        sound = file.add_stream(codec, rate=48000, layout="mono")
        frame = av.AudioFrame.from_ndarray(tone(pitch, 2, 48000)[None].astype("f4"), "flt", "mono")
        frame.sample_rate, frame.pts = 48000, 0
        file.mux([*sound.encode(frame), *sound.encode(None)])
        if pictures:
            file.mux([*pictures.encode(av.VideoFrame(16, 16)), *pictures.encode(None)])
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(name, data, channel=None):
        (tmp_path / name).write_bytes(data)
        return np.concatenate([[], *audio_blocks(tmp_path / name, RATE, channel)])

    return read


def pitch_of(samples):
    return np.abs(np.fft.rfft(samples[:RATE])).argmax()


@pytest.mark.parametrize(
    ("form", "subtype"),
    [("wav", s) for s in ("PCM_16", "PCM_24", "PCM_U8", "FLOAT", "DOUBLE", "ULAW")]
    + [(form, None) for form in ("flac", "mp3", "ogg", "nist", "aiff", "au", "caf", "w64")],
)
def test_the_samples_are_those_of_libsndfile(read, caplog, form, subtype):
    data = encoded(np.stack([tone(), tone(700)], 1), form, subtype=subtype)
    expected = soundfile.read(io.BytesIO(data))[0].mean(axis=1)
    np.testing.assert_allclose(read(f"a.{form}", data), expected, atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize(
    ("form", "codec", "video"),
    [
        ("ipod", "aac", False),
        ("webm", "libopus", False),
        ("mp4", "aac", True),
        ("adts", "aac", False),
    ],
)
def test_containers_are_read_alone_and_joined(read, caplog, form, codec, video):
    data = by_ffmpeg(form, codec, 440, video)
    assert len(read("a", data)) == pytest.approx(2 * RATE, abs=800)
    joined = read("b", data + by_ffmpeg(form, codec, 700, video))
    assert len(joined) == pytest.approx(4 * RATE, abs=1600)
    assert (pitch_of(joined), pitch_of(joined[-RATE:])) == (440, 700) and not caplog.text


@pytest.mark.parametrize("form", ["wav", "flac", "mp3", "ogg", "nist", "aiff", "au"])
def test_the_rate_and_the_channels_may_change(read, form):
    second = encoded(np.tile(tone(700, 2, 48000)[:, None], 2), form, 48000)
    samples = read(f"a.{form}", encoded(tone(), form) + second)
    assert len(samples) == pytest.approx(4 * RATE, abs=3000)
    assert (pitch_of(samples), pitch_of(samples[-RATE:])) == (440, 700)


@pytest.mark.parametrize("size", [0, 1000, 40002, 10**6, 2**32 - 1])
def test_a_wrong_length_in_a_wav_header_loses_nothing(read, size):
    data = encoded(tone(), "wav")
    assert np.array_equal(
        read("a.wav", data[:40] + size.to_bytes(4, "little") + data[44:]), read("b.wav", data)
    )


def test_a_chunk_after_the_samples_is_not_sound(read):
    data = encoded(tone(), "wav")
    assert len(read("a.wav", data + b"note" + (400).to_bytes(4, "little") + b"x" * 400)) == 2 * RATE
    assert len(read("a.wav.gz", gzip.compress(data))) == 2 * RATE


@pytest.mark.parametrize(
    ("suffix", "law"), [("ulaw", "ULAW"), ("ul", "ULAW"), ("alaw", "ALAW"), ("PCMA", "ALAW")]
)
def test_telephony_has_no_header(read, suffix, law):
    samples = read(f"a.{suffix}", encoded(tone(rate=8000), "raw", 8000, subtype=law))
    assert len(samples) == 2 * RATE and np.corrcoef(samples, tone())[0, 1] > 0.99


@pytest.mark.parametrize("form", ["wav", "flac", "mp3", "ogg", "nist", "aiff"])
@pytest.mark.parametrize("damage", ["cut", "hole"])
def test_no_loss_is_silent(read, caplog, form, damage):
    data = encoded(tone(seconds=8), form)
    middle = len(data) // 2
    rest = bytes(5000) + data[middle + 5000 :] if damage == "hole" else b""
    try:
        assert len(read(f"a.{form}", data[:middle] + rest)) == 8 * RATE or "damaged" in caplog.text
    except WfstlmError as error:
        assert "cannot be read as audio" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile a.wav\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.wav\n#EXT-X-ENDLIST\n",
    ],
)
def test_playlists_are_not_followed(read, tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    read("a.wav", encoded(tone(), "wav"))
    with pytest.raises(WfstlmError, match="playlists are not followed"):
        read("list.m3u8", text.encode())


def test_channels_do_not_cancel_and_can_be_read_apart(read):
    opposed = encoded(np.stack([tone(), -0.8 * tone()], 1), "wav")
    np.testing.assert_allclose(read("a.wav", opposed), 0.9 * tone(), atol=1e-3)
    call = encoded(np.stack([tone(), tone(700)], 1), "wav")
    assert [pitch_of(read("b.wav", call, channel)) for channel in (0, 1)] == [440, 700]
    with pytest.raises(WfstlmError, match="no channel 3"):
        read("b.wav", call, 2)


@pytest.mark.parametrize(("first", "second"), list(permutations(MIXED, 2)))
def test_files_of_different_formats_are_read_when_joined(read, caplog, first, second):
    data = by_ffmpeg(first, MIXED[first], 440, False) + by_ffmpeg(second, MIXED[second], 700, False)
    joined = read("a", data)
    assert len(joined) == pytest.approx(4 * RATE, abs=1600)
    assert (pitch_of(joined), pitch_of(joined[-RATE:])) == (440, 700) and not caplog.text
