import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import wfstlm
from toys import random_sentences


def files_of(model, folder):
    for name in ("lm.wlm", "lm.arpa"):
        model.save(folder / name)
    return [(folder / name).read_bytes() for name in ("lm.wlm", "lm.arpa")]


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1},
        {"order": 5},
        {"order": 3, "smoothing": "katz", "cutoffs": [0, 1, 2]},
        {"order": 3, "smoothing": "witten-bell", "sentence_weights": np.linspace(0, 1, 6000)},
    ],
)
def test_spilling_gives_the_same_bytes(tmp_path, options):
    corpus = wfstlm.Corpus.from_sentences(random_sentences(0, count=6000, words=500))
    spilled = wfstlm.train_ngram(corpus, memory="128K", jobs=2, **options)
    held = wfstlm.train_ngram(corpus, jobs=1, **options)
    assert files_of(spilled, tmp_path) == files_of(held, tmp_path)
    assert np.array_equal(spilled.score(corpus), held.score(corpus))


def test_counts_of_shards_add_up(tmp_path):
    shards = [random_sentences(seed, words=20 * seed) for seed in (1, 2, 3)]
    for order, (name, shard) in enumerate(zip("abc", shards, strict=True), 3):
        wfstlm.count_ngrams(wfstlm.Corpus.from_sentences(shard), order=order).save(tmp_path / name)
    merged = wfstlm.count_ngrams([tmp_path / name for name in "abc"], memory="64K")
    whole = wfstlm.Corpus.from_sentences(line for shard in shards for line in shard)
    assert files_of(wfstlm.train_ngram(merged), tmp_path) == files_of(
        wfstlm.train_ngram(whole), tmp_path
    )
    with pytest.raises(wfstlm.WfstlmError, match="order 3 cannot give order 4"):
        wfstlm.train_ngram(merged, order=4)


def command(tmp_path, *arguments, **options):
    (tmp_path / "lm.arpa").write_text("earlier")
    words = [sys.executable, "-m", "wfstlm", *arguments, "-o", "lm.arpa"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    return subprocess.Popen(
        words, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True, **options
    )


def assert_nothing_lost(tmp_path):
    assert {path.name for path in tmp_path.iterdir()} == {"input", "lm.arpa"}
    assert (tmp_path / "lm.arpa").read_text() == "earlier"


@pytest.mark.parametrize("options", [(), ("--memory", "20M")])
def test_a_full_disk_leaves_nothing_behind(tmp_path, options):
    (tmp_path / "input").write_text("\n".join(random_sentences(0, count=40_000, words=9000)))
    wfstlm.train_ngram(tmp_path / "input", order=5, memory="20M").save(
        tmp_path / "lm.arpa"
    )  # Caches kernels.

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    process = command(
        tmp_path, "train", "ngram", "input", "--order", "5", *options, preexec_fn=limit_files
    )
    message = process.communicate()[1].splitlines()[-1]
    assert (
        process.returncode == 1 and message.startswith("wfstlm: error: ") and "too large" in message
    )
    assert_nothing_lost(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_only_finished_shards_behind(tmp_path, trigram, number):
    trigram.save(tmp_path / "input")
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    process = command(tmp_path, "sample", "input", "--tokens", "1G", **default)
    while process.poll() is None and not any(
        path.suffix == ".tmp" and path.is_file() and path.stat().st_size
        for path in list(tmp_path.iterdir())
    ):
        time.sleep(0.05)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + number
    for shard in (tmp_path / "lm.arpa.checkpoint").glob("[0-9]*.shard"):
        shard.unlink()
    (tmp_path / "lm.arpa.checkpoint").rmdir()
    assert_nothing_lost(tmp_path)
