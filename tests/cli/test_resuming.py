"""A stopped `decode` or `rescore` does only the rest, and writes what an unbroken one does."""

import os
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from toys import say, toy_sentences
from wfstlm.acoustic.inputs import Recording, Utterance
from wfstlm.cli.main import run
from wfstlm.decode import decoder
from wfstlm.rescore import rescoring

DECODE = "decode graph scores --jobs 1"
RESCORE = "rescore a.lat --lm cache.wlm --context -n 3 --jobs 1"


class Work:
    """Counts the groups that are searched or scored, and calls `stop` before the one at `limit`."""

    def __init__(self, monkeypatch):
        self.done, self.limit = 0, None
        for module, name in ((decoder, "_decode_group"), (rescoring, "_score_group")):
            monkeypatch.setattr(module, name, self.counted(getattr(module, name)))

    def counted(self, function):
        def call(*arguments):
            if self.done == self.limit:
                self.stop()
            self.done += 1
            return function(*arguments)

        return call

    def stop(self):
        raise KeyboardInterrupt

    def stopped(self, cli, command, limit=2):
        self.done, self.limit = 0, limit
        assert run(command.split()) == 128 + signal.SIGINT
        self.done, self.limit = 0, None


@pytest.fixture
def work(cli, graph, corpus, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("wfstlm.io.journal._FREE_SECONDS", 1e9)
    graph.save("graph")
    wfstlm.train_cache(corpus).save("cache.wlm")
    Path("scores").mkdir()
    lines = {f"d{n // 40}-{n:02}": line for n, line in enumerate(toy_sentences(80, seed=2))}
    for seed, (name, line) in enumerate(lines.items()):
        np.save(f"scores/{name}.npy", say(line, noise=2, seed=seed))
    Path("ref").write_text("".join(f"{name} {line}\n" for name, line in lines.items()))
    cli(*DECODE.split(), "--lattices", "a.lat")
    return Work(monkeypatch)


def outputs(cli, command):
    """All that a command prints and leaves, which is then removed."""
    printed = cli(*command.split())
    files = [p for p in Path().iterdir() if p.name.startswith((".", "out", "wfstlm"))]
    found = {path.name: path.read_bytes() for path in files}
    for path in files:
        path.unlink()
    return printed, found


@pytest.mark.parametrize(
    "command",
    [
        DECODE,
        f"{DECODE} -o out.ctm --lattices out.lat",
        RESCORE,
        f"{RESCORE} --tune ref -o out.jsonl --lattices out.lat",
    ],
)
def test_only_the_rest_is_done(cli, work, command):
    whole, groups = outputs(cli, command), work.done
    work.stopped(cli, command)
    assert outputs(cli, command) == whole
    assert work.done == groups - 2


def test_tuning_is_not_repeated(cli, work):
    for path in sorted(Path("scores").iterdir())[4:]:
        path.unlink()
    command = f"{DECODE} --tune ref -o out"
    whole, groups = outputs(cli, command), work.done
    Path("graph/tuned-weights.json").unlink()
    work.stopped(cli, command, groups - 1)
    assert outputs(cli, command) == whole
    assert work.done == 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_killed_run_leaves_nothing_after_the_next(cli, work):
    command = f"{DECODE} -o out.txt --lattices out.lat"
    whole, groups = outputs(cli, command), work.done
    if not (child := os.fork()):
        work.done, work.limit, work.stop = 0, 2, lambda: os.kill(os.getpid(), signal.SIGKILL)
        run(command.split())
        os._exit(0)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    assert len(list(Path().glob(".*.tmp"))) == 2
    (journal,) = Path().glob(".*.resume")
    journal.write_bytes(journal.read_bytes()[:-9])  # The kill came within the second record.
    work.done = 0
    assert outputs(cli, command) == whole
    assert work.done == groups - 1


@pytest.mark.parametrize("change", ["scores", "new file", "option", "weights"])
def test_nothing_stale_is_taken_up(cli, work, change):
    wfstlm.Weights(0.5).save("w.json")
    command = f"{DECODE} -o out.jsonl --weights w.json"
    work.stopped(cli, command)
    if change == "option":
        command += " --beam 0.5"
    elif change == "weights":
        wfstlm.Weights(0.9).save("w.json")
    else:
        np.save("scores/d0-03.npy" if change == "scores" else "scores/a.npy", say("BELL"))
    assert outputs(cli, command) == outputs(cli, command)


def test_recordings_heard_to_choose_the_weight_are_not_heard_again(cli, work, monkeypatch):
    heard = []

    def hear(recording):
        if len(heard) == work.limit:
            raise KeyboardInterrupt
        heard.append(recording.path)
        return [np.load(recording.path).astype(np.float32)]

    class Model:
        pass

    def recordings(*_):
        paths = sorted(Path("scores").iterdir())
        return (Utterance(p.stem, str(p), Recording(p, Model()), 0.02, True) for p in paths)

    monkeypatch.setattr(Recording, "__call__", hear)
    monkeypatch.setattr("wfstlm.decode.batch.find_utterances", recordings)
    whole = outputs(cli, command := f"{DECODE} --lattices out.lat")
    heard.clear()
    work.stopped(cli, command, 30)
    assert outputs(cli, command) == whole
    assert len(heard) == len(set(heard)) == 80
