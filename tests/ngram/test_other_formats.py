"""Kaldi's and OpenGrm's n-grams, against the ARPA files that they were made from."""

import re
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pynini
import pytest

import wfstlm
from kaldi_programs import kaldi, needs_kaldi
from toys import TOKENS


@pytest.fixture(params=[(1, None), (2, None), (3, None), (4, 0.5)], ids=str)
def model(request, corpus, tmp_path, monkeypatch):
    """An n-gram, perhaps pruned, as `lm.arpa` beside a `words.txt` that is not in its order."""
    order, share = request.param
    made = wfstlm.train_ngram(corpus, order=order)
    made = wfstlm.prune(made, size=int(share * sum(made.counts))) if share else made
    monkeypatch.chdir(tmp_path)
    made.save("lm.arpa")
    words = ["<eps>", "UNUSED", *made.vocabulary.words[::-1], "#0"]
    Path("words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)))
    return wfstlm.load("lm.arpa")


def assert_same(found, model):
    """Compare on random words, which back off far more often than real text does."""
    words = np.random.default_rng(0).choice(model.vocabulary.words[3:], (300, 5))
    lines = [*map(" ".join, words), "NEW WORDS", *wfstlm.sample(model, tokens=500).sentences()]
    text = wfstlm.Corpus.from_sentences(lines)
    assert found.vocabulary == model.vocabulary and found.order == model.order
    assert found.score(text) == pytest.approx(model.score(text), abs=1e-4)


def make_carpa(folder):
    ids = dict(line.split() for line in Path("words.txt").read_text().splitlines())
    numbered = re.sub(r"\S+", lambda word: ids.get(word[0], word[0]), Path("lm.arpa").read_text())
    Path("numbered.arpa").write_text(numbered)
    symbols = [f"--{k}-symbol={ids[w]}" for k, w in (("bos", "<s>"), ("eos", "</s>"))]
    kaldi("arpa-to-const-arpa", *symbols, "numbered.arpa", Path(folder, "G.carpa"))


def test_our_own_g_reads_back(model):
    model.save("own.fst")
    assert_same(wfstlm.load("own.fst"), model)
    Path("lang").mkdir()
    model.save("lang/G.fst", words="words.txt")
    assert_same(wfstlm.load("lang/G.fst", words="words.txt"), model)
    with pytest.raises(wfstlm.WfstlmError, match="has numbers for words"):
        wfstlm.load("lang")
    shutil.copy("words.txt", "lang")
    assert_same(wfstlm.load("lang"), model)


@needs_kaldi
def test_what_kaldi_writes(model):
    table = "--read-symbol-table=words.txt"
    for options in ([table, "--disambig-symbol=#0"], [table], []):
        kaldi("arpa2fst", *options, "lm.arpa", "G.fst")
        assert_same(wfstlm.load("G.fst"), model)
    kaldi("fstconvert", "--fst_type=const", "G.fst", "const.fst")
    assert_same(wfstlm.load("const.fst"), model)
    make_carpa(".")
    assert_same(wfstlm.load("G.carpa"), model)


@pytest.mark.skipif(not shutil.which("ngramread"), reason="OpenGrm's programs are missing")
def test_what_opengrm_writes(model):
    if model.order == 1:
        pytest.skip("ngramread gives no path through a model whose section of bigrams is empty")
    subprocess.run(["ngramread", "--ARPA", "lm.arpa", "lm.mod"], check=True)
    assert_same(wfstlm.load("lm.mod"), model)


def carpa(records, overflow=()):
    """A bigram over the labels 1 to 3, whose unigrams' records are at 0, 3 and 8."""
    parts = [b"\0B<ConstArpaLm> <LmInfo> ", struct.pack("<" + "bi" * 4, 4, 2, 4, 3, 4, -1, 4, 2)]
    parts += [b"</LmInfo> <LmStates> ", struct.pack("<bq", 8, len(records))]
    parts += [struct.pack("<f" if isinstance(each, float) else "<i", each) for each in records]
    parts += [b"</LmStates> <LmUnigram> ", struct.pack("<bi4q", 4, 4, 0, 1, 4, 9), b"</LmUnigram> "]
    parts += [b"<LmOverflow> ", struct.pack(f"<bi{len(overflow)}q", 4, len(overflow), *overflow)]
    return b"".join([*parts, b"</LmOverflow> </ConstArpaLm> "])


def test_far_links_and_damage_in_a_carpa(cli):
    Path("words.txt").write_text("<eps> 0\nA 1\n<s> 2\n</s> 3\n")
    whole = carpa([-1.0, 0.0, 0, -99.0, -0.5, 1, 1, -1, -2.0, 0.0, 0, -0.25, 0.0, 0], [12])
    Path("G.carpa").write_bytes(whole)
    assert wfstlm.load(".").score(wfstlm.Corpus.from_sentences(["A"])).tolist() == [-0.25, -2]
    assert wfstlm.describe("G.carpa")["format"] == wfstlm.describe(".")["format"] == "carpa"
    for at in range(len(whole)):
        for data in (whole[:at], whole[:at] + b"\x7f" + whole[at + 1 :]):
            Path("G.carpa").write_bytes(data)
            try:
                assert wfstlm.load("G.carpa").order <= 2
            except wfstlm.WfstlmError as error:
                assert str(error).startswith("G.carpa")
    Path("G.carpa").write_bytes(whole)
    Path("other.txt").write_text("<eps> 0\nA 1\nB 2\n<s> 3\n</s> 4\n")
    refusal = cli("convert", "G.carpa", "--words", "other.txt", "-o", "lm.arpa", fails=True)
    assert "the table of words is another's" in refusal


@pytest.mark.parametrize("change", ["target", "back-off", "twice"])
def test_an_acceptor_that_is_no_ngram_is_refused_but_makes_a_graph(trigram, cli, change):
    trigram.save("G.fst")
    g = pynini.Fst.read("G.fst")
    arcs = g.mutable_arcs(g.num_states() - 1)
    arcs.seek(g.num_arcs(g.num_states() - 1) - 1 if change == "back-off" else 0)
    arc = arcs.value()
    arc.nextstate = g.start()
    g.add_arc(0, arc) if change == "twice" else arcs.set_value(arc)
    g.write("G.fst")
    assert "a grammar, not a back-off n-gram" in cli("convert", ".", "-o", "a.arpa", fails=True)
    assert wfstlm.build_graph(".", tokens=TOKENS).static


def test_commands_take_a_lang_folder(trigram, held_out, cli):
    Path("lang").mkdir()
    words = ["<eps>", *trigram.vocabulary, "#0"]
    Path("lang/words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)))
    Path("text").write_text("\n".join(held_out.sentences()))
    trigram.save("lm.wlm")
    cli("convert", "lm.wlm", "--words", "lang", "-o", "lang/G.fst")
    cli("mix", "lang", "lang/G.fst", "--weights", "1,1", "-o", "mixed.wlm")
    assert cli("ppl", "lang", "text") == cli("ppl", "lm.wlm", "text")
    assert {"kind: ngram", "order: 3", "format: fst"} <= set(cli("info", "lang").splitlines())
    assert cli("ppl", "mixed.wlm", "text") == cli("ppl", "lm.wlm", "text")
    assert wfstlm.build_graph("lang", tokens=TOKENS).vocabulary == trigram.vocabulary
