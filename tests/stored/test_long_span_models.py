"""A `long-span.bin` of version 1 with a class n-gram and an LSA model. Never write it again."""

from contextlib import suppress
from pathlib import Path

import pytest

import wfstlm
from wfstlm.pipelines.long_span import read_long_span, read_text_models

STORED = Path(__file__).parent / "v4/with-models/long-span.bin"
TEXT = wfstlm.Corpus.from_sentences(["THE CAT SEES A YACHT", "A DOG HITS THE BALL"])


def perplexities(path):
    models = read_text_models(path, read_long_span(path).passages.text)
    return [wfstlm.perplexity(model, TEXT).perplexity for model in models]


def test_its_models_open_whole_or_are_refused_as_damaged(tmp_path):
    assert (whole := perplexities(STORED)) == pytest.approx([6.652, 10.5], rel=1e-3)
    data, path = STORED.read_bytes(), tmp_path / "long-span.bin"
    for place in range(0, len(data), len(data) // 150):
        path.unlink(missing_ok=True)
        path.write_bytes(data[:place] + bytes([data[place] ^ 0xFF]) + data[place + 1 :])
        with suppress(wfstlm.WfstlmError):
            assert perplexities(path) == whole
