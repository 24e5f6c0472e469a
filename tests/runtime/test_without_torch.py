"""The plain install, which has no torch."""

import json
import subprocess
import sys

import numpy as np

from toys import TOKENS, toy_sentences

# A fresh process runs each command, and prints its status, its output and its messages as JSON.
SCRIPT = """
import contextlib, io, json, sys
from importlib.machinery import PathFinder

class Without(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        absent = name in ("torch", "transformers", "huggingface_hub")
        return None if absent else PathFinder.find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = Without
from wfstlm.cli.main import run

results = {}
for command in sys.argv[1:]:
    out, err = io.TextIOWrapper(io.BytesIO()), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        results[command] = run(command.split()), out.buffer.getvalue().decode(), err.getvalue()
print(json.dumps(results))
"""
DEFAULT_BUILD = "build text.txt --tokens tokens.json -o built --jobs 1 --json"
WORKING = [
    "train ngram text.txt -o lm.wlm --jobs 1",
    "graph lm.wlm --tokens tokens.json -o graph",
    "decode graph scores.npz -o hyp.txt --lattices first.lat --jobs 1",
    "rescore first.lat --lm lm.wlm rnn.wlm -o second.txt --jobs 1",
    "wer hyp.txt second.txt",
    "report hyp.txt second.txt -o report.html",
    "ppl rnn.wlm text.txt",
    DEFAULT_BUILD,
]
REFUSED = {
    "train rnn text.txt -o out.wlm": "neural",
    "train hf text.txt --base some/model -o out.wlm": "hf",
    "ppl hf:some/model text.txt": "hf",
    "sample rnn.wlm --tokens 9 --precision bfloat16 -o out.txt": "neural",
    "build text.txt --tokens tokens.json --teacher rnn -o out": "neural",
    "build text.txt --tokens tokens.json --teacher hf:some/model -o out": "hf",
}


def test_all_but_neural_training_and_transformers_runs_without_torch(tmp_path, rnn):
    sentences = toy_sentences(200, seed=0)
    (tmp_path / "text.txt").write_text("\n".join(sentences))
    (tmp_path / "tokens.json").write_text(json.dumps({t: n for n, t in enumerate(TOKENS)}))
    labels = [n for unit in sentences[0].replace(" ", "|") for n in (TOKENS.index(unit), 0)]
    np.savez(tmp_path / "scores.npz", u=20 * np.eye(len(TOKENS), dtype=np.float32)[labels])
    rnn.save(tmp_path / "rnn.wlm")
    command = [sys.executable, "-c", SCRIPT, *WORKING, *REFUSED]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)

    assert not {each: results[each] for each in WORKING if results[each][0]}
    assert (tmp_path / "second.txt").read_text() == f"u {sentences[0]}\n"
    _, printed, messages = results[DEFAULT_BUILD]
    assert json.loads(printed)["teacher"] == "none"
    assert "a teacher needs torch" in messages
    for each, extra in REFUSED.items():
        status, _, messages = results[each]
        (line,) = messages.splitlines()
        assert status == 1 and f"pip install '.[{extra}]'" in line and "CPU build" in line, line
    assert not list(tmp_path.glob("out*"))
