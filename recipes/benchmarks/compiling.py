"""What compiling adds to a machine's first run of a command: a cold run less a warm one.

Each command starts with an empty cache of its own, so none gains from those before it.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

import wfstlm
from recipes.common import arguments, markdown_table, measure, wfstlm_command

SENTENCES, UTTERANCES = 3000, 20  # Small inputs keep the noise of the work out of the difference.


def commands(data: Path, folder: Path) -> dict[str, list[object]]:
    """Each command reads what the one before it wrote."""
    text, scores = folder / "text.txt", folder / "scores.npz"
    lm, graph, lattices = folder / "lm.wlm", folder / "graph", folder / "first.lat"
    sentences = wfstlm.read_corpus(data / "text/books-valid.txt.gz").sentences()[:SENTENCES]
    text.write_text("".join(f"{sentence}\n" for sentence in sentences))
    with np.load(data / "ctc/dev.npz") as stored:
        np.savez(scores, **{name: stored[name] for name in stored.files[:UTTERANCES]})
    one_job = ["--jobs", 1, "-o"]
    return {
        "train ngram": ["train", "ngram", text, *one_job, lm],
        "graph": ["graph", lm, "--tokens", data / "ctc/vocab.json", "-o", graph],
        "decode --lattices": ["decode", graph, scores, "--lattices", lattices, *one_job, "-"],
        "rescore": ["rescore", lattices, "--lm", lm, *one_job, "-"],
    }


def main() -> None:
    options, rows = arguments(__doc__, "benchmarks").parse_args(), []
    options.work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.work) as folder:
        for name, words in commands(options.data, Path(folder)).items():
            os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
            cold, warm = (measure(wfstlm_command(*words)).cpu_seconds for _ in range(2))
            rows.append([name, cold, warm, cold - warm])
    print(markdown_table(["CPU seconds", "cold", "warm", "compiling"], rows))


if __name__ == "__main__":
    main()
