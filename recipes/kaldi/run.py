"""Train a large-vocabulary triphone system with Kaldi's own programs, and decode with it.

    python -m recipes.kaldi.run --data DIR

Monophones are trained on `speech/clean-test`, and triphones on that and `speech/clean-dev`, which
is then decoded. So the WER says nothing of accuracy on new speech. The system is for comparing
decoders: with so little training, held-out speech has about 70% errors and untypical lattices.
"""

import sys
from pathlib import Path

from recipes.common import arguments
from recipes.kaldi import programs
from recipes.kaldi.system import Sizes, System, build_system, read_speech


def books_system(data: Path, work: Path) -> System:
    if not programs.installed():
        sys.exit(f"Kaldi's programs are not on PATH: {programs.INSTALL}")
    train, dev = (read_speech(data / "speech" / name) for name in ("clean-test", "clean-dev"))
    texts = data / "text/books-2m.txt.gz", data / "text/books-15m.txt.gz"
    return build_system(work, train, dev, *texts, Sizes())


if __name__ == "__main__":
    options = arguments(__doc__, "kaldi").parse_args()
    print(books_system(options.data, options.work).root)
