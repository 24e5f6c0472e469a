"""Fuzz a reader of models or lattices with atheris. Further arguments go to libFuzzer.

NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=exp/checked python -m recipes.fuzz.run wlm -max_total_time=60
"""

import logging
import sys
from functools import partial

import atheris

from recipes.common import arguments

MODELS = ("arpa", "wlm")


def main() -> None:
    parser = arguments(__doc__, "fuzz", data=False)
    parser.add_argument("kind", choices=[*MODELS, "kaldi", "kaldi-text", "slf", "fst", "nbest"])
    options, rest = parser.parse_known_args()
    logging.disable(logging.WARNING)
    corpus = options.work / options.kind
    corpus.mkdir(parents=True, exist_ok=True)
    # Kernels stay as they are: numba cannot compile instrumented bytecode.
    with atheris.instrument_imports(include=["wfstlm"], exclude=["wfstlm_kernels"]):
        from recipes.fuzz import lattices, targets

        if options.kind in MODELS:
            seeds, exercise = targets.seeds, partial(targets.exercise, options.kind)
        else:
            seeds, exercise = lattices.seeds, partial(lattices.exercise)
        for number, seed in enumerate(seeds(options.work)[options.kind]):
            (corpus / f"seed{number}").write_bytes(seed)
            exercise(seed, options.work)
    flags = [sys.argv[0], str(corpus), f"-artifact_prefix={options.work}/", *rest]
    atheris.Setup(flags, lambda data: exercise(data, options.work))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
