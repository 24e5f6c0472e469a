"""A graph's `long-span.bin`, which is version 1. Never write it again."""

from contextlib import suppress
from pathlib import Path

import numpy as np

import wfstlm
from wfstlm.pipelines.long_span import read_long_span

STORED = Path(__file__).parent / "v4/long-span.bin"


def contents(path):
    passages, teacher = read_long_span(path)
    words = passages.text.vocabulary
    query = np.bincount(words.encode(["DOG"]), minlength=len(words))
    return passages.text.sentences(), passages.ranked(query, 2).tolist(), teacher


def test_it_opens_whole_or_is_refused_as_damaged(tmp_path):
    assert (whole := contents(STORED)) == (["THE CAT SAT", "THE DOG RAN"], [1], None)
    data, path = STORED.read_bytes(), tmp_path / "long-span.bin"
    for place in range(0, len(data), 7):
        for damaged in data[:place], data[:place] + b"\xff" + data[place + 1 :]:
            path.unlink(missing_ok=True)
            path.write_bytes(damaged)
            with suppress(wfstlm.WfstlmError):
                assert contents(path) == whole
