"""Each file that people write gives the same result however they save it."""

import unicodedata
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from hmm_models import say_phones, write_kaldi
from toys import say

TOKENS = ("<pad>", "|", *"ABKTÉ")
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "spaces": lambda text: text.replace(" ", "  ").replace("\n", " \n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
}
CTC = "decode ctc ctc.npz --format jsonl"
ALIGN = "align ctc ctc.npz --text FILE"
# The file's name, its text unless the folder has it already, and commands that read it.
READERS = {
    "tokens": ("t.txt", "".join(f"{t} {n}\n" for n, t in enumerate(TOKENS)), "graph lm.wlm --tokens FILE -o g; decode g ctc.npz"),
    "ctc lexicon": ("lex", "BÉT B É T\nKA K A\n", "graph lm.wlm --tokens ctc/vocab --lexicon FILE -o g; decode g ctc.npz"),
    "hmm lexicon": ("lex", "BÉT 0.5 B A T\nKA 1 K A\n", "graph lm.wlm --hmm model --lexicon FILE -o g; decode g hmm.npz --format jsonl"),
    "phones": ("model/phones.txt", None, "graph lm.wlm --hmm model -o g; decode g hmm.npz"),
    "words": ("words", "<eps> 0\nBÉT 1\nKA 2\n", "lattice best lat.txt --words FILE"),
    "hotwords": ("hot", "KA BÉT 5\nKA\n", f"{CTC} --hotwords FILE"),
    "weights": ("w.json", '{\n"lm_weight": 2,\n"word_bonus": 1\n}\n', f"{CTC} --weights FILE"),
    "references": ("ref", "é-1 KA BÉT\n", ALIGN),
    "trn": ("ref", "KA BÉT (é-1)\n", ALIGN),
    "documents": ("docs", "é-1 café\né-2 café\n", "rescore lists.tsv --lm cache.wlm --documents FILE --format jsonl"),
    "script": ("in.scp", "é-1 one matrix\n", "decode ctc FILE"),
    "n-best": ("lists.tsv", None, "lattice nbest FILE"),
}  # fmt: skip


@pytest.fixture
def folder(cli, tmp_path, monkeypatch):
    (tmp_path / "my files").mkdir()
    monkeypatch.chdir(tmp_path / "my files")
    corpus = wfstlm.Corpus.from_sentences(["KA BÉT", "BÉT KA KA"])
    (lm := wfstlm.train_ngram(corpus, order=2)).save("lm.wlm")
    wfstlm.train_cache(corpus).save("cache.wlm")
    wfstlm.build_graph(lm, tokens=TOKENS).save("ctc")
    Path("ctc/vocab").write_text("\n".join(TOKENS), "utf-8")
    scores = say("KA BÉT", TOKENS)
    np.savez("ctc.npz", **{"é-1": scores})
    np.savez("hmm.npz", u=say_phones("K A B A T", write_kaldi(Path("model"))))
    rows = "\n".join(" ".join(map(str, row)) for row in scores)
    for name in ("one matrix", "one\tmatrix", "one  matrix"):
        Path(name).write_text(f" [\n{rows} ]\n")
    Path("lat.txt").write_text("u\n0 1 2 1,1,\n1 2 1 1,1,\n2\n\n")
    Path("lists.tsv").write_text("é-1\t1\t-1\tKA BÉT\né-1\t2\t-2\tKA\né-2\t1\t-1\tBÉT\n", "utf-8")
    return Path.cwd()


@pytest.mark.parametrize("reader", READERS)
def test_the_result_is_the_clean_file_s(cli, folder, reader):
    name, text, commands = READERS[reader]
    text = text or (folder / name).read_text("utf-8")

    def result(data):
        (folder / name).write_bytes(data)
        lines = [command.split() for command in commands.split(";")]
        return [cli(*(folder / name if w == "FILE" else w for w in line)) for line in lines]

    clean = result(text.encode())
    assert "KA" in clean[-1]
    assert [way for way, save in SAVED.items() if result(save(text)) != clean] == []


def test_references_may_be_trn(cli, folder):
    Path("text").write_text("é-1 KA\né-2 BÉT\n", "utf-8")
    Path("ref").write_text(";; a comment\n{ ka / a } (é-1)\nbét (é-2 -70)\n", "utf-8")
    for command in ("lattice oracle lists.tsv", "rescore lists.tsv --lm lm.wlm --json -o h --tune"):
        assert cli(*command.split(), "ref") == cli(*command.split(), "text")
    Path("ref.trn").write_text("KA (é-1)\nKA\n", "utf-8")
    assert "ref.trn:2: expected trn" in cli(*ALIGN.split()[:-1], "ref.trn", fails=True)
