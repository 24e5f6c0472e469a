import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from toys import TOKENS, say, toy_sentences

README = Path(__file__).parents[2] / "README.md"


@pytest.fixture
def files(cli):
    """A user's folder."""
    Path("train.txt").write_text("\n".join(toy_sentences(300, seed=0)))
    Path("valid.txt").write_text("\n".join(toy_sentences(40, seed=1)))
    Path("vocab.json").write_text(json.dumps({name: index for index, name in enumerate(TOKENS)}))
    texts = {f"u{n}": line for n, line in enumerate(toy_sentences(8, seed=2))}
    Path("ref.txt").write_text("".join(f"{name} {line}\n" for name, line in texts.items()))
    np.savez("scores.npz", **{name: say(line, noise=1) for name, line in texts.items()})
    cli("train", "ngram", "train.txt", "-o", "base.arpa")
    cli("graph", "base.arpa", "--tokens", "vocab.json", "-o", "graph")


def test_the_whole_chain(cli, files):
    def result(*arguments):
        return json.loads(cli(*arguments, "--json"))

    cli(
        "train",
        "rnn",
        "train.txt",
        "--valid",
        "valid.txt",
        "--hidden",
        8,
        "--epochs",
        1,
        "-o",
        "t.rnn",
    )
    assert not Path("t.rnn.checkpoint").exists()
    assert 30 <= len(cli("sample", "t.rnn", "--tokens", "0.1k").split()) < 150
    assert result("distill", "t.rnn", "--tokens", "5k", "--order", 4, "-o", "s.wlm")["order"] == 4
    weights = result("mix", "base.arpa", "s.wlm", "--tune", "valid.txt", "-o", "mix.wlm")["weights"]
    assert sum(weights) == pytest.approx(1) and weights[0] > weights[1]
    cli("mix", "base.arpa", "t.rnn", "--weights", "1,1", "-o", "both.model")
    assert result("prune", "mix.wlm", "--size", 200, "-o", "small.arpa.gz")["ngrams"] == 200
    cli("convert", "small.arpa.gz", "-o", "G.fst")
    assert set(result("ppl", "both.model", "valid.txt")) == {
        "perplexity",
        "perplexity_known",
        "tokens",
        "oov",
    }
    cli("graph", "mix.wlm", "--tokens", "vocab.json", "--static", "-o", "graph")
    assert not Path("graph/lm.wlm").exists()
    tune = ("--tune", "ref.txt", "--save-weights")
    cli("decode", "graph", "scores.npz", "-o", "hyp", "--lattices", "a.lat", *tune, "w1.json")
    assert result("wer", "ref.txt", "hyp")["wer"] == 0
    assert cli("decode", "graph", "scores.npz", "--weights", "w1.json") == Path("hyp").read_text()
    assert cli("lattice", "best", "a.lat") == Path("hyp").read_text()
    assert result("lattice", "oracle", "a.lat", "ref.txt")["errors"] == 0
    cli("lattice", "prune", "a.lat", "--beam", 0, "-o", "b.lat")
    assert len(cli("lattice", "nbest", "b.lat").splitlines()) == 8
    cli("lattice", "nbest", "a.lat", "-n", 3, "-o", "n.tsv")
    for source, method in (("a.lat", "nbest"), ("n.tsv", "nbest")):
        models = ("--lm", "both.model", "mix.wlm", "--method", method)
        tuned = cli("rescore", source, *models, *tune, "w2.json")
        assert (
            cli("rescore", source, *models, "--weights", "w2.json")
            == tuned
            == Path("hyp").read_text()
        )
    assert (
        json.loads(cli("rescore", "a.lat", "--lm", "mix.wlm", "--format", "jsonl").splitlines()[0])[
            "id"
        ]
        == "u0"
    )


def test_counts_options_and_info(cli, files):
    cli("count", "train.txt", "--order", 4, "-o", "a.counts")
    cli("count", "valid.txt", "a.counts", "--order", 3, "--memory", "1M", "-o", "b.counts")
    options = ("--smoothing", "katz", "--cutoffs", "0,0,1", "-o", "-")
    assert cli("train", "ngram", "b.counts", *options) == cli(
        "train", "ngram", "train.txt", "valid.txt", *options
    )
    Path("weights").write_text("0.5\n" * 8)
    weighted = ("--smoothing", "witten-bell", "--sentence-weights", "weights", "--vocab-size", 5)
    cli("train", "ngram", "ref.txt", "--ids", "--normalize", *weighted, "-o", "w.wlm")
    assert "the" in wfstlm.load("w.wlm").vocabulary
    assert (
        cli("normalize", "ref.txt", "--ids")
        == re.sub(r"u\d ", "", Path("ref.txt").read_text()).lower()
    )
    cli("convert", "base.arpa", "--quantize", 16, "-o", "q.wlm")
    cli("decode", "graph", "scores.npz", "--lm", "q.wlm", "--lattices", "lat")
    expected = {
        "q.wlm": ("bits", 16),
        "w.wlm": ("words", 8),
        "a.counts": ("order", 4),
        "base.arpa": ("order", 3),
    }
    expected |= {"lat": ("utterances", 8), "graph": ("tokens", 28), "graph/T.fst": ("states", 29)}
    for path, (name, value) in expected.items():
        assert json.loads(cli("info", path, "--json"))[name] == value
    assert "normalized: true" in cli("info", "base.arpa", "--check")
    Path("bad.arpa").write_text(
        re.sub(r"(?m)^\S+(\tTHE CAT\t)", r"-0.01\1", Path("base.arpa").read_text())
    )
    assert "sum to as far as" in cli("info", "bad.arpa", "--check", fails=True)


def test_the_readme_s_python_runs(files, capfd):
    (code,) = re.findall(r"```python\n(.*?)```", README.read_text(), re.DOTALL)
    exec(
        code.replace("10_000_000", "5_000").replace(
            'valid="valid.txt"', 'valid="valid.txt", hidden=8, epochs=2'
        ),
        {},
    )
    assert capfd.readouterr().out.strip() == "0.0"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ppl nowhere.wlm valid.txt", "nowhere.wlm: no such file"),
        ("ppl cut.arpa valid.txt", r"cut.arpa:\d+: the file is cut off"),
        ("ppl graph valid.txt", "is a folder"),
        ("train ngram empty.txt -o out", "empty.txt: the text is empty"),
        ("train ngram train.txt --order 10 -o out", "from 1 to 9"),
        ("train ngram train.txt -o train.txt/out", "cannot be written"),
        ("train ngram train.txt -o train.txt", "also an input"),
        ("prune base.arpa --size 1,5M -o out", "not a count"),
        ("rescore -o out --lm base.arpa base.arpa ref.txt", "ref.txt:1: expected lattices"),
        ("train ngram train.txt", "Missing option"),
        ("train rnn train.txt -o out.arpa", "only an n-gram"),
        ("sample base.arpa --tokens many -o out", "not a count"),
        ("mix base.arpa base.arpa --weights 1 -o out", "2 models need as many weights"),
        ("prune base.arpa -o out", "either a threshold or a size"),
        ("graph base.arpa --tokens train.txt -o out", "train.txt: .*--blank"),
        ("graph base.arpa --tokens vocab.json -o .", "not empty"),
        (
            "decode graph narrow.npy -o out",
            "narrow.npy: the scores have 5 columns, but the graph has 28",
        ),
        ("decode graph scores.npz --weights vocab.json -o out", "vocab.json: unknown key"),
        (
            "decode graph narrow.npz -o out",
            r"narrow.npz: a: .*5 columns.*likewise narrow.npz: b.* 2 more",
        ),
        ("decode graph scores.npz --beam 0 -o out", "beam must be above 0"),
        ("decode . scores.npz -o out", "not a graph"),
        ("rescore base.arpa --lm base.arpa -o out", "base.arpa:1: expected lattices"),
        ("lattice best graph/lm.wlm -o out", "holds ngram data, not lattices"),
        ("wer ref.txt empty.txt", "empty.txt: the file has no transcripts"),
    ],
)
def test_bad_input_gets_one_line_and_loses_nothing(cli, files, command, message):
    Path("cut.arpa").write_text(Path("base.arpa").read_text()[:900])
    Path("empty.txt").touch()
    np.save("narrow.npy", np.zeros((9, 5)))
    np.savez("narrow.npz", **dict.fromkeys("abcdef", np.zeros((9, 5))))
    before = set(Path().iterdir())
    assert re.search(message, cli(*command.split(), fails=True))
    assert set(Path().iterdir()) == before


def test_one_bad_input_does_not_stop_the_rest(cli, files):
    Path("cut.npz").write_bytes(Path("scores.npz").read_bytes()[:500])
    message = cli(
        "decode", "graph", "cut.npz", "scores.npz", "-o", "hyp", "--lattices", "lat", fails=True
    )
    assert "cut.npz" in message
    assert len(Path("hyp").read_text().splitlines()) == len(list(wfstlm.read_lattices("lat"))) == 8


def test_pipes_work_and_a_closed_one_is_quiet(files):
    script = '"$0" -m wfstlm train ngram - -o - < train.txt | "$0" -m wfstlm sample - --tokens 1M | head -n 1'
    done = subprocess.run(["sh", "-c", script, sys.executable], capture_output=True, text=True)
    assert done.stdout.split()[0] in ("A", "THE")
    assert "Traceback" not in done.stderr and "error" not in done.stderr.lower()


def test_help_loads_nothing_heavy():
    heavy = "{'numpy', 'numba', 'torch', 'pynini'}"
    code = f"import sys; from wfstlm.cli.main import run; run(['--help']); assert not {heavy} & set(sys.modules)"
    assert "decode" in subprocess.check_output(
        [sys.executable, "-c", code], text=True, env=os.environ
    )


def test_every_public_name_loads_and_is_documented():
    manual = (README.parent / "docs/python.md").read_text()
    for name in wfstlm.__all__:
        assert getattr(wfstlm, name).__doc__ and f"`{name}" in manual
