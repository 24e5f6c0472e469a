import os
import signal
import socket
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from acoustic_models import save_tiny_model
from clusters import cluster  # noqa: F401
from toys import random_lattice, random_sentences, say, toy_sentences
from wfstlm.ngram import counting
from wfstlm.runtime import dask_workers
from wfstlm.runtime.cluster import workers
from wfstlm.runtime.errors import error_at, log
from wfstlm.runtime.serialization import SerializedObject


@pytest.fixture
def address(cluster):  # noqa: F811
    cluster.fill()
    return cluster.address


@pytest.fixture
def running(cluster, address):  # noqa: F811
    return cluster


@pytest.fixture
def text(tmp_path):
    (tmp_path / "text.txt").write_text("\n".join(random_sentences(0, count=12_000, words=300)))
    return "text.txt"


@pytest.fixture
def speech(tmp_path, graph):
    """A stored graph, scores that say 60 sentences, and those sentences."""
    said = {f"u{i}": line for i, line in enumerate(toy_sentences(60, seed=2))}
    scores = {name: say(line, noise=2.5, seed=i) for i, (name, line) in enumerate(said.items())}
    graph.save(tmp_path / "graph")
    np.savez(tmp_path / "scores.npz", **scores)
    (tmp_path / "ref").write_text("".join(f"{name} {line}\n" for name, line in said.items()))
    return "graph", "scores.npz"


@pytest.fixture
def same(cli, address):
    """Runs a command here and on the cluster, and compares the files of the options `outputs`."""

    def call(*arguments, outputs=("-o",)):
        for place, more in ("here", ()), ("there", ("--scheduler", address)):
            cli(*arguments, *(each for name in outputs for each in (name, place + name)), *more)
        for name in outputs:
            assert Path(f"here{name}").read_bytes() == Path(f"there{name}").read_bytes() != b""

    return call


def test_results_come_in_order_from_both_workers_with_few_shards_under_way(running):
    taken, pids = [], set()

    def work(common, shard):
        time.sleep(0.05)
        common.append(shard)  # It grows only if the worker keeps one copy.
        return shard, os.getpid(), len(common)

    with workers(None, running.address) as pool:
        results = pool.map(work, [], (taken.append(i) or i for i in range(20)))
        for index, (shard, pid, seen) in enumerate(results):
            assert shard == index and len(taken) <= index + 4
            pids.add((pid, seen))
    assert {pid for pid, _ in pids} == {worker.pid for worker in running.workers}
    assert len(pids) == 20
    assert not running.client.run_on_scheduler(
        lambda dask_scheduler: [n for n in dask_scheduler.worker_plugins if "wfstlm" in n]
    )


def test_a_workers_warning_and_error_reach_the_user(address, caplog):
    def work(_, shard):
        log.warning("shard %d is odd", shard)
        if shard:
            raise error_at("lm.arpa", "not a number", 7)

    with workers(None, address) as pool, pytest.raises(wfstlm.WfstlmError) as raised:
        list(pool.map(work, None, range(2)))
    assert str(raised.value) == "lm.arpa:7: not a number"
    assert "shard 0 is odd" in caplog.messages


def test_mapped_files_travel_unless_the_receiver_has_them(tmp_path, speech, trigram, held_out):
    trigram.save(tmp_path / "lm.wlm")
    value = wfstlm.load(tmp_path / "lm.wlm"), wfstlm.load_graph(tmp_path / "graph")
    whole, light = (
        SerializedObject.of(value, lambda *_, shared=shared: shared) for shared in (False, True)
    )
    assert not light.files and light.load(tmp_path)[0].counts == trigram.counts
    (tmp_path / "lm.wlm").unlink()
    (tmp_path / "graph").rename(tmp_path / "moved")
    model, graph = whole.load(tmp_path)
    assert np.array_equal(model.score(held_out), trigram.score(held_out))
    assert wfstlm.Decoder(graph).decode(say("THE CAT")).text == "THE CAT"
    with pytest.raises(wfstlm.WfstlmError, match=r"lm\.wlm: a worker no longer finds"):
        light.load(tmp_path)


def test_samples_are_those_of_one_machine(same, trigram, monkeypatch):
    monkeypatch.setattr(wfstlm.RunsInBulk, "shard_tokens", 2000)
    trigram.save("lm.wlm")
    Path("prefixes").write_text("THE CAT\nA\nTHE DOGS BY\n")
    same("sample", "lm.wlm", "--tokens", "9k", "--temperature", 0.8, "--prefixes", "prefixes")


def test_counts_and_models_are_those_of_one_machine(same, text, monkeypatch):
    sizes, keep = [], counting.kept_counts
    monkeypatch.setattr(
        counting, "kept_counts", lambda part, s: sizes.append(sum(part.counts)) or keep(part, s)
    )
    same("count", text, "--order", 4)
    whole = sum(wfstlm.count_ngrams("here-o").counts)
    assert len(sizes) > 2 and max(sizes) < 0.7 * whole
    same("train", "ngram", text, "--order", 4, "--memory", "1M", "--vocab-size", 100)
    Path("weights").write_text("0\n" * 5000 + "0.3\n" * 7000)
    same("count", text, "--sentence-weights", "weights")


def test_decoding_and_rescoring_are_those_of_one_machine(same, speech, corpus, monkeypatch):
    monkeypatch.setattr(dask_workers.DaskWorkers, "_is_shared", lambda *_: False)
    outputs = ("-o", "--lattices", "--save-weights")
    same("decode", *speech, "--tune", "ref", outputs=outputs)
    Path("there--lattices").rename("first.lat")
    wfstlm.train_ngram(corpus, order=5).save("five.wlm")
    for method in ("expand", "nbest"):
        options = ("--lm", "five.wlm", "--method", method, "--tune", "ref")
        same("rescore", "first.lat", *options, outputs=outputs)


def test_bad_utterances_get_the_same_lines(cli, address, speech):
    np.savez("wrong.npz", a=np.zeros((9, 3)), b=np.zeros((9, 3)))
    Path("cut.npy").write_bytes(Path("scores.npz").read_bytes()[:99])
    said = []
    for more in (), ("--scheduler", address):
        for bad in "wrong.npz", "cut.npy":
            said.append(cli("decode", *speech, bad, "-o", "hyp", *more, fails=True))
    assert said[:2] == said[2:] and "likewise" in said[0]
    assert len(Path("hyp").read_text().splitlines()) == 60


def test_audio_is_heard_by_the_workers(same, trigram, tmp_path):
    import soundfile

    save_tiny_model(folder := tmp_path / "model")
    soundfile.write("a.flac", np.random.default_rng(0).uniform(-0.5, 0.5, 9000), 22050)
    wfstlm.build_graph(trigram, tokens=folder).save("graph")
    same("decode", "graph", "a.flac", "--beam", 3, outputs=("-o", "--lattices"))


def test_killing_a_worker_in_each_stage_changes_nothing(
    running, speech, trigram, rnn, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wfstlm.distill.expected._BATCH", 4)
    monkeypatch.setattr(wfstlm.RunsInBulk, "shard_tokens", 5000)
    monkeypatch.setattr(counting, "_FIRST_PARTITION_TOKENS", 2000)
    lattices = [random_lattice(seed) for seed in range(100)]

    def run(scheduler):
        wfstlm.distill_ngram(trigram, tokens=40_000, order=4, scheduler=scheduler).save("lm.wlm")
        wfstlm.distill_ngram(rnn, tokens=10**6, order=2, scheduler=scheduler).save("expected.wlm")
        found = wfstlm.decode_speech(*(tmp_path / name for name in speech), scheduler=scheduler)
        found += wfstlm.rescore_lattices(lattices, trigram, scheduler=scheduler)
        wfstlm.write_lattices(tmp_path / "all.lat", found)
        return [(tmp_path / name).read_bytes() for name in ("lm.wlm", "expected.wlm", "all.lat")]

    spread, notes = dask_workers.DaskWorkers.map, []

    def fatal_map(pool, function, common, shards):
        """The first worker to finish the third shard dies with the result in hand."""
        notes.append(note := str(tmp_path / f"killed{len(notes)}"))

        def fatal(common, numbered):
            result = function(common, numbered[1])
            if numbered[0] == 2 and not Path(note).exists():
                Path(note).write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        return spread(pool, fatal, common, enumerate(shards))

    expected = run(None)
    monkeypatch.setattr(dask_workers.DaskWorkers, "map", fatal_map)
    with running.replacing_the_dead():
        assert run(running.address) == expected
    # Each map lost a worker. Decoding has two: one reads ahead to choose the LM weight.
    assert len({Path(note).read_text() for note in notes}) == 6


def test_a_workers_address_is_not_a_schedulers(running, cli, text):
    worker, _ = running.client.nthreads()
    message = cli("count", text, "-o", "out", "--scheduler", worker, fails=True)
    assert "no Dask scheduler answers" in message


def test_a_cluster_without_workers_gets_one_line(running, cli, text, monkeypatch):
    monkeypatch.setattr(dask_workers, "START_SECONDS", 0)
    monkeypatch.setattr(dask_workers, "RETURN_SECONDS", 0)
    with workers(None, running.address) as pool:
        results = pool.map(lambda _, shard: time.sleep(shard), None, [0, 60, 60])
        next(results)
        for worker in running.workers:
            worker.kill()
        with pytest.raises(wfstlm.WfstlmError, match="the cluster has no workers"):
            next(results)
    message = cli("count", text, "-o", "out", "--scheduler", running.address, fails=True)
    assert f"{running.address}: the cluster has no workers" in message


def test_a_scheduler_that_cannot_be_used_gets_one_line(cli, text, monkeypatch):
    monkeypatch.setattr(dask_workers, "CONNECT_SECONDS", 0.3)
    command = ("count", text, "-o", "out", "--scheduler")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"{address}: no Dask scheduler answers" in cli(*command, address, fails=True)
    assert "is not a scheduler's address" in cli(*command, "127.0.0.1:port", fails=True)
    monkeypatch.delitem(sys.modules, dask_workers.__name__)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install '.[dask]'" in cli(*command, address, fails=True)
    assert len(cli.err.splitlines()) == 1
