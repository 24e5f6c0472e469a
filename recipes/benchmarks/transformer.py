"""Rescoring N-best lists with a Hugging Face model on one core, in float32 and in int8.

Pieces are the nodes of the lists' prefix trees, so every row divides the same amount of work.
"""

import json
import os
import subprocess
import sys
import time
from itertools import islice
from pathlib import Path

import numpy as np
from transformers import AutoTokenizer

import wfstlm
from recipes.common import arguments, markdown_table

WEIGHTS = wfstlm.Weights(lm_weight=0, word_bonus=0, model_weights=(1.0,))


def run(options, precision: str | None) -> dict:
    """Rescore with and without context. A release before int8 takes no `precision`."""
    lattices = list(islice(wfstlm.read_lattices(options.lists), options.utterances))
    model, found = wfstlm.load(options.model), {}
    more = {"precision": precision} if precision else {}
    for name, some in (("start", lattices[:1]), ("alone", lattices), ("context", lattices)):
        started = time.process_time()
        rescored = wfstlm.rescore_lattices(
            some, model, n=1 if name == "start" else options.n, weights=WEIGHTS, jobs=1,
            documents={each.id: "one" for each in some} if name == "context" else None, **more,
        )  # fmt: skip
        seconds = time.process_time() - started
        print(f"{precision or 'default'}, {name}: {seconds:.2f} s", file=sys.stderr)
        lists = [{h.text: h.score for h in wfstlm.nbest(each, options.n)} for each in rescored]
        found[name] = {"seconds": seconds, "lists": lists}
    return found


def run_release(source: Path) -> dict:
    """The same run, with the package in another source tree."""
    path = os.pathsep.join(map(str, (source, source / "kernels")))
    command = [sys.executable, str(Path(__file__).resolve()), *sys.argv[1:], "--child"]
    environment = os.environ | {"PYTHONPATH": path}
    return json.loads(subprocess.check_output(command, env=environment, cwd=source))


def piece_count(lists: list[dict[str, float]], tokenizer: str) -> int:
    encode = AutoTokenizer.from_pretrained(tokenizer).encode
    rows = [(u, *encode(" " + text.capitalize())) for u, each in enumerate(lists) for text in each]
    return len({row[:end] for row in rows for end in range(2, len(row) + 1)})


def word_error(lists: list[dict[str, float]], exact: list[dict[str, float]]) -> float:
    """The absolute errors of the hypotheses' log-probabilities, summed, over their tokens."""
    pairs = [(a[text] - b[text], text) for a, b in zip(lists, exact, strict=True) for text in b]
    return sum(abs(error) for error, _ in pairs) / sum(len(text.split()) + 1 for _, text in pairs)


def token_error(model_name: str, lists: list[dict[str, float]]) -> float:
    """The mean absolute error that int8 makes in one word's log-probability."""
    corpus = wfstlm.Corpus.from_sentences([next(iter(each)) for each in lists])
    model = wfstlm.load(model_name).with_vocabulary(corpus.vocabulary)
    nodes = np.arange(len(corpus) + 1, dtype=np.int32)
    path = model.start(), nodes - 1, np.append(0, corpus.ids).astype(np.int32), nodes
    exact, rounded = (model.on_device(p, "cpu").score_prefixes(*path) for p in ("float32", "int8"))
    return float(np.abs(exact - rounded)[1:].mean())


def main() -> None:
    parser = arguments(__doc__, "transformer", data=False)
    parser.add_argument("lists", type=Path, help="lattices or N-best lists, by their full path")
    parser.add_argument("--model", default="hf:openai-community/gpt2")
    parser.add_argument("--tokenizer", default="openai-community/gpt2", help="counts the pieces")
    parser.add_argument("--utterances", type=int, default=32)
    parser.add_argument("-n", type=int, default=20)
    parser.add_argument("--before", type=Path, help="the source tree of an earlier release")
    parser.add_argument("--child", action="store_true", help="print one default run as JSON")
    options = parser.parse_args()
    if options.child:
        print(json.dumps(run(options, None)))
        return
    runs = {precision: run(options, precision) for precision in ("int8", "float32")}
    if options.before:
        runs["earlier release"] = run_release(options.before)
    exact, base, rows = runs["float32"], list(runs.values())[-1], []
    pieces = piece_count(exact["alone"]["lists"], options.tokenizer)
    for name, found in runs.items():
        rows.append([name, found["start"]["seconds"]])
        for kind in ("alone", "context"):
            seconds, error = (
                found[kind]["seconds"],
                word_error(found[kind]["lists"], exact[kind]["lists"]),
            )
            rows[-1] += [round(pieces / seconds), base[kind]["seconds"] / seconds, f"{error:.4f}"]
    columns = ["pieces a CPU second", "ratio", "error a word"]
    header = [
        f"{pieces} pieces",
        "first call, s",
        *columns,
        *(f"with context: {c}" for c in columns),
    ]
    print(markdown_table(header, rows))
    error = token_error(options.model, exact["alone"]["lists"])
    print(f"mean error of a single word's log-probability in int8: {error:.4f}")


if __name__ == "__main__":
    main()
