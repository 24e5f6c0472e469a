"""The tutorials in docs/journeys as they stand, on a toy language and with tiny models."""

import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pynini
import pytest
import soundfile

import wfstlm
from acoustic_models import save_tiny_model
from hf_models import saved, tiny
from toys import TOKENS, say, toy_sentences
from wfstlm.acoustic.synthetic_speech import synthetic_speech
from whisper_models import write_tiny_whisper

ROOT = Path(__file__).parents[2]
PAGES = ROOT / "docs/journeys"
SMALLER = {
    "--time 15m": "--time 5s",
    "100M": "100k",
    "train rnn": "train rnn --hidden 24 --epochs 4 --bptt 8",
}


def blocks_of(page):
    """The language and the content of each fenced block."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", (PAGES / f"{page}.md").read_text())


def check_extras(requirement):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(re.findall(r"\w+", requirement)) <= set(project["optional-dependencies"])


@pytest.fixture
def follow(cli, capfd, request):
    """Runs the blocks of the page that the test is named for, in a folder with some text.

    `names` replaces parts of them. The result is the output of the last command or Python block.
    """
    Path("text.txt").write_text("\n".join(toy_sentences(600, seed=0)))
    Path("valid.txt").write_text("\n".join(toy_sentences(40, seed=1)))

    def command(line):
        match shlex.split(line, comments=True):
            case ["wfstlm", *arguments]:
                return cli(*arguments)
            case ["pip", "install", requirement]:
                return check_extras(requirement)
            case ["cp", *_] as words:
                return subprocess.check_output(words)
        pytest.fail(f"no way to run {line!r}")

    def run(names=None):
        for language, block in blocks_of(request.node.name.removeprefix("test_page_")):
            assert language in ("sh", "python", "text")
            for old, new in (SMALLER | (names or {})).items():
                block = block.replace(old, new)
            if language == "sh":
                output = [command(line) for line in block.splitlines()][-1]
            elif language == "python":
                exec(block, {})
                output = capfd.readouterr().out
        return output

    return run


def test_every_page_is_followed():
    tests = {name.removeprefix("test_page_") for name in globals() if name.startswith("test_page_")}
    assert tests == {page.stem for page in PAGES.glob("*.md")}


def weak_first_pass(seed, references):
    """Lattices from a unigram, and their errors. Writes the references."""
    texts = {f"u-{n}": line for n, line in enumerate(toy_sentences(30, seed))}
    Path(references).parent.mkdir(exist_ok=True)
    Path(references).write_text("".join(f"{name} {line}\n" for name, line in texts.items()))
    wfstlm.train_ngram("text.txt", order=1).save("old.arpa")
    graph = wfstlm.build_graph("old.arpa", tokens=TOKENS, closed_vocabulary=True)
    lattices = wfstlm.decode_speech(
        graph, {n: say(t, noise=1.8, seed=seed + len(t), peak=4.5) for n, t in texts.items()}
    )
    return lattices, wfstlm.word_error_rate(texts, lattices).errors


def test_page_ctc(follow, tmp_path):
    save_tiny_model(tmp_path / "model")
    Path("recordings").mkdir()
    soundfile.write("recordings/one.wav", np.random.default_rng(0).normal(0, 0.1, 8000), 16000)
    Path("ref.txt").write_text("one THE CAT\n")
    follow({"facebook/wav2vec2-base-960h": str(tmp_path / "model")})
    assert all(
        Path(name).read_text().startswith("one") for name in ("hyp.txt", "better.txt", "tuned.txt")
    )
    assert not Path("graph.work").exists()


def test_page_whisper(follow, tmp_path):
    model = write_tiny_whisper(tmp_path / "model", seconds=2)
    Path("recordings").mkdir()
    soundfile.write("recordings/talk-1.wav", synthetic_speech(2, 16000, 0), 16000)
    Path("ref.txt").write_text("talk-1 The cat.\n")
    # The test of the CTC page has a teacher, and those of the acoustic models have the export.
    quicker = {"--time 5s": "--teacher none", "decode": "decode --precision float32"}
    timed = follow({"openai/whisper-base": model, "openai/whisper-small": model, **quicker})
    name, *words = Path("hyp.txt").read_text().split()
    assert name == "talk-1" and words
    assert [line.split()[2] for line in timed.splitlines()] == words
    assert "-->" in Path("talk.srt").read_text()


def test_page_hotwords(follow):
    """Stored scores stand in for the recordings. In them, a name sounds a little more like another."""
    (terms,) = (block for language, block in blocks_of("hotwords") if language == "text")
    Path("terms.txt").write_text(terms)
    wfstlm.build_graph(wfstlm.train_ngram("text.txt"), tokens=TOKENS).save("graph")
    Path("ref.txt").write_text("one-1 The dog needs Kubernetes.\n")
    scores = say("THE DOG NEEDS KUBERNETES")
    scores[:, TOKENS.index("C")] = scores[:, TOKENS.index("K")] + 1
    Path("recordings").mkdir()
    np.save("recordings/one-1.npy", scores)
    assert follow().startswith("WER changes by -25.00 points")
    assert "KUBERNETES" not in Path("plain.txt").read_text().upper()
    assert "KUBERNETES" in Path("boosted.txt").read_text().upper()
    assert "boosted" in Path("report.html").read_text()


def test_page_kaldi(follow):
    Path("lang").mkdir()
    words = ["<eps>", *wfstlm.read_corpus("text.txt").vocabulary, "#0"]
    Path("lang/words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)))
    for seed, part in enumerate(("dev", "test"), 2):
        lattices, before = weak_first_pass(seed, f"{part}/text")
        wfstlm.write_lattices(f"{part}/lat.1.gz", lattices, format="kaldi", words="lang/words.txt")
    wfstlm.load("old.arpa").save("lang/G.fst", words="lang/words.txt")
    follow()
    for name in ("ngram.hyp", "test.hyp"):
        assert wfstlm.word_error_rate("test/text", name).errors < 0.8 * before
    assert pynini.Fst.read("lang_new/G.fst").verify()
    assert Path("lang_new/G.fst").read_bytes() != Path("lang/G.fst").read_bytes()
    assert len(list(wfstlm.read_lattices("rescored.ark"))) == 30


def test_page_nbest(follow, tmp_path):
    for seed, part in enumerate(("dev", "test"), 2):
        lattices, before = weak_first_pass(seed, f"{part}.ref")
        rows = (
            f"{h.id}\t{k}\t{h.score}\t{h.text}\n"
            for each in lattices
            for k, h in enumerate(wfstlm.nbest(each, 8), 1)
        )
        Path(f"{part}.tsv").write_text("".join(rows))
    follow({"hf:openai-community/gpt2": saved(tmp_path / "gpt2", tiny())})
    assert wfstlm.word_error_rate("test.ref", "own.hyp").errors < before
    assert "own" in Path("report.html").read_text()
