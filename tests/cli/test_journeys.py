"""The commands of docs/journeys as they stand, on a toy language and with tiny models."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pynini
import pytest

import wfstlm
from acoustic_models import save_tiny_model
from hf_models import saved, tiny
from toys import TOKENS, say, toy_sentences

PAGES = Path(__file__).parents[2] / "docs/journeys"
SMALLER = {
    "--time 15m": "--time 5s",
    "100M": "100k",
    "train rnn": "train rnn --hidden 24 --epochs 4 --bptt 8",
}


@pytest.fixture
def follow(cli):
    """Runs a page's commands in a folder with some text, and returns the output of the last."""
    Path("text.txt").write_text("\n".join(toy_sentences(600, seed=0)))
    Path("valid.txt").write_text("\n".join(toy_sentences(40, seed=1)))

    def run(page, **names):
        blocks = "".join(re.findall(r"(?s)```sh\n(.*?)```", (PAGES / page).read_text()))
        for old, new in (SMALLER | names).items():
            blocks = blocks.replace(old, new)
        return [
            cli(*shlex.split(line)[1:])
            for line in blocks.splitlines()
            if line.startswith("wfstlm ")
        ][-1]

    return run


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


def test_a_ctc_model(follow, tmp_path):
    soundfile = pytest.importorskip("soundfile")
    save_tiny_model(tmp_path / "model")
    Path("recordings").mkdir()
    soundfile.write("recordings/one.wav", np.random.default_rng(0).normal(0, 0.1, 8000), 16000)
    Path("ref.txt").write_text("one THE CAT\n")
    follow("ctc.md", **{"facebook/wav2vec2-base-960h": str(tmp_path / "model")})
    assert all(
        Path(name).read_text().startswith("one") for name in ("hyp.txt", "better.txt", "tuned.txt")
    )
    assert not Path("graph.work").exists()


def test_a_kaldi_system(follow):
    Path("lang").mkdir()
    words = ["<eps>", *wfstlm.read_corpus("text.txt").vocabulary, "#0"]
    Path("lang/words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)))
    for seed, part in enumerate(("dev", "test"), 2):
        lattices, before = weak_first_pass(seed, f"{part}/text")
        wfstlm.write_lattices(f"{part}/lat.1.gz", lattices, format="kaldi", words="lang/words.txt")
    wfstlm.load("old.arpa").save("lang/G.fst", words="lang/words.txt")
    shutil.copytree("lang", "lang_new")
    follow("kaldi.md")
    for name in ("ngram.hyp", "test.hyp"):
        assert wfstlm.word_error_rate("test/text", name).errors < 0.8 * before
    assert pynini.Fst.read("lang_new/G.fst").verify()
    assert Path("lang_new/G.fst").read_bytes() != Path("lang/G.fst").read_bytes()
    assert len(list(wfstlm.read_lattices("rescored.ark"))) == 30


def test_nbest_lists(follow, tmp_path):
    for seed, part in enumerate(("dev", "test"), 2):
        lattices, before = weak_first_pass(seed, f"{part}.ref")
        rows = (
            f"{h.id}\t{k}\t{h.score}\t{h.text}\n"
            for each in lattices
            for k, h in enumerate(wfstlm.nbest(each, 8), 1)
        )
        Path(f"{part}.tsv").write_text("".join(rows))
    follow("nbest.md", **{"hf:openai-community/gpt2": saved(tmp_path / "gpt2", tiny())})
    assert wfstlm.word_error_rate("test.ref", "own.hyp").errors < before
    assert "own" in Path("report.html").read_text()
