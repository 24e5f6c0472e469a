"""Kaldi's own programs for tests, and a tiny triphone system that they train."""

import fcntl
import os
from pathlib import Path

import pytest

from recipes.kaldi import programs
from recipes.kaldi.system import Sizes, System, build_system, read_speech

TINY = Sizes(
    words=450,
    monophone_passes=9,
    monophone_gaussians=150,
    triphone_passes=6,
    leaves=250,
    gaussians=600,
    max_active=1000,
)

needs_kaldi = pytest.mark.skipif(not programs.installed(), reason="Kaldi's programs are missing")


def kaldi(*words: object) -> str:
    """Run one of Kaldi's programs, and return what it prints and then its log."""
    done = programs.run(*words)
    return done.stdout + done.stderr


def tiny_system(data: Path, tmp_path_factory: pytest.TempPathFactory) -> System:
    """Train on 30 short utterances, and decode eight of them.

    The 3-gram has seen half of the sentences that are decoded, and the 4-gram all. The workers of
    pytest-xdist share one system, which the first of them builds.
    """
    if not programs.installed():
        pytest.skip("Kaldi's programs are missing")
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    speech = read_speech(data / "speech/clean-test")
    speech = {path: words for path, words in speech.items() if path.stem[:4] in ("1462", "2277")}
    short = [(path, words) for path, words in speech.items() if 6 <= len(words) <= 18][:30]
    dev = short[::4]
    train = [item for item in short if item not in dev]
    unseen = [words for _, words in dev[:2] + dev[4:6]]
    sentences = [*speech.values(), *[words for _, words in short] * 2]
    with (base / "kaldi.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        work = base / "kaldi_system"
        programs.write_lines(work / "small", (" ".join(s) for s in sentences if s not in unseen))
        programs.write_lines(work / "big", map(" ".join, sentences))
        return build_system(work, dict(train), dict(dev), work / "small", work / "big", TINY)
