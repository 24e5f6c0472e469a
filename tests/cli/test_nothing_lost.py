"""No command replaces one of its inputs, or removes a file that it did not write."""

import os
import shutil
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pytest
import typer

import wfstlm
from toys import TOKENS, say, toy_sentences
from wfstlm.cli.guarded import IN_PLACE, GuardedCommand, is_output
from wfstlm.cli.main import app
from wfstlm.io.atomic import open_output, write_lines
from wfstlm.lm.checkpoint import checkpoint_for

# Every other parameter that takes text is tried as an input.
NO_FILES = {
    *("format", "method", "smoothing", "cutoffs", "memory", "encoding", "language", "normalize"),
    *("precision", "device", "scheduler", "size", "time", "blank", "cell", "name", "channels"),
    *("checkpoint", "forgetting"),
}
NO_METAVARS = {"N", "NAME", "TOKEN", "W,W..."}


def commands(command=None, path=()):
    command = command or typer.main.get_command(app)
    if not hasattr(command, "commands"):
        yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*path, name))


def contents(folder="."):
    return {str(p): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def spelled(parameter, value):
    return [parameter.opts[0], value] if parameter.opts[0][0] == "-" else [value]


@pytest.mark.parametrize(
    ("path", "command"), [*commands()], ids=[" ".join(p) for p, _ in commands()]
)
def test_no_output_of_any_command_replaces_any_input(cli, monkeypatch, path, command):
    assert isinstance(command, GuardedCommand)
    built = typer.main.get_command(app)  # Building it for each of the many calls is slow.
    monkeypatch.setattr("wfstlm.cli.main.app", built.main)
    Path("mine").write_text("precious")
    Path("soft").symlink_to("mine")
    Path("hard").hardlink_to("mine")
    names = iter(["./mine", "soft", "hard", os.path.realpath("mine"), "ark,t:mine"] * 50)
    hints = get_type_hints(command.callback)
    texts = [p for p in command.params if "str" in str(hints[p.name]) and not is_output(p)]
    inputs = [p for p in texts if p.name not in NO_FILES and p.metavar not in NO_METAVARS]
    outputs = list(filter(is_output, command.params))
    assert inputs or not outputs
    for output in outputs:
        assert output.name != "output" or "-o" in output.opts
        for victim in inputs:
            if IN_PLACE.get(" ".join(path), {}).get(output.name) == victim.name:
                continue
            values = {p: "1" for p in command.params if p.required}
            values |= {victim: "mine", output: next(names)}
            words = [word for p, value in values.items() for word in spelled(p, value)]
            assert "is also an input" in cli(*path, *words, fails=True), words
    assert contents() == dict.fromkeys(["mine", "soft", "hard"], b"precious")


@pytest.fixture
def files(cli, graph, trigram):
    graph.save("graph")
    trigram.save("lm.wlm")
    Path("vocab").write_text("\n".join(TOKENS))
    Path("scores").mkdir()
    for number, line in enumerate(toy_sentences(3, seed=2)):
        np.save(f"scores/u{number}.npy", say(line, noise=1))
    Path("matrix").write_text(" [\n" + "\n".join(" ".join(map(str, r)) for r in say("CAT")) + " ]")
    Path("in.scp").write_text("u matrix\n")
    cli("decode", "graph", "scores", "--lattices", "a.lat")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("decode graph scores -o scores/u2.npy", "also an input"),
        ("decode graph scores -o hyp --lattices graph/lm.wlm", "also an input"),
        ("decode graph scores -o graph/words.txt", "also an input"),
        ("decode graph scp:in.scp -o matrix", "also an input"),
        ("decode graph scores -o hyp --lattices ark:scores/../hyp", "two outputs"),
        ("lattice convert a.lat --format tsv -o a.lat", "also an input"),
        ("mix lm.wlm graph/lm.wlm --tune lm.wlm -o lm.wlm", "also an input"),
    ],
)
def test_a_refusal_changes_nothing(cli, files, command, cause):
    before = contents()
    assert cause in cli(*command.split(), fails=True)
    assert contents() == before


def test_results_that_are_right_in_place(cli, files):
    for command in ("prune {} --size 60 -o {}", "lattice prune {} --beam 1 -o {}"):
        name = "a.lat" if "lattice" in command else "lm.wlm"
        cli(*command.format(name, f"new{name}").split())
        cli(*command.format(name, name).split())
        assert Path(name).read_bytes() == Path(f"new{name}").read_bytes()
    for _ in range(2):
        cli("decode", "graph", "scores", "-o", "scores/hyp.txt")
        cli("lattice", "best", "a.lat", "--format", "text", "-o", "text")


def test_a_copy_without_the_bad_lattices_does_not_replace_them(cli):
    Path("lists.tsv").write_text(text := "a\t1\t-1\tCAT\nb\t1\tbad\tDOG\nc\t1\t-1\tCAT\n")
    assert wfstlm.cli.main.run(["lattice", "convert", "lists.tsv", "-o", "lists.tsv"]) == 1
    assert Path("lists.tsv").read_text() == text


@pytest.mark.parametrize("listed", [True, False])
def test_a_graph_built_again_keeps_what_is_not_its_own(cli, files, listed):
    if not listed:
        Path("graph/files.json").unlink()
    for name in ("teacher.rnn", "teacher.hf", "written.bin", "phones.txt", "HCLG.fst"):
        Path("graph", name).write_text(name)
    wfstlm.Weights(2).save("graph/tuned-weights.json")
    before = contents("graph")
    cli("graph", "graph/lm.wlm", "--tokens", "graph/tokens.txt", "--static", "-o", "graph")
    before["graph/tuned-weights.old.json"] = before.pop("graph/tuned-weights.json")
    changed = {name for name, data in before.items() if contents("graph").get(name) != data}
    assert changed <= {"graph/graph.bin", "graph/files.json"}
    assert wfstlm.load_graph("graph").static
    cli("graph", "graph/lm.wlm", "--tokens", "vocab", "-o", "graph")
    assert not Path("graph/G.fst").exists()


@pytest.mark.parametrize("name", ["G.fst", "words.txt", "files.json"])
def test_a_user_s_file_in_the_way_of_a_graph_is_refused(cli, files, name):
    Path("graph", name).write_text("mine")
    before = contents()
    assert name in cli(
        "graph", "lm.wlm", "--tokens", "vocab", "--static", "-o", "graph", fails=True
    )
    assert contents() == before


def test_a_folder_of_lattices_loses_only_those_of_an_earlier_run(cli, files):
    convert = "lattice", "convert", "a.lat", "-o", "out/", "--format"
    cli(*convert, "slf")
    Path("out/u1.fst").write_text("mine")
    before = contents()
    assert "u1.fst" in cli(*convert, "fst", fails=True)
    assert contents() == before
    shutil.move("out/u1.fst", "out/mine.fst")
    cli(*convert, "fst")
    assert {p.stem for p in Path("out").glob("*.fst")} == {"u0", "u1", "u2", "mine"}
    assert not list(Path("out").glob("*.slf"))
    Path("out/lattices.txt").write_text("out/mine.fst\n")
    assert "lattices.txt" in cli(*convert, "slf", fails=True)


def test_a_checkpoint_folder_loses_only_its_shards(tmp_path):
    with checkpoint_for(str(tmp_path / "out"), None) as folder:
        for name in ("000001.shard", "mine.shard"):
            write_lines(Path(folder, name), ["data"])
    assert [path.name for path in Path(folder).iterdir()] == ["mine.shard"]


def test_stale_temporaries_go_and_live_ones_stay(tmp_path):
    (tmp_path / ".out.0123abcd.tmp").write_text("of a killed run")
    (tmp_path / ".out.4567abcd.tmp").mkdir()
    (tmp_path / ".out.mine.tmp").write_text("mine")
    with open_output(tmp_path / "out") as live:
        write_lines(tmp_path / "out", ["first"])
        live.write(b"second")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {
        "out": "second",
        ".out.mine.tmp": "mine",
    }
