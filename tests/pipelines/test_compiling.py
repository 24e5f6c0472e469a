import subprocess
import sys

import pytest

import wfstlm
from wfstlm.pipelines import compiling, toy_runs

# A stand-in for the toy runs, which would take minutes from an empty cache.
RUNNER = """
import os, pathlib, sys
pathlib.Path(__file__).with_name(sys.argv[1]).touch()
if sys.argv[1] == "fails":
    sys.exit("noise\\nthe disk is full")
if sys.argv[1] in ("waits", "ctc", "hmm"):
    os.read(0, 1)
"""


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The processes that have been started."""
    (tmp_path / "stand_in.py").write_text(RUNNER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(compiling, "_RUNNER", "stand_in")
    children, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: children.append(popen(*a, **k)) or children[-1]
    )
    return children


def test_every_run_is_done(started, tmp_path, monkeypatch):
    assert sorted(compiling._RUNS) == sorted(toy_runs.RUNS)
    monkeypatch.setattr(compiling, "_RUNS", ("a", "b", "c"))
    compiling.compile_kernels(jobs=2)
    assert all((tmp_path / name).exists() for name in "abc")


def test_a_failure_is_one_line_and_ends_the_other_runs(started, monkeypatch):
    monkeypatch.setattr(compiling, "_RUNS", ("waits", "fails", "never"))
    with pytest.raises(wfstlm.WfstlmError, match=r"'fails': the disk is full$"):
        compiling.compile_kernels(jobs=2)
    assert [child.poll() for child in started] == [0, 1]


@pytest.mark.parametrize(("stored", "jobs", "count"), [(False, 2, 1), (True, 2, 0), (False, 1, 0)])
def test_background_compiling_starts_if_it_helps_and_ends_with_its_block(
    started, monkeypatch, stored, jobs, count
):
    monkeypatch.setattr(compiling, "is_stored", lambda _: stored)
    with pytest.raises(KeyError), compiling.compiling_search("ctc", jobs):
        assert [child.poll() for child in started] == [None] * count
        raise KeyError
    assert [child.poll() for child in started] == [0] * count


def test_a_run_whose_parent_is_gone_ends_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", toy_runs.__name__, "teachers"]
    ended = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=120)
    assert (ended.returncode, ended.stderr) == (1, b"")
    assert not list(tmp_path.glob("wfstlm-*"))


@pytest.mark.parametrize("name", toy_runs.RUNS)
def test_a_toy_run_still_fits_the_library(name, tmp_path):
    toy_runs.RUNS[name](tmp_path)
    assert (tmp_path / "text.txt").exists()
