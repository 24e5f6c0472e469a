"""The headings of --help, and the flags that have two names."""

import re

import pytest
import typer

from wfstlm.cli.main import app, run

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", ["decode", "rescore", "build", "graph", "align", "distill"])
def test_every_option_is_listed_once_under_a_heading(name, capsys):
    assert run([name, "--help"]) == 0
    text = capsys.readouterr().out.partition("\nArguments:\n")[2]
    parts = re.split(r"^(\w[\w ]*):$", text, flags=re.M)
    flags = {
        title: re.findall(r"^  (?:-\w, )?(--[\w-]+)", rows, re.M)
        for title, rows in zip(parts[1::2], parts[2::2], strict=True)
    }
    assert flags.pop("Other") == ["--help"]
    assert flags["Output"][0] == "--output"
    options = [each for each in COMMANDS[name].params if each.param_type_name == "option"]
    expected = [next(flag for flag in each.opts if flag[:2] == "--") for each in options]
    assert sorted(flag for listed in flags.values() for flag in listed) == sorted(expected)


@pytest.mark.parametrize("flag", ["--word-delimiter", "--gap"])
def test_the_word_delimiter_has_both_its_names(flag):
    context = COMMANDS["graph"].make_context("graph", ["lm.wlm", "-o", "graph", flag, "_"])
    assert context.params["gap"] == "_"
