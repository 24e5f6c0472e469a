"""Whatever is wrong with the cache of kernels, a kernel runs, and what is said is true."""

import errno
import importlib.util
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

from wfstlm_kernels.core import code_cache, jit, lowering
from wfstlm_kernels.ngram.gather import first_positions

PROMISE, NOT_STORED = "later runs skip this", "cannot be stored"


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Runs a kernel as a new process would. Returns whether it compiled, and the messages."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.core.config, "reload_config", lambda: None)

    def call():
        monkeypatch.setattr(code_cache, "_said", set())
        caplog.clear()
        kernel, out = jit.leaf(first_positions.py_func), np.zeros(3, np.int32)
        kernel(np.array([1, 2, 2, 5], np.int32), 2, 10, out)
        assert out.tolist() == [11, 13, 13]
        return not kernel.stats.cache_hits, caplog.text

    return call


def stored(folder):
    return list(folder.rglob("*.nbc"))


def test_a_later_run_skips_compiling_as_promised(run):
    assert not code_cache.is_stored(first_positions)
    compiled, said = run()
    assert compiled and PROMISE in said
    assert code_cache.is_stored(first_positions)
    assert run() == (False, "")


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:900] + bytes(900) + data[1800:],
    ],
)
def test_a_damaged_file_is_replaced(run, tmp_path, damage):
    run()
    (path,) = stored(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    assert run()[0]
    assert not run()[0]


def test_a_full_disk_costs_only_time(run, tmp_path, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    monkeypatch.setattr(
        code_cache.tempfile, "TemporaryFile", lambda dir: write_half(tmp_path / "probe", b"")
    )
    compiled, said = run()
    assert compiled and PROMISE not in said
    assert NOT_STORED in said and "No space left" in said
    assert not stored(tmp_path)


def test_a_read_only_copy_is_used_and_promises_nothing(run, tmp_path, monkeypatch):
    def refuse(*arguments, **options):  # Permissions would not hold root back.
        raise OSError(errno.EROFS, "Read-only file system")

    run()
    shutil.copytree(tmp_path / "cache", tmp_path / "image", copy_function=shutil.copyfile)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "image"))
    for writer in ("write_bytes", "mkdir", "unlink"):
        monkeypatch.setattr(Path, writer, refuse)
    assert run() == (False, "")
    shutil.rmtree(tmp_path / "image")
    compiled, said = run()
    assert compiled and PROMISE not in said and NOT_STORED in said


def test_the_users_cache_stands_in_for_the_installation(run, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(code_cache, "_PACKAGE", tmp_path / "file")
    monkeypatch.setenv("WFSTLM_CACHE", str(tmp_path / "file" / "no-home"))
    compiled, said = run()
    assert compiled and PROMISE not in said and NOT_STORED in said
    monkeypatch.setenv("WFSTLM_CACHE", str(tmp_path / "home"))
    assert PROMISE in run()[1]
    assert run() == (False, "")


def test_an_edit_to_a_callee_in_another_module_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "_PACKAGE", tmp_path)
    (tmp_path / "a.py").write_text("def f():\n    from wfstlm_kernels.b import g\n")
    (tmp_path / "b.py").write_text("from wfstlm_kernels import (\n    c,\n)\n")
    spec = importlib.util.spec_from_file_location("a", tmp_path / "a.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))

    def digest_after(name, text):
        (tmp_path / name).write_text(text)
        code_cache._source.cache_clear(), code_cache._sources_digest.cache_clear()
        return code_cache.CodeCache(module.f).sources

    first = digest_after("c.py", "X = 1")
    assert digest_after("unrelated.py", "X = 2") == first
    assert digest_after("c.py", "X = 2") != first


@pytest.mark.parametrize("as_expected", [True, False])
def test_other_users_of_numba_and_other_numbas_are_served(run, monkeypatch, as_expected):
    monkeypatch.setattr(lowering, "_AS_EXPECTED", as_expected)
    assert run()[0]
    theirs = numba.njit(lambda size: np.zeros(max(size, 2)).sum() + size)
    assert theirs(3) == 3
    assert not isinstance(theirs.overloads[theirs.signatures[0]].library, lowering._LazyLibrary)


def test_first_at_least_is_searchsorted():
    search, rng = (
        numba.njit(lambda values, x: jit.first_at_least(values, x)),
        np.random.default_rng(0),
    )
    for size in range(20):
        values = np.sort(rng.integers(0, 10, size))
        assert [search(values, x) for x in range(-1, 11)] == values.searchsorted(
            range(-1, 11)
        ).tolist()
