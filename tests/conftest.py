import os
from pathlib import Path

import pytest
from numba.core import event

import wfstlm
from kaldi_programs import tiny_system
from toys import TOKENS, toy_sentences
from tracing import PauseTracing
from wfstlm.cli.main import run

# Collecting this module for doctests would define its models, and claim their file kinds, twice.
collect_ignore = ["external_models.py"]

event.register("numba:compiler_lock", PauseTracing())


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("WFSTLM_DATA")
    if not folder:
        pytest.skip("WFSTLM_DATA is not set")
    if Path(folder).is_dir() and not Path(folder, "formats").is_dir():
        pytest.skip("WFSTLM_DATA is a prepared folder, whose data the tests do not pin")
    return Path(folder)


@pytest.fixture(scope="session")
def kaldi_system(data, tmp_path_factory):
    """The paths of a tiny system that Kaldi's programs train. Tests must not write into it."""
    return tiny_system(data, tmp_path_factory)


@pytest.fixture(scope="session")
def corpus():
    return wfstlm.Corpus.from_sentences(toy_sentences(1500, seed=0))


@pytest.fixture(scope="session")
def held_out():
    return wfstlm.Corpus.from_sentences(toy_sentences(200, seed=1))


@pytest.fixture(scope="session")
def trigram(corpus):
    return wfstlm.train_ngram(corpus, order=3)


@pytest.fixture(scope="session")
def rnn(corpus, held_out):
    return wfstlm.train_rnn(corpus, valid=held_out, hidden=24, layers=2, epochs=4, bptt=8, jobs=1)


@pytest.fixture(scope="session")
def graph(trigram):
    return wfstlm.build_graph(trigram, tokens=TOKENS)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder. Returns its output, or for a failure its one message."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, fails=False):
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        out, call.err = capfd.readouterr()
        assert (status != 0) == fails, call.err
        if not fails:
            return out
        (message,) = [line for line in call.err.splitlines() if line.startswith("wfstlm: error: ")]
        return message

    return call


@pytest.fixture(scope="session", autouse=True)
def export_cache(tmp_path_factory):
    """Exports of test models stay out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WFSTLM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
