"""The `graph.bin` of a graph for Whisper, which is version 1. Never write it again."""

import shutil
from contextlib import suppress
from pathlib import Path

import wfstlm

HERE = Path(__file__).parent


def test_it_opens_whole_or_is_refused_as_damaged(tmp_path):
    shutil.copy(HERE / "v1/ngram.wlm", tmp_path / "lm.wlm")
    data, index = (HERE / "v4/whisper-graph").read_bytes(), tmp_path / "graph.bin"
    index.write_bytes(data)
    whole = wfstlm.describe(tmp_path)
    assert (whole["acoustic_model"], whole["language"]) == ("openai/whisper-base", "pt_BR")
    assert "CAT" in wfstlm.Decoder(tmp_path).graph.vocabulary
    for place in range(0, len(data), 3):
        for damaged in data[:place], data[:place] + b"\xff" + data[place + 1 :]:
            index.unlink()
            index.write_bytes(damaged)
            with suppress(wfstlm.WfstlmError):
                assert wfstlm.describe(tmp_path) == whole
