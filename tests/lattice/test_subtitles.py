import html
import re
from itertools import pairwise

import numpy as np
import pytest

import wfstlm


def cues(path, *utterances):
    """The start, end and lines of each cue, read back from the file."""
    transcripts = [
        wfstlm.Transcript("u", tuple(wfstlm.Word(*word) for word in words), 0.0)
        for words in utterances
    ]
    wfstlm.write_transcripts(path, transcripts)
    blocks = [block.split("\n") for block in path.read_text().split("\n\n")[:-1]]
    if path.suffix == ".vtt":
        assert blocks.pop(0) == ["WEBVTT"]
    else:
        assert [block.pop(0) for block in blocks] == [str(n + 1) for n in range(len(blocks))]
    clock = r"(\d\d):([0-5]\d):([0-5]\d)" + (r"\." if path.suffix == ".vtt" else ",") + r"(\d{3})"
    found = []
    for times, *lines in blocks:
        parts = np.array(re.fullmatch(f"{clock} --> {clock}", times).groups(), int).reshape(2, 4)
        found.append((*(parts @ [3600_000, 60_000, 1000, 1] / 1000), lines))
    return found


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_cues_hold_each_word_once_within_the_limits(tmp_path, suffix):
    random = np.random.default_rng(0)
    times = 3500 + np.cumsum(random.exponential(0.2, 2000)).reshape(-1, 2).round(2)
    words = [
        ("x" * random.integers(1, 14) + str(n), *pair) for n, pair in enumerate(times.tolist())
    ]
    found = cues(tmp_path / f"a.{suffix}", words)
    assert [w for *_, lines in found for w in " ".join(lines).split()] == [w[0] for w in words]
    assert all(0 < end - start <= 6.001 for start, end, _ in found)
    assert all(len(lines) <= 2 and max(map(len, lines)) <= 42 for *_, lines in found)
    assert all(before[1] <= after[0] for before, after in pairwise(found))
    after_pauses = {after[0] for before, after in pairwise(words) if after[1] - before[2] > 0.71}
    assert after_pauses <= {lines[0].split()[0] for *_, lines in found}


def test_a_full_cue_ends_at_a_pause(tmp_path):
    starts = [0.4 * n + 0.3 * (n >= 9) for n in range(20)]
    found = cues(tmp_path / "a.vtt", [("word", start, start + 0.35) for start in starts])
    assert [" ".join(lines).count("word") for *_, lines in found] == [9, 11]


def test_text_stays_text(tmp_path):
    texts = ["$7.8", "AT&T", "<unk>", "-->", "{\\an8}", "&lt;", "a\n\nb"]
    words = [(text, 0.0, 0.0) for text in texts]
    expected = "$7.8 AT&T <unk> --> {\\an8} &lt; a b"
    ((start, end, (line,)),) = cues(tmp_path / "a.vtt", words)
    assert start < end and html.unescape(line) == expected and not set("<>") & set(line)
    ((_, _, (line,)),) = cues(tmp_path / "a.srt", words)
    assert line.replace("\N{WORD JOINER}", "") == expected and line.startswith("$7.8 AT&T")
    assert not any(markup in line for markup in ("<u", "-->", "{\\", "&lt;"))


def test_utterances_follow_one_another(tmp_path):
    found = cues(tmp_path / "a.vtt", [("a", 1, 2)], [], [("b", 0.5, 1)])
    assert found == [(1, 2, ["a"]), (2.5, 3, ["b"])]
    assert cues(tmp_path / "empty.vtt") == []
